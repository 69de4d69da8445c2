"""The judge of `benchmarks.adversity`, tried on monitors whose faults are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.trials.scenario import scenario
from benchmarks.trials.scoring import score
from benchmarks.trials.watching import watch
from estimators import Event, EventKind
from service.simulator import START_US

SECONDS = 150


class Oracle:
    """Reads the truth. It names each switching 0.1 s late, but for the first `misses`, and is blind for `blind`."""

    def __init__(self, drawn, misses=0, watched=True, blind=(0, 0)):
        self._physics, self._blind = drawn.simulation.physics, blind
        self._changes = [change for event in drawn.grid_events for change in event.changes][misses:]
        topology = drawn.simulation.grid.topology
        self._learned = SimpleNamespace(topology=topology, watched=np.full(topology.branches, watched))

    def update(self, frames):
        self._learned.time_us = frames.time_us[-1]
        now = (frames.time_us[-1] - START_US) / 1e6
        due = [change for change in self._changes if change.second + 0.1 <= now]
        self._changes = [change for change in self._changes if change not in due]
        return [alert(change.kind, change.second, change.branch) for change in due]

    def learned(self):
        return self._learned

    def jacobian(self):
        truth = self._physics.jacobian()
        wrong = self._blind[0] <= self._physics.frame / self._physics.rate < self._blind[1]
        return replace(truth, value=truth.value * np.where(wrong & (truth.row == 0), 1.2, 1))


def alert(kind, second, branch):
    return Event(kind, START_US + round(second * 1e6), START_US + round((second + 0.1) * 1e6), (), "", branch)


def judged(extra=(), **faults):
    drawn = scenario(0, 1, SECONDS)
    log = watch(drawn, Oracle(drawn, **faults))
    log.alerts += extra
    return score(1, drawn, log)


def test_a_perfect_monitor_has_no_findings():
    outcome = judged()
    assert not outcome.findings
    assert [verdict.delay for verdict in outcome.verdicts] == pytest.approx([0.1] * 6, abs=1e-5)


def test_a_miss_a_stray_and_a_long_spell_are_each_found():
    outcome = judged([alert(EventKind.SENSOR_FAULT, 30, None)], misses=1, blind=(10, 14))
    assert [finding.split()[0] for finding in outcome.findings] == ["miss", "stray", "spell"]
    assert outcome.spells == pytest.approx([4], abs=0.3)


def test_a_miss_on_an_unwatched_branch_and_a_short_spell_are_counted_but_are_no_findings():
    outcome = judged(misses=1, watched=False, blind=(10, 11))
    assert not outcome.findings
    assert (outcome.verdicts[0].delay, outcome.spells) == (np.inf, pytest.approx([1]))


@pytest.mark.parametrize(("span", "strays"), [(None, 1), (20, 1), (41, 0)])
def test_a_late_alert_is_a_stray_unless_its_span_holds_the_switching(span, strays):
    first = scenario(0, 1, SECONDS).grid_events[0].changes[0]
    late = alert(first.kind, first.second + 40, first.branch)
    outcome = judged([replace(late, earliest_us=span and late.time_us - span * 1_000_000)], misses=1)
    assert (len(outcome.strays), len(outcome.misses)) == (strays, 1)
