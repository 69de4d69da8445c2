"""Holds the breakers' telemetry against what the phasors say."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Bools, Ints
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.results import Event, EventKind, LearnedGrid
from estimators.stored import Stored

DEBOUNCE_US = 2_000_000  # longer than telemetry lags, and than an automatic reclosure takes
LEAST_CURRENT = 0.02  # per unit; the phasors cannot vouch that a branch which carries less is closed
LARGEST_ERROR = 0.2  # nor that one is whose reactance they know less well than this


class BreakerWatch(Stored):
    """Raises `status_mismatch` once for each lasting disagreement. A missing bit counts as unchanged."""

    stored = ("_closed", "_agrees", "_since_us", "_raised")

    def __init__(self, grid: MeteredGrid) -> None:
        self._topology = grid.topology
        self._branches = np.flatnonzero(grid.breaker != ABSENT)
        self._columns = grid.breaker[self._branches]
        self._group = _look_alike(grid)
        self._closed = np.ones(len(self._branches), dtype=bool)  # as each breaker last read
        self._agrees = np.ones(len(self._branches), dtype=bool)
        self._since_us = np.zeros(len(self._branches), dtype=np.int64)  # when `_agrees` last changed
        self._raised = np.zeros(len(self._branches), dtype=bool)

    def observe(self, frames: Frames, in_service: Bools) -> None:
        """Takes frames throughout which the phasors say `in_service`."""
        bits = frames.breakers[:, self._columns]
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
        due = due[~in_service[self._branches[due]] | _carry_current(grid, self._branches[due])]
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
        topology, branch = self._topology, self._branches[watched]
        name, buses = topology.branch_ids[branch], tuple(topology.bus_ids[bus] for bus in topology.ends[branch])
        reads, shown = ("open", "carries current") if closed else ("closed", "is open")
        message = (
            f"The breaker of branch {name} ({' to '.join(buses)}) reads {reads}, but the phasors show that it {shown}"
        )
        return Event(EventKind.STATUS_MISMATCH, int(self._since_us[watched]), now_us, buses, message, name)


def _look_alike(grid: MeteredGrid) -> Ints:
    """A number for each branch, shared by parallel circuits that have no current channel to tell them apart."""
    apart = np.where((grid.current != ABSENT).any(axis=1), np.arange(grid.topology.branches), ABSENT)
    marks = np.column_stack([np.sort(grid.topology.ends, axis=1), apart])
    return np.unique(marks, axis=0, return_inverse=True)[1].ravel()


def _carry_current(grid: LearnedGrid, branches: Ints) -> Bools:
    series, (start, end) = grid.parameters.series[branches], grid.voltage[grid.topology.ends[branches].T]
    with np.errstate(invalid="ignore"):  # what is unknown is NaN, and vouches for nothing
        current = series * (start / grid.parameters.ratio[branches] - end)
    vouched: Bools = (abs(current) > LEAST_CURRENT) & (grid.x_stderr[branches] * abs(series) < LARGEST_ERROR)
    return vouched
