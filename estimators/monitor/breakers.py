"""Holds the breakers' telemetry against what the phasors say."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Bools
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.network.model.measurement import MeasurementModel
from estimators.results import Event, EventKind, LearnedGrid
from estimators.stored import Stored

DEBOUNCE_US = 2_000_000  # longer than telemetry lags, and than an automatic reclosure takes


class BreakerWatch(Stored):
    """A comparison of the breakers' status bits with the branches' estimated states.

    Raises `status_mismatch` once for each lasting disagreement. A missing bit counts as unchanged.
    """

    stored = ("_closed", "_agrees", "_since_us", "_raised")

    def __init__(self, grid: MeteredGrid) -> None:
        self._model = model = MeasurementModel(grid)
        whole = np.append(grid.breaker, np.full(len(grid.ties), ABSENT))
        columns = np.column_stack([model.end_breaker, whole])
        self._branches = np.flatnonzero((columns != ABSENT).any(axis=1))  # ties among them
        self._columns = columns[self._branches]
        self._group = np.append(model.corridor, np.arange(model.branches, model.circuits))
        self._closed = np.ones(len(self._branches), dtype=bool)  # as each breaker last read
        self._agrees = np.ones(len(self._branches), dtype=bool)
        self._since_us = np.zeros(len(self._branches), dtype=np.int64)  # when `_agrees` last changed
        self._raised = np.zeros(len(self._branches), dtype=bool)

    @property
    def any(self) -> bool:
        return bool(len(self._branches))

    def observe(self, frames: Frames, in_service: Bools) -> None:
        """Takes frames throughout which the phasors say `in_service`."""
        if not self.any:
            return
        each = np.where(self._columns == ABSENT, 1, frames.breakers[:, self._columns])
        bits = np.where((each == 0).any(axis=2), 0, each.min(axis=2))  # a circuit is open if any of its breakers is
        known, agrees = ~np.isnan(bits), bits == in_service[self._branches]
        for watched in np.flatnonzero((known & (agrees != self._agrees)).any(axis=0)):
            history = np.append(self._agrees[watched], agrees[known[:, watched], watched])
            changed = np.flatnonzero(history[1:] != history[:-1])[-1]
            self._agrees[watched], self._since_us[watched] = history[-1], frames.time_us[known[:, watched]][changed]
        if known.any():
            last = len(bits) - 1 - known[::-1].argmax(axis=0)
            self._closed = np.where(known.any(axis=0), bits[last, np.arange(len(last))] == 1, self._closed)

    def review(self, now_us: int, in_service: Bools, learned: Callable[[], LearnedGrid | None]) -> list[Event]:
        """The new mismatches. What has been learned is asked for only when one is due."""
        lasting = now_us - self._since_us >= DEBOUNCE_US
        self._raised &= ~(self._agrees & lasting)
        due = np.flatnonzero(~self._agrees & lasting & ~self._raised & self._contradicted(in_service))
        if not len(due) or not (grid := learned()):
            return []
        due = due[~in_service[self._branches[due]] | _vouched_closed(grid, len(in_service))[self._branches[due]]]
        self._raised[due] = True
        return [self._event(watched, now_us, in_service[self._branches[watched]]) for watched in due.tolist()]

    def _contradicted(self, in_service: Bools) -> Bools:
        """Among circuits that look alike, the phasors tell only how many are closed."""
        size, group = len(self._group), self._group[self._branches]
        shown = np.bincount(self._group, in_service, size)
        fewest = np.bincount(group, self._closed, size)
        most = np.bincount(self._group, minlength=size) - np.bincount(group, ~self._closed, size)
        contradicted: Bools = ((shown < fewest) | (shown > most))[group] & (self._closed != in_service[self._branches])
        return contradicted

    def _event(self, watched: int, now_us: int, closed: bool) -> Event:
        model, circuit = self._model, self._branches[watched]
        name = model.circuit_ids[circuit]
        buses = tuple(model.grid.topology.bus_ids[bus] for bus in model.end_bus[circuit] if bus != ABSENT)
        reads, shown = ("open", "carries current") if closed else ("closed", "is open")
        message = (
            f"The breaker of branch {name} ({' to '.join(buses)}) reads {reads}, but the phasors show that it {shown}"
        )
        return Event(EventKind.STATUS_MISMATCH, int(self._since_us[watched]), now_us, buses, message, name)


def _vouched_closed(grid: LearnedGrid, circuits: int) -> Bools:
    """The phasors vouch for a closed circuit where they would notice it opening. A tie follows its breaker if not."""
    vouched = np.ones(circuits, bool)
    vouched[: grid.topology.branches] = True if grid.watched is None else grid.watched
    return vouched
