"""Where a worker's mathematics runs, off the event loop, and when it has to shed refits."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from service.roles.supervision import Result

# One area computes while the others talk to Redis. With no bound, an alert would wait for every area's turn before it
# was saved, and all their checkpoints would be in memory at once.
TURNS_AT_ONCE = 3
MOST_DEBT_SECONDS = 1.0


class EstimatorThread:
    """The thread that runs a worker's estimators. More than one would only queue for the interpreter's lock."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "estimators")
        self.turns = asyncio.Semaphore(TURNS_AT_ONCE)

    async def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    def close(self) -> None:
        self._thread.shutdown()


class OverloadDetector:
    """A test that tells overload from a backlog.

    Frames wait in both, but a backlog is worked off faster than real time, and gets every refit.
    """

    def __init__(self) -> None:
        self._debt = 0.0  # seconds lost to real time, since frames last came without waiting
        self._last: tuple[float, int] | None = None

    def must_shed(self, now: float, arrived_at: float, time_us: int) -> bool:
        """Asked before each turn, with when its newest frame arrived and that frame's own time."""
        if self._last:
            then, then_us = self._last
            lost = (now - then) - (time_us - then_us) / 1e6
            self._debt = max(0.0, min(self._debt + lost, now - arrived_at))
        self._last = now, time_us
        return self._debt > MOST_DEBT_SECONDS
