"""Keeps the list of the worst single outages up to date while clients ask for it."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools
from estimators.errors import EstimationError
from estimators.outages.point import OperatingPoint
from estimators.outages.screening import Screening, screen
from estimators.results import LearnedGrid
from service.api.work import REST
from service.process import in_background
from service.screening import screen_apart

PASS_SECONDS = 60.0  # of processor time, after which a pass leaves out the branches that carry least
QUICK_BRANCHES = 200  # up to here a pass costs less than starting a process, and runs on a thread
SHORTEST_REST_SECONDS = 1.0
CURRENT_SECONDS = 60.0  # since its end, for which a pass stands for a grid that has not been switched
TIMEOUT_SECONDS = 20.0  # of a request, for a pass that stands


@dataclass(frozen=True, eq=False)
class ScreeningPass:
    """One finished screening of the single outages, with the grid that it was made on."""

    learned: LearnedGrid
    point: OperatingPoint
    screening: Screening
    ended: float  # by the monotonic clock
    rests_until: float

    def stands_for(self, learned: LearnedGrid) -> bool:
        """Whether it is recent, and of the same closed and known branches."""
        is_recent = time.monotonic() < self.ended + CURRENT_SECONDS
        return learned is self.learned or (is_recent and np.array_equal(_usable(learned), _usable(self.learned)))


class OutageList:
    """The list of the worst outages, kept up to date.

    One pass runs at a time, and then rests for `REST` times as long, or until it no longer stands.
    """

    def __init__(self, present: Callable[[], Awaitable[tuple[LearnedGrid, OperatingPoint]]]) -> None:
        self._present = present
        self._last: ScreeningPass | None = None
        self._running: asyncio.Task[None] | None = None

    async def newest(self, learned: LearnedGrid) -> ScreeningPass:
        """At once if the last pass stands for `learned`. Otherwise it waits for one that does, but not for long."""
        last = self._last
        if last and last.stands_for(learned):
            if learned is not last.learned and time.monotonic() >= last.rests_until:
                self._start()
            return last
        with suppress(TimeoutError):
            async with asyncio.timeout(TIMEOUT_SECONDS):
                if self._running and not self._running.done():  # it may be of the grid before a switching
                    await asyncio.shield(self._running)
                if not (self._last and self._last.stands_for(learned)):
                    await asyncio.shield(self._start())
        if not self._last:
            raise EstimationError("the first pass over the outages is still running; ask again shortly")
        return self._last

    async def stop(self) -> None:
        if self._running:
            self._running.cancel()
            await asyncio.wait([self._running])

    def _start(self) -> "asyncio.Task[None]":
        if not self._running or self._running.done():
            self._running = asyncio.create_task(self._run())
            # Nobody may be waiting. A failure that lasts reaches the clients once the last pass no longer stands.
            self._running.add_done_callback(lambda task: task.cancelled() or task.exception())
        return self._running

    async def _run(self) -> None:
        began = time.monotonic()
        learned, point = await self._present()
        if learned.topology.branches <= QUICK_BRANCHES:
            screening = await in_background(lambda: screen(point, PASS_SECONDS))
        else:
            screening = await screen_apart(point, PASS_SECONDS)
        ended = time.monotonic()
        self._last = ScreeningPass(
            learned, point, screening, ended, ended + max(REST * (ended - began), SHORTEST_REST_SECONDS)
        )


def _usable(learned: LearnedGrid) -> Bools:
    return np.asarray(learned.parameters.in_service & np.isfinite(learned.parameters.series))
