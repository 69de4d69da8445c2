"""The estimators of one known topology, kept in step with its switchings."""

from collections.abc import Sequence

import numpy as np

from estimators.interface import Settings
from estimators.metering import Frames, MeteredGrid
from estimators.monitor.breakers import BreakerWatch
from estimators.monitor.methods import FOLLOWERS
from estimators.monitor.runs import TICK, cut
from estimators.network import NetworkEstimator
from estimators.results import Event, EventKind
from estimators.stored import Stored


class Tracker(Stored):
    """The estimators of one topology.

    The network estimator finds the switchings; the row methods and the breaker watch follow it.
    """

    stored = ("_frames", "_in_service", "_breakers")

    def __init__(self, grid: MeteredGrid, settings: Settings, row_methods: Sequence[str]) -> None:
        self.network = NetworkEstimator(grid, settings)
        self.rows = {method: FOLLOWERS[method](grid, settings) for method in row_methods}
        self._topology = grid.topology
        self._circuits = (*grid.topology.branch_ids, *(tie.id for tie in grid.ties))
        self._breakers = BreakerWatch(grid)
        self._in_service = np.ones(len(self._circuits), dtype=bool)  # as the followers know it
        self._frames = 0

    def update(self, frames: Frames, refit: bool) -> list[Event]:
        if not (self.rows or self._breakers.any):  # nothing follows, so the runs may be as long as they come
            events = self.network.update(frames, refit=refit)
            self._frames, self._in_service = self._frames + len(frames), self.network.in_service.copy()
            return events
        events = []
        for run in cut(frames, self._frames, TICK):
            found = self.network.update(run, refit=refit)
            self._follow(run, found)
            events += found
            self._frames += len(run)
            if self._frames % TICK == 0:
                self._catch_up()
                events += self._breakers.review(int(run.time_us[-1]), self._in_service, self.network.learned)
        return events

    def _follow(self, frames: Frames, events: list[Event]) -> None:
        """Applies each event just after the frame that decided it, so that the length of a run does not matter."""
        start = 0
        for event in events:
            stop = int(np.searchsorted(frames.time_us, event.detected_us, side="right"))
            self._feed(frames[start:stop])
            start = stop
            if event.branch and event.kind in (EventKind.BRANCH_OPENED, EventKind.BRANCH_CLOSED):
                self._in_service[self._circuits.index(event.branch)] = event.kind == EventKind.BRANCH_CLOSED
            if event.kind.changes_grid:
                self._restart([self._topology.bus_ids.index(bus) for bus in event.buses])
        self._feed(frames[start:])

    def _catch_up(self) -> None:
        """Takes over what the network estimator holds with no event, such as a branch that was open all along."""
        differs = self.network.in_service != self._in_service
        if differs.any():
            self._in_service ^= differs
            self._restart(self._topology.ends[differs[: self._topology.branches]].ravel().tolist())

    def _feed(self, frames: Frames) -> None:
        self._breakers.observe(frames, self._in_service)
        for estimator in self.rows.values():
            estimator.update(frames)

    def _restart(self, buses: list[int]) -> None:
        for estimator in self.rows.values():
            estimator.restart(buses, self._in_service[: self._topology.branches])
