"""Ctrl-C and SIGTERM."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress


async def until_signalled(work: Coroutine[None, None, None]) -> None:
    """Runs `work` to its end, or cancels it at the first signal and waits for it to clean up."""
    loop, task = asyncio.get_running_loop(), asyncio.create_task(work)

    def stop() -> None:
        if not task.cancelling():
            task.cancel()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
    with suppress(asyncio.CancelledError):
        await task
