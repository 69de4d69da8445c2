"""Drives a `Monitor` through a scenario, and notes what it says beside the truth."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from benchmarks.trials.data_events import spoiled
from benchmarks.trials.grid_events import Change
from benchmarks.trials.scenario import Scenario
from estimators import Event, Monitor, RowStatus
from service.simulator import row_errors

WRONG = 0.15  # the row error that `good` must never cover
LONGEST_SPELL = 2.0
LOOK_SECONDS = 1.0  # between looks at the Jacobian
CLOSE_LOOK_SECONDS = 0.2  # after an event, and while a spell could still end in time


@dataclass
class Spell:
    """A time for which some good row was wrong: from the first look that found one to the first that found none."""

    second: float
    until: float = np.inf
    worst: float = 0.0
    rows: set[str] = field(default_factory=set)

    @property
    def seconds(self) -> float:
        return self.until - self.second


@dataclass
class Log:
    alerts: list[Event] = field(default_factory=list)
    watched: dict[Change, bool] = field(default_factory=dict)
    spells: list[Spell] = field(default_factory=list)
    good_shares: list[float] = field(default_factory=list)


def watch(scenario: Scenario, monitor: Monitor) -> Log:
    simulation, log = scenario.simulation, Log()
    physics, rate = simulation.physics, simulation.physics.rate
    questions = _questions(scenario)
    onsets = [event.second for event in scenario.data_events] + [event.until for event in scenario.data_events]
    onsets += [change.second for event in scenario.grid_events for change in event.changes]
    looks = np.sort(np.ceil((np.array([*onsets, np.inf]) + CLOSE_LOOK_SECONDS) * rate))
    last, look = round(scenario.seconds * rate), round(LOOK_SECONDS * rate)
    while physics.frame < last:
        first = physics.frame
        stop = min(look, questions[0][0] if questions else last, last)
        frames = simulation.run((stop - first) / rate)
        if len(frames := spoiled(frames, np.arange(first, stop) / rate, scenario.data_events)):
            log.alerts += monitor.update(frames)
        while questions and questions[0][0] == stop:
            change = questions.popleft()[1]
            log.watched[change] = _is_watched(monitor, change.branch, _now_us(physics))
        if stop == look:
            # With no frames there is no new estimate, and the service marks the old one as stale.
            _look(log, monitor if len(frames) and frames.time_us[-1] == _now_us(physics) else None, physics)
            close = (
                log.spells and log.spells[-1].until == np.inf and stop / rate - log.spells[-1].second <= LONGEST_SPELL
            )
            look = stop + round((CLOSE_LOOK_SECONDS if close else LOOK_SECONDS) * rate)
            look = int(min(look, looks[np.searchsorted(looks, stop, "right")]))
    if log.spells:
        log.spells[-1].until = min(log.spells[-1].until, scenario.seconds)
    return log


def _questions(scenario: Scenario) -> deque[tuple[int, Change]]:
    """For each switching, the first frame that it or its fault reaches through the filter."""
    physics, questions = scenario.simulation.physics, []
    for event in scenario.grid_events:
        for order, change in enumerate(event.changes):
            second = change.second if order else event.second
            if change.due:
                questions.append((int((second - physics.reach) * physics.rate), change))
    return deque(sorted(questions, key=lambda question: question[0]))


def _now_us(physics) -> int:
    return physics.start_us + round((physics.frame - 1) / physics.rate * 1e6)


def _is_watched(monitor: Monitor, branch: str, now_us: int) -> bool:
    """While no frames come the service says that it is stale, and watches nothing."""
    learned = monitor.learned()
    if learned is None or learned.time_us < now_us:
        return False
    return learned.watched is None or bool(learned.watched[learned.topology.branch_ids.index(branch)])


def _look(log: Log, monitor: Monitor | None, physics) -> None:
    second, wrong = physics.frame / physics.rate, {}
    if monitor and (estimate := monitor.jacobian()):
        good = np.array([status is RowStatus.GOOD for status in estimate.row_status])
        errors = np.nan_to_num(row_errors(estimate, physics.jacobian()), nan=np.inf)  # a dead bus has no true row
        wrong = {estimate.rows[row]: errors[row] for row in np.flatnonzero(good & (errors > WRONG))}
        log.good_shares.append(good.mean())
    spell = log.spells[-1] if log.spells and log.spells[-1].until == np.inf else None
    if wrong:
        if not spell:
            log.spells.append(spell := Spell(second))
        spell.worst = max(spell.worst, *wrong.values())
        spell.rows |= set(wrong)
    elif spell:
        spell.until = second
