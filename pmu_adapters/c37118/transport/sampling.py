"""A short visit to a source, for commands that do not stay."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.transport.dialogue import OPTIONAL_SECONDS, STOP_SECONDS
from pmu_adapters.c37118.transport.endpoint import Endpoint
from pmu_adapters.c37118.transport.receiver import Receiver
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Drop

CHECK_SECONDS = 0.05


async def listen(
    endpoint: Endpoint, seconds: float, each: Callable[[Batch], object], record: Path | None = None
) -> Receiver:
    """Calls `each` with every batch, as sent, for `seconds` from the first. Returns the receiver, closed.

    It makes one attempt, and raises InputError with the cause if that brings no frame.
    """
    # A call has three steps that may each take the timeout: the connection, the configuration and the first frame.
    call = 3 * endpoint.timeout + 2 * (STOP_SECONDS + OPTIONAL_SECONDS)
    timeout = endpoint.timeout if endpoint.address.listens else call
    deadline, begun = time.monotonic() + timeout, False
    async with Receiver(endpoint, record, inspecting=True) as receiver:
        while time.monotonic() < deadline and not receiver.failures:
            with suppress(TimeoutError):
                async with asyncio.timeout(CHECK_SECONDS):
                    for batch in await receiver.read():
                        each(batch)
            if receiver.tally.frames and not begun:
                deadline, begun = time.monotonic() + seconds, True
    for batch in receiver.take():
        each(batch)
    if not receiver.tally.frames:
        raise InputError(_why_nothing(receiver))
    return receiver


def _why_nothing(receiver: Receiver) -> str:
    endpoint, tally = receiver.endpoint, receiver.tally
    if tally.dropped[Drop.NO_CONFIG] and not receiver.configs:
        return f"{tally.last_error}; many devices send one each minute, so try a timeout of 70 s, or a config_file"
    return tally.last_error or (
        f"no data frame came to {endpoint.address} within {endpoint.timeout:g} s; "
        "check the device's destination address and port, and any firewall"
    )
