"""A pass over all single outages in a process of its own, so that it shares no interpreter lock with the API."""

import asyncio
import os
import pickle
import sys
from contextlib import suppress

from threadpoolctl import threadpool_limits

from estimators.errors import EstimationError
from estimators.outages.point import OperatingPoint
from estimators.outages.screening import Screening, screen
from service.process import child_options

NICENESS = 10  # the workers and the API come first


async def screen_apart(point: OperatingPoint, seconds: float) -> Screening:
    """As `screen`. The process is ended if this is cancelled."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        **child_options(),
    )
    try:
        answer, _ = await process.communicate(pickle.dumps((point, seconds)))
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    if process.returncode:
        raise EstimationError(f"the process that solves the outages ended with code {process.returncode}")
    found: Screening | EstimationError = await asyncio.to_thread(pickle.loads, answer)
    if isinstance(found, EstimationError):
        raise found
    return found


def _answer() -> Screening | EstimationError:
    point, seconds = pickle.load(sys.stdin.buffer)
    try:
        with threadpool_limits(1):
            return screen(point, seconds)
    except EstimationError as error:
        return error


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    with suppress(BrokenPipeError):  # the service has died meanwhile
        pickle.dump(_answer(), sys.stdout.buffer)
