"""Where a worker's mathematics runs, off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from service.roles.duty import Result

# One area computes while the others talk to Redis. With no bound, an alert would wait for every area's turn before it
# was saved, and all their checkpoints would be in memory at once.
TURNS_AT_ONCE = 3


class Engine:
    """One thread: more would only queue for the interpreter's lock."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "estimators")
        self.turns = asyncio.Semaphore(TURNS_AT_ONCE)

    async def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)

    def close(self) -> None:
        self._thread.shutdown()
