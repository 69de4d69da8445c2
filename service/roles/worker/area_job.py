"""One area's round: read the window, estimate, save, raise alerts."""

import asyncio
import logging
import time

from service.roles.supervision import best_effort, persistently, raise_alerts
from service.roles.worker.progress import Progress
from service.roles.worker.recorder import HistoryRecorder
from service.roles.worker.scheduling import EstimatorThread
from service.roles.worker.tracer import Tracer
from service.store import Store
from service.store.areas import AreaStore, Checkpoint, Run
from service.store.connection import LONGEST_BLOCK_SECONDS
from service.store.packing import UnreadableValue

# Seconds between results. In a large grid they are longer, so that their cost is bounded.
PUBLISH_SECONDS, PUBLISH_SECONDS_PER_BUS, LONGEST_PUBLISH_SECONDS = 0.2, 2e-4, 0.8
CHECKPOINT_SECONDS = 30.0
AFTER_ALERT_SECONDS = 1.0  # until a checkpoint; at once, it would hold the alert up
MOST_UNSAVED = 0.4  # of the window, so that a successor finds the frames that follow the checkpoint
FRAMES_PER_TURN = 150  # then the other areas have theirs

log = logging.getLogger("gridjac.worker")


class AreaJob:
    """The loop that keeps one area estimated while its lease is held."""

    def __init__(self, store: Store, stored: AreaStore, owner: str, thread: EstimatorThread) -> None:
        self._store, self._stored, self._owner, self._thread = store, stored, owner, thread
        areas, buses = len(store.areas), len(store.site.buses)
        self._history = store.history.areas[store.areas.index(stored)]
        self._tracer = Tracer(stored, store.history.traces)
        self._publish_seconds = min(max(PUBLISH_SECONDS, PUBLISH_SECONDS_PER_BUS * buses), LONGEST_PUBLISH_SECONDS)
        self._publish_at = 0.0
        # Staggered, so that the areas' checkpoints do not all fall due at once.
        turn = 1 - store.areas.index(stored) / areas
        self._checkpoint_at = time.monotonic() + turn * CHECKPOINT_SECONDS

    async def run(self) -> None:
        """Ends only if another worker has taken the area. When cancelled, it leaves a checkpoint."""
        progress = await self._resume()
        try:
            entries, runs = 1, list[Run]()
            while await self._turn(progress, runs[:entries]):
                timeout = self._publish_at - time.monotonic() if progress.has_news else LONGEST_BLOCK_SECONDS
                if runs := await persistently(self._stored.window.wait, progress.cursor, entries, timeout):
                    entries = max(1, FRAMES_PER_TURN // max(1, *(len(run.frames) for run in runs)))
        except asyncio.CancelledError:
            await best_effort(self._save_last(progress))
            raise

    async def _resume(self) -> Progress:
        stored = self._stored
        raised, published = await persistently(stored.raised), await persistently(stored.published)
        await persistently(raise_alerts, self._store, raised.alerts)
        checkpoint, head = await persistently(self._read_checkpoint), await persistently(stored.window.head)
        served_us = (head.served_us or published.time_us) if published else 0
        self._tracer.follow(raised.alerts, raised.shift_us)
        recorder = HistoryRecorder(stored.area, self._store.site, len(self._store.areas))
        if newest := await persistently(self._history.newest):
            recorder.go_on_from(newest.last_us, newest.shift_us)
        progress = await self._thread.run(Progress, self._store.site, stored, checkpoint, raised, served_us, recorder)
        if not checkpoint or checkpoint.fingerprint != stored.fingerprint:
            # With no branches there is nothing to carry over until they have been discovered again.
            formers = await persistently(self._store.formers.of, stored) if stored.area.grid.topology.branches else []
            if formers:
                await self._thread.run(progress.adopt, formers)
            elif checkpoint:
                extra = {"area": stored.area.name}
                log.info("the site file has changed here; learning again from the window", extra=extra)
        return progress

    async def _read_checkpoint(self) -> Checkpoint | None:
        try:
            return await self._stored.checkpoint()
        except UnreadableValue as error:
            extra = {"area": self._stored.area.name}
            log.warning("the checkpoint is of no use, since %s; learning again from the window", error, extra=extra)
            return None

    async def _turn(self, progress: Progress, runs: list[Run]) -> bool:
        async with self._thread.turns:
            if runs:
                await self._thread.run(progress.take, runs)
            if still_ours := await self._save(progress):
                await self._record(progress)
            return still_ours

    async def _save(self, progress: Progress, everything: bool = False) -> bool:
        """Whatever is due. The result goes before its alerts, so that a subscriber finds the Jacobian corrected."""
        now, unsaved, raised = time.monotonic(), progress.unsaved, progress.raised
        checkpoint_due = unsaved >= MOST_UNSAVED or (unsaved > 0 and (everything or now >= self._checkpoint_at))
        result_due = progress.has_news and (checkpoint_due or bool(raised) or now >= self._publish_at)
        if not (checkpoint_due or result_due or raised):
            return True
        if checkpoint_due:  # a successor goes on from the checkpoint, and could not make up for it
            await self._record(progress)
        published, checkpoint = await self._thread.run(progress.report, result_due, checkpoint_due)
        if not await persistently(self._stored.save, self._owner, published, checkpoint, raised, progress.shift_us):
            return False
        if raised:
            self._tracer.follow(raised.alerts, raised.shift_us)
            await persistently(raise_alerts, self._store, raised.alerts)
            self._checkpoint_at = min(self._checkpoint_at, now + AFTER_ALERT_SECONDS)
        if checkpoint_due:
            self._checkpoint_at = now + CHECKPOINT_SECONDS
        if result_due:
            self._publish_at = now + self._publish_seconds
        progress.mark_saved(result_due, checkpoint_due)
        return True

    async def _record(self, progress: Progress) -> None:
        """Writes the history and the traces. It comes after the alerts, which must not wait for it."""
        await persistently(self._history.add, progress.recorder.moments)
        progress.recorder.moments.clear()
        await persistently(self._tracer.save, progress.position_us)

    async def _save_last(self, progress: Progress) -> None:
        await self._thread.run(lambda: None)  # the thread may still be at work on this area
        await self._save(progress, everything=True)
        await self._record(progress)
