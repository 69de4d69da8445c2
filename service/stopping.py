"""Ctrl-C, SIGTERM and SIGHUP."""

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


def hangups() -> asyncio.Event:
    """An event that each SIGHUP sets from now on. Windows has no such signal."""
    event = asyncio.Event()
    if hasattr(signal, "SIGHUP"):
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, event.set)
    return event
