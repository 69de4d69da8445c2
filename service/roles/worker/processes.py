"""Workers in processes of their own, so that the estimators share no interpreter lock with the API or each other."""

import asyncio
import json
import logging
import math
import pickle
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

from service.process import child_options, usable_cores
from service.roles.supervision import SHUTDOWN_SECONDS, together
from service.site import Site

AREAS_PER_PROCESS, BUSES_PER_PROCESS = 8, 1000  # fewer would not repay a process's memory
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 30.0  # before a restart; it doubles while the process dies young
STOP_SECONDS = 3 * SHUTDOWN_SECONDS  # for its last checkpoints, its leases and its membership
LONGEST_RECORD = 16 << 20
SIZE_BYTES, STOP = 8, b"stop"  # a child reads the size of its assignment, then that, and in the end this word

log = logging.getLogger("gridjac.worker")


@dataclass(frozen=True)
class Assignment:
    """What a worker's process is told. It goes through a pipe, since the URL may hold a password."""

    site: Site
    redis_url: str
    owner: str  # the same after a restart, so that it takes its leases back at once
    processes: int


async def run_workers(site: Site, redis_url: str, owner: str, areas: int) -> None:
    """Until it is cancelled. It then waits for their last checkpoints."""
    count = min(usable_cores(), areas, math.ceil(max(areas / AREAS_PER_PROCESS, len(site.buses) / BUSES_PER_PROCESS)))
    owners = [owner, *(f"{owner}-{number}" for number in range(1, count))]
    await together(*(_keep_running(Assignment(site, redis_url, name, count)) for name in owners))


async def _keep_running(assignment: Assignment) -> NoReturn:
    pause = FIRST_PAUSE_SECONDS
    while True:
        began = time.monotonic()
        code = await _run(assignment)
        if time.monotonic() - began > LONGEST_PAUSE_SECONDS:
            pause = FIRST_PAUSE_SECONDS
        await asyncio.sleep(pause)  # a supervisor signals all our processes at once: we may be about to stop too
        log.warning("a worker's process has ended; starting it again", extra={"exit_code": code})
        pause = min(2 * pause, LONGEST_PAUSE_SECONDS)


async def _run(assignment: Assignment) -> int:
    """Its standard input closes however we die, and it then ends. Its log records come on its standard output."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "service.roles.worker"),
        limit=LONGEST_RECORD,
        **child_options(),
    )
    assert process.stdin and process.stdout
    relaying = asyncio.create_task(_relay(process.stdout))
    try:
        message = pickle.dumps(assignment)
        process.stdin.write(len(message).to_bytes(SIZE_BYTES) + message)
        return await process.wait()
    finally:
        if process.returncode is None:
            process.stdin.write(STOP)
        await asyncio.wait([relaying], timeout=STOP_SECONDS)
        if not relaying.done():
            process.kill()
        await process.wait()
        process.stdin.close()
        await relaying


async def _relay(records: asyncio.StreamReader) -> None:
    """Logs a child's records as our own, so that they take our format, level and hiding of secrets."""
    async for line in records:
        with suppress(ValueError):  # a line that its death cut short
            record = logging.makeLogRecord(json.loads(line))
            if (logger := logging.getLogger(record.name)).isEnabledFor(record.levelno):
                logger.handle(record)
