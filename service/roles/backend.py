"""The store, as the API asks for it."""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from estimators.metering import Frames
from pmu_adapters.batch import Batch
from service.api import Snapshot
from service.documents.sources import SourceHealth
from service.store import Store
from service.store.areas import Published
from service.store.ingest import IngestStatus

NO_INGEST = "no ingest role is running"


class StoreBackend:
    """The API's `Backend`, on Redis."""

    def __init__(self, store: Store, more_figures: Callable[[], Mapping[str, float]]) -> None:
        self._store, self._more_figures = store, more_figures
        self.areas = [stored.area for stored in store.areas]
        self.alerts, self.margins = store.alerts, store.margins
        self.deliveries, self.history = store.deliveries, store.history
        self._last_status: IngestStatus | None = None

    async def snapshot(self) -> Snapshot:
        results = [published.result if published else None for published in await self._published()]
        head = await self._store.areas[0].window.head()
        return Snapshot(results, head.newest_us, head.arrived_at) if head.frames else Snapshot(results)

    async def frames(self, count: int) -> Frames:
        return await self._store.frames(count)

    async def sources(self) -> Sequence[SourceHealth]:
        if status := await self._store.ingest.status():
            return status.sources
        return [
            SourceHealth(name=source.name, state="waiting", last_error=NO_INGEST) for source in self._store.site.sources
        ]

    async def problems(self) -> Sequence[str]:
        await self._store.check_writable()
        return [*await self._ingest_problems(), *await self._worker_problems()]

    async def figures(self) -> Mapping[str, float]:
        store = self._store
        published, self._last_status = await self._published(), await store.ingest.status()
        heads = await store.heads()
        lags = [
            (head.position_us - (head.served_us or one.time_us)) / 1e6 for head, one in zip(heads, published) if one
        ]
        return {
            "window_frames_total": max(head.frames for head in heads),
            "window_bytes": sum(head.bytes for head in heads),
            "worker_lag_seconds": max([0, *lags]),
            "frames_shed_total": sum(one.frames_shed for one in published if one),
            "areas_unattended": await self._unattended(),
            **self.figures_at_hand(),
        }

    def figures_at_hand(self) -> Mapping[str, float]:
        own_status = self._store.ingest.own_status
        status = own_status() if own_status else self._last_status
        return {
            "buffer_bytes": status.buffered_bytes if status else 0,
            "buffer_dropped_frames_total": status.frames_dropped if status else 0,
            **self._more_figures(),
        }

    async def post(self, batch: Batch) -> None:
        await self._store.ingest.post(batch)

    async def _published(self) -> list[Published | None]:
        return await asyncio.gather(*(stored.published() for stored in self._store.areas))

    async def _ingest_problems(self) -> list[str]:
        status = await self._store.ingest.status()
        if not status or not await self._store.ingest.lease.is_held():
            return [NO_INGEST]
        if status.site != self._store.fingerprint:
            return ["the ingest role runs with another site file"]
        return [status.problem] if status.problem else []

    async def _worker_problems(self) -> list[str]:
        unattended = await self._unattended()
        return [f"no worker runs {unattended} of the {len(self.areas)} areas"] if unattended else []

    async def _unattended(self) -> int:
        return (await asyncio.gather(*(stored.lease.is_held() for stored in self._store.areas))).count(False)
