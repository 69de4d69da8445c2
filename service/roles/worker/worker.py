"""Takes a fair share of the areas, and runs them."""

import asyncio
import logging
import math
from contextlib import closing
from typing import NoReturn

from service.roles.supervision import LEASE_SECONDS, RENEW_SECONDS, best_effort, persistently, stop
from service.roles.worker.area_job import AreaJob
from service.roles.worker.scheduling import EstimatorThread
from service.store import Store
from service.store.areas import AreaStore

log = logging.getLogger("gridjac.worker")


class Worker:
    """The worker role, which estimates its share of the areas.

    Workers know nothing of each other but their number. An area goes to whichever holds its lease.
    """

    def __init__(self, store: Store, owner: str, fewest: int = 1) -> None:
        """`fewest` workers are counted on, so that the first to start does not take what it must soon give up."""
        self._store, self._owner, self._fewest = store, owner, fewest
        self._jobs: dict[AreaStore, asyncio.Task[None]] = {}

    async def run(self) -> NoReturn:
        await persistently(self._store.keep_former_checkpoints)
        with closing(EstimatorThread()) as thread:
            try:
                while True:
                    before = set(self._jobs)
                    await persistently(self._share, thread)
                    if before != set(self._jobs):
                        log.info("estimating", extra={"areas": len(self._jobs), "of": len(self._store.areas)})
                    await asyncio.sleep(RENEW_SECONDS)
            finally:
                await self._give_up(list(self._jobs))
                await best_effort(self._store.workers.leave(self._owner))

    async def _share(self, thread: EstimatorThread) -> None:
        areas, workers = (
            self._store.areas,
            max(await self._store.workers.report(self._owner, LEASE_SECONDS), self._fewest),
        )
        fair = math.ceil(len(areas) / workers)
        renewed = await asyncio.gather(*(area.lease.hold(self._owner, LEASE_SECONDS) for area in self._jobs))
        for area, still_ours in zip(list(self._jobs), renewed):
            if self._jobs[area].done():
                self._jobs.pop(area).result()
            elif not still_ours:
                await stop(self._jobs.pop(area))
        await self._give_up(list(self._jobs)[fair:])
        # Areas that are listed together are often neighbours, which one fault keeps busy at once.
        for area in (area for first in range(workers) for area in areas[first::workers]):
            if len(self._jobs) < fair and area not in self._jobs and await area.lease.hold(self._owner, LEASE_SECONDS):
                self._jobs[area] = asyncio.create_task(AreaJob(self._store, area, self._owner, thread).run())

    async def _give_up(self, areas: list[AreaStore]) -> None:
        if areas:
            await stop(*(self._jobs.pop(area) for area in areas))
            await best_effort(asyncio.gather(*(area.lease.release(self._owner) for area in areas)))
