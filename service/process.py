"""What the operating system gives a process: signals, cores and children."""

import asyncio
import math
import os
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE
from typing import Any

CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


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


def usable_cores() -> int:
    """Those that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # with no quota, the first word is "max"
        quota, period = map(int, CPU_QUOTA.read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def child_options() -> dict[str, Any]:
    """The keywords of `Popen` for a Python child that is spoken to on pipes, and imports from where we do."""
    options = {"stdin": PIPE, "stdout": PIPE, "env": os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}}
    return options if sys.platform == "win32" else options | {"process_group": 0}  # Ctrl-C is for us alone
