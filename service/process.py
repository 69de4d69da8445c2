"""What the operating system gives a process: signals, cores, threads and children."""

import asyncio
import ctypes
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE
from typing import Any, TypeVar

CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")
BACKGROUND = "gridjac-background"  # the name of the threads that nobody waits for
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h
LARGEST_KEPT_ARRAY = 32 << 20  # bytes; the most that glibc accepts

Answer = TypeVar("Answer")


def run_until_signalled(work: Coroutine[None, None, None]) -> None:
    """`until_signalled`, as the last thing that a process does."""
    asyncio.run(until_signalled(work))
    # Python cannot finalise under a thread that holds SuperLU's factors: it would print an error and exit with 120.
    if any(thread.name == BACKGROUND for thread in threading.enumerate()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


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


async def in_background(make: Callable[[], Answer]) -> Answer:
    """As `asyncio.to_thread`, but the process does not wait for it when it stops."""
    future: Future[Answer] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(make())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, name=BACKGROUND, daemon=True).start()
    return await asyncio.wrap_future(future)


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


def keep_freed_memory() -> None:
    """glibc hands large freed arrays back to the kernel, and each step of a fit would then fault its pages in anew."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_ARRAY)
        mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_KEPT_ARRAY)


def child_options() -> dict[str, Any]:
    """The keywords of `Popen` for a Python child that is spoken to on pipes, and imports from where we do."""
    options = {"stdin": PIPE, "stdout": PIPE, "env": os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}}
    return options if sys.platform == "win32" else options | {"process_group": 0}  # Ctrl-C is for us alone
