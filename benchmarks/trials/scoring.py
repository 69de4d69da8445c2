"""Holds a monitor's alerts and rows against what happened."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.trials.grid_events import CLOSED, OPENED, Change
from benchmarks.trials.scenario import Scenario
from benchmarks.trials.watching import LONGEST_SPELL, Log
from estimators import Event, EventKind
from service.simulator import START_US

EARLY_SECONDS = 0.3  # a fault, or a filter's reach, comes up to so long before the breaker
LATE_SECONDS = 30  # an alert that comes later than this explains nothing; it is longer than any gap in the data


@dataclass(frozen=True)
class Verdict:
    """On one switching that was due an alert."""

    kind: str
    trait: str
    watched: bool
    delay: float  # from the breaker to the alert; infinite if there was none


@dataclass
class Outcome:
    number: int
    title: str
    metering: str
    seconds: float = 0
    events: int = 0
    verdicts: list[Verdict] = field(default_factory=list)
    spells: list[float] = field(default_factory=list)  # the seconds of each
    good_share: float = np.nan
    misses: list[str] = field(default_factory=list)  # on watched branches
    strays: list[str] = field(default_factory=list)
    long_spells: list[str] = field(default_factory=list)
    crash: str = ""
    story: list[str] = field(default_factory=list)  # every event, alert and spell, in order of time

    @property
    def findings(self) -> list[str]:
        """All that went wrong."""
        return [*self.misses, *self.strays, *self.long_spells, *filter(None, [self.crash])]


def score(number: int, scenario: Scenario, log: Log) -> Outcome:
    happenings = [*scenario.grid_events, *scenario.data_events]
    outcome = Outcome(number, scenario.title, scenario.metering, scenario.seconds, len(happenings))

    def during(start: float, end: float) -> str:
        near = [event for event in happenings if event.second <= end + 1 and start - 10 <= event.until]
        return "".join(f"\n      near: {event}" for event in sorted(near, key=lambda event: event.second))

    named, others = _match([change for event in scenario.grid_events for change in event.changes], log.alerts)
    for event in scenario.grid_events:
        for change in event.changes:
            if not change.due or change.second > scenario.seconds - 5:
                continue
            delay = _seconds(named[change].detected_us) - change.second if change in named else np.inf
            outcome.verdicts.append(Verdict(event.kind, event.trait, log.watched[change], delay))
            if log.watched[change] and change not in named:
                text = f"miss at {change.second:.2f} s: {change.kind} {change.branch}"
                outcome.misses.append(text + during(change.second, change.second))
    for alert in others:
        if not _is_allowed(alert, scenario):
            outcome.strays.append(f"stray {_told(alert)}{during(_seconds(alert.time_us), _seconds(alert.detected_us))}")
    story = [(event.second, str(event)) for event in happenings]
    story += [(_seconds(alert.detected_us), f"  alert {_told(alert)}") for alert in log.alerts]
    for spell in log.spells:
        rows = ", ".join(sorted(spell.rows)[:6]) + (f" and {len(spell.rows) - 6} more" if len(spell.rows) > 6 else "")
        size = f"up to {spell.worst:.0%} off" if np.isfinite(spell.worst) else "some of a dead bus"
        text = f"spell from {spell.second:.2f} s for {spell.seconds:.1f} s: {rows} good, {size}"
        outcome.spells.append(spell.seconds)
        story.append((spell.second, f"  {text}"))
        if round(spell.seconds, 3) > LONGEST_SPELL:
            outcome.long_spells.append(text + during(spell.second, spell.second))
    outcome.story = [text for _, text in sorted(story)]
    outcome.good_share = float(np.mean(log.good_shares or [0]))
    return outcome


def _match(changes: list[Change], alerts: list[Event]) -> tuple[dict[Change, Event], list[Event]]:
    """Gives each alert the switching nearest to its onset that it could name. Returns those, and the other alerts."""
    named, others = {}, []
    for alert in alerts:
        fitting = [
            change
            for change in changes
            if change not in named
            and change.kind == alert.kind
            and change.branch in (alert.branch, *alert.candidates)
            and -EARLY_SECONDS <= _seconds(alert.detected_us) - change.second <= LATE_SECONDS
        ]
        if fitting:
            onset = _seconds(alert.time_us)
            named[min(fitting, key=lambda change: (not change.due, abs(change.second - onset)))] = alert
        else:
            others.append(alert)
    return named, others


def _is_allowed(alert: Event, scenario: Scenario) -> bool:
    """Whether it is a true report: of spoiled data, of a branch that went dead with an island, or a late one whose
    span holds the switching."""
    second = _seconds(alert.detected_us)
    if alert.earliest_us is not None and any(
        change.kind == alert.kind
        and change.branch in (alert.branch, *alert.candidates)
        and _seconds(alert.earliest_us) <= change.second <= second - LATE_SECONDS
        for event in scenario.grid_events
        for change in event.changes
    ):
        return True
    if alert.kind == EventKind.SENSOR_FAULT:
        return any(
            event.second <= second <= event.until + LATE_SECONDS and set(alert.buses) & set(event.buses)
            for event in scenario.data_events
        )
    return alert.kind in (OPENED, CLOSED) and any(
        event.second - EARLY_SECONDS <= second <= event.until + LATE_SECONDS and alert.branch in event.cut_off
        for event in scenario.grid_events
    )


def _seconds(time_us: int) -> float:
    return (time_us - START_US) / 1e6


def _told(alert: Event) -> str:
    return f"at {_seconds(alert.detected_us):.2f} s, onset {_seconds(alert.time_us):.2f}: {alert.kind}: {alert.message}"
