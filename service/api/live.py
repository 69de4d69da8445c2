"""The newest results, and how old they are."""

import asyncio
import math
import time

from estimators.grid.topology import Topology
from service.api.backend import Backend, Snapshot
from service.documents.base import Freshness
from service.pipeline import Estimates
from service.store.connection import StoreError

REUSE_SECONDS = 0.05
TIMEOUT_SECONDS = 0.25  # with a store that does not answer, before the last results are served instead
RECENT_SECONDS, BRIEF_SECONDS = 0.5, 0.003  # results that were read so recently are served after a brief wait


class ResultCache:
    """A cache of the newest results.

    Reads the store at most once in `REUSE_SECONDS`, and goes on with what it last read while the store is away.
    """

    def __init__(self, topology: Topology, backend: Backend, stale_seconds: float) -> None:
        self._topology, self._backend, self.stale_seconds = topology, backend, stale_seconds
        self._snapshot = Snapshot([None] * len(backend.areas))
        self._estimates = Estimates(topology, backend.areas, self._snapshot.results)
        self._reading: asyncio.Task[None] | None = None
        self._asked_at = self._read_at = -math.inf

    async def estimates(self) -> Estimates:
        """The same object for as long as no area has changed."""
        reading = self._reading
        if not reading or (reading.done() and time.monotonic() - self._asked_at >= REUSE_SECONDS):
            self._asked_at = time.monotonic()
            reading = self._reading = asyncio.create_task(self._read())
        if not reading.done():
            timeout = BRIEF_SECONDS if time.monotonic() - self._read_at < RECENT_SECONDS else TIMEOUT_SECONDS
            await asyncio.wait([reading], timeout=timeout if any(self._snapshot.results) else None)
        return self._estimates

    def expire(self) -> None:
        """Called on an alert, so that whoever hears of a switching is not served the Jacobian from before it."""
        self._asked_at = self._read_at = -math.inf

    def freshness(self, time_us: int) -> Freshness:
        """In frame time up to the newest frame, and by the host's clock since: a device's may be days off."""
        newest_us, arrived_at = self._snapshot.newest_us, self._snapshot.arrived_at
        if newest_us is None or arrived_at is None:
            return Freshness(age_seconds=None, stale=True)
        age = max(time.time() - arrived_at, 0) + abs(newest_us - time_us) / 1e6  # time can jump back
        return Freshness(age_seconds=round(age, 3), stale=age > self.stale_seconds)

    async def _read(self) -> None:
        asked_at = self._asked_at
        try:
            self._snapshot = await self._backend.snapshot()
        except StoreError:
            return
        self._read_at = min(asked_at, self._asked_at)  # not recent if an alert came meanwhile
        if tuple(self._snapshot.results) != self._estimates.results:
            self._estimates = Estimates(self._topology, self._backend.areas, self._snapshot.results)
