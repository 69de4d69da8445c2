"""A worker's own process, as `processes.py` starts it."""

import asyncio
import gc
import json
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from threadpoolctl import threadpool_limits

from service.errors import UsageError
from service.process import keep_freed_memory, until_signalled
from service.roles.opening import opened_store
from service.roles.supervision import SWITCH_SECONDS
from service.roles.worker.processes import SIZE_BYTES, STOP, Assignment, log
from service.roles.worker.worker import Worker


class _JsonRecordFormatter(logging.Formatter):
    """A formatter that writes a log record as JSON, for the parent process to log again."""

    def format(self, record: logging.LogRecord) -> str:
        traceback = self.formatException(record.exc_info) if record.exc_info else None
        plain = {"msg": record.getMessage(), "args": None, "exc_info": None, "exc_text": traceback}
        return json.dumps(vars(record) | plain, default=str)


def _follow_parent(stop: Callable[[], object]) -> None:
    while _read(len(STOP)):
        with suppress(RuntimeError):  # a signal has stopped the loop already
            stop()


def _read(size: int) -> bytes:
    """From the parent, unbuffered. If it has died we end at once, since its successor will use our name."""
    data = bytearray()
    while len(data) < size:
        data += os.read(sys.stdin.fileno(), size - len(data)) or os._exit(1)
    return bytes(data)


async def _work(assignment: Assignment) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task
    stop = partial(loop.call_soon_threadsafe, lambda: task.cancelling() or task.cancel())
    threading.Thread(target=_follow_parent, args=[stop], daemon=True).start()
    async with opened_store(assignment.site, assignment.redis_url, patient=True) as store:
        gc.freeze()  # a full collection would otherwise walk the site and every module, and hold an alert up
        await Worker(store, assignment.owner, assignment.processes).run()


def main() -> None:
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(_JsonRecordFormatter())
    sys.stdout = sys.stderr  # the pipe is for log records alone
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("gridjac").setLevel(logging.INFO)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # the pipe breaks when the parent dies
    threadpool_limits(1)
    keep_freed_memory()
    sys.setswitchinterval(SWITCH_SECONDS)
    assignment = pickle.loads(_read(int.from_bytes(_read(SIZE_BYTES))))
    try:
        asyncio.run(until_signalled(_work(assignment)))
    except Exception as error:
        log.error("a worker has failed: %s", error, exc_info=not isinstance(error, UsageError))
        sys.exit(1)


if __name__ == "__main__":
    main()
