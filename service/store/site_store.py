"""One site's keys."""

import asyncio
import logging
import time
from hashlib import sha256

import numpy as np

from estimators.metering import Frames
from service.errors import UsageError
from service.logs import RateLimit
from service.site import Site
from service.store.alerts import AlertLog
from service.store.areas import AreaStore, Columns, Head, area_keys
from service.store.areas.carryover import CarryoverStore, meanings_of
from service.store.connection import Connection, key_of
from service.store.deliveries import DeliveryLog
from service.store.history import History, history_keys
from service.store.ingest import IngestStore
from service.store.lease import Lease, WorkerRegistry
from service.store.margins import MarginLog
from service.store.packing import FORMAT_VERSION

_FORMAT, _AREAS, _PROBE, _FINGERPRINT = (key_of("site", name) for name in ("format", "areas", "probe", "fingerprint"))
_AREA_BUSES = key_of("site", "area-buses")
FIRST_AREA_BUSES = 120  # the usual size, in the versions that did not record it
SHORTENING = 0.25  # the share of each window, and of the history, that is given up when Redis is full...
SHORTENING_SECONDS = 1.0  # ...at most so often

log = logging.getLogger("gridjac.store.memory")
log.addFilter(RateLimit(600))


async def check_format(connection: Connection) -> None:
    found = await connection.call("GET", _FORMAT)
    if found not in (None, b"%d" % FORMAT_VERSION):
        raise UsageError(
            f"Redis holds gridjac's format {found.decode(errors='replace')[:20]}, and this gridjac reads format "
            f"{FORMAT_VERSION}; upgrade gridjac"
        )


async def stored_area_buses(connection: Connection) -> int | None:
    """The usual size of an area when this store was begun. Another would lose its windows and its history."""
    is_begun = await connection.call("EXISTS", _FORMAT)
    return int(await connection.call("GET", _AREA_BUSES) or FIRST_AREA_BUSES) if is_begun else None


class Store:
    """All that one site keeps in Redis.

    Every process cuts the grid into the same areas, from the site file and the size that the store was begun with.
    """

    def __init__(self, connection: Connection, site: Site, usual_area_buses: int | None = None) -> None:
        self._connection, self._usual_area_buses = connection, usual_area_buses or site.usual_area_buses
        self.site = site
        self._columns = Columns.of(site)
        grid, areas = site.grid(), site.areas(self._usual_area_buses)
        self.areas: list[AreaStore] = []
        for area in areas:
            own = self._columns.within(area)
            self.areas.append(AreaStore(connection, area, own, site.window, len(areas), meanings_of(site, area, own)))
        self.formers = CarryoverStore(connection)
        self.fingerprint = sha256("".join(area.fingerprint for area in self.areas).encode()).hexdigest()[:16]
        tagged = {stored.tag: stored.area for stored in self.areas}
        self.history = History(connection, grid.topology, tagged, self._columns, site.history)
        self.alerts = AlertLog(connection)
        self.deliveries = DeliveryLog(connection)
        self.margins = MarginLog(connection, self.fingerprint)
        self.ingest = IngestStore(connection)
        self.workers = WorkerRegistry(connection, key_of("site", "workers"))
        self.webhook_lease = Lease(connection, key_of("site", "webhook-lease"))
        self._may_shorten_at = 0.0

    def for_site(self, site: Site) -> "Store":
        """The same Redis under an edited site file."""
        store = Store(self._connection, site, self._usual_area_buses)
        store.ingest = self.ingest  # an ingest role that the edit leaves running reports there
        return store

    def answer_for_room(self) -> None:
        """From now on, it is this store's windows that are shortened when Redis is full."""
        self._connection.make_room = self.shorten_windows

    async def check_writable(self) -> None:
        """Raises a StoreError if Redis is away, or out of disk or memory."""
        await self._connection.call("SET", _PROBE, "", "EX", 1)

    async def shorten_windows(self) -> bool:
        """Makes room in a full Redis. Only an append trims a window otherwise, and a full Redis refuses that."""
        if time.monotonic() < self._may_shorten_at:
            return False
        self._may_shorten_at = time.monotonic() + SHORTENING_SECONDS
        windows = await asyncio.gather(*(area.window.shorten(SHORTENING) for area in self.areas))
        if shortened := await self.history.shorten(SHORTENING) or any(windows):
            log.warning(
                "Redis is full, so the window is cut short, and the history too; raise its maxmemory, "
                "or lower megabytes under [window] and [history]"
            )
        return shortened

    async def keep_former_checkpoints(self) -> None:
        """After an edit of the site file, this comes before any checkpoint is overwritten or deleted."""
        call = self._connection.call
        if await call("GET", _FINGERPRINT) != self.fingerprint.encode():
            tags = [tag.decode() for tag in await call("SMEMBERS", _AREAS)]
            await self.formers.keep(tags, {area.fingerprint for area in self.areas})
            await call("SET", _FINGERPRINT, self.fingerprint)

    async def adopt_site(self) -> None:
        """Records this site file's areas, and deletes those that an earlier one had and it has not."""
        call, tags = self._connection.call, {area.tag for area in self.areas}
        await call("SET", _AREA_BUSES, self._usual_area_buses)
        await call("SET", _FORMAT, FORMAT_VERSION)
        await self.keep_former_checkpoints()
        await call("SADD", _AREAS, *tags)
        for tag in {tag.decode() for tag in await call("SMEMBERS", _AREAS)} - tags:
            await call("UNLINK", *area_keys(tag), *history_keys(tag))
            await call("SREM", _AREAS, tag)
        await asyncio.gather(*(area.window.describe() for area in self.areas))

    async def heads(self) -> list[Head]:
        return await asyncio.gather(*(area.window.head() for area in self.areas))

    async def frames(self, count: int) -> Frames:
        """The newest frames that have reached every area, on the whole grid's columns."""
        head = min(await self.heads(), key=lambda head: head.position_us)
        parts = await asyncio.gather(*(area.window.last(count, head) for area in self.areas))
        time_us = np.unique(np.concatenate([part.time_us for part in parts]))
        whole = self._columns.blank(time_us)
        for stored, part in zip(self.areas, parts):
            rows = np.searchsorted(time_us, part.time_us)[:, None]
            whole.phasors[rows, stored.area.phasor_columns] = part.phasors
            whole.breakers[rows, stored.area.breaker_columns] = part.breakers
        return whole[-count:]
