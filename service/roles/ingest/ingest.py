"""Reads the sources, aligns their frames, and says how they are."""

import asyncio
import re
import time
from contextlib import AsyncExitStack
from pathlib import Path
from typing import NoReturn

from pmu_adapters.c37118.transport import Receiver
from service.documents.alerts import AlertKind
from service.documents.sources import SourceHealth
from service.pipeline import POSTED, Intake
from service.roles.ingest.outbox import Outbox
from service.roles.supervision import LEASE_SECONDS, best_effort, log, persistently, together
from service.store import Store
from service.store.ingest import IngestStatus

# Seconds between rounds. Decoding costs by the call more than by the frame, so many sources are read less often.
TICK, TICK_PER_SOURCE, LONGEST_TICK = 0.01, 0.001, 0.1
STATUS_SECONDS = 0.5
RECENT_ALERTS = 1000  # searched for sources that were lost before a restart


async def run_ingest(store: Store, record: Path | None) -> None:
    """Goes on after the window's newest frame. `record` is a folder for a .c37 file of each source."""
    site = store.site
    await persistently(store.adopt_site)
    head = max(await persistently(store.heads), key=lambda head: head.position_us)
    names = [source.name for source in site.sources] + [POSTED] * site.ingest.accept_posted_frames
    intake = Intake(site, names, head.newest_us or None, await persistently(_lost_sources, store), head.shift_us)
    files = _recordings(record, names) if record else {}
    time_error_us = site.ingest.max_time_error_us
    async with AsyncExitStack() as stack:
        receivers = {
            source.name: await stack.enter_async_context(
                Receiver(source.endpoint(time_error_us), files.get(source.name))
            )
            for source in site.sources
        }
        await Ingest(store, intake, receivers).run()


class Ingest:
    """The ingest role, which reads the sources and writes their aligned frames to the window."""

    def __init__(self, store: Store, intake: Intake, receivers: dict[str, Receiver]) -> None:
        self._store, self._intake, self._receivers = store, intake, receivers
        self._outbox = Outbox(store, store.site.ingest.buffer_megabytes * 1e6)
        self._tick = min(max(TICK, TICK_PER_SOURCE * len(receivers)), LONGEST_TICK)
        self._states: dict[str, str] = {}
        self._problem: str | None = None

    async def run(self) -> None:
        posted = [self._take_posted()] if POSTED in self._intake.buffers else []
        self._store.ingest.own_status = self._status
        try:
            await together(self._read(), self._outbox.run(), self._report(), *posted)
        finally:
            self._store.ingest.own_status = None
            await best_effort(self._outbox.flush())

    async def _read(self) -> NoReturn:
        while True:
            await asyncio.sleep(self._tick)
            if self._outbox.has_room:
                now = time.time()
                for name, receiver in self._receivers.items():
                    batches = receiver.take() if self._intake.has_room(name) else ()
                    self._intake.note_faults(name, receiver.tally, now)
                    for batch in batches:
                        self._intake.add(name, batch, now)
                frames, alerts = self._intake.drain(now)
                self._outbox.add(frames, alerts, now, self._intake.shift_us)

    async def _take_posted(self) -> NoReturn:
        while True:
            if not self._intake.has_room(POSTED):
                await asyncio.sleep(self._tick)
            elif batch := await persistently(self._store.ingest.take_posted):
                self._intake.add(POSTED, batch, time.time())

    async def _report(self) -> NoReturn:
        while True:
            await persistently(lambda: self._store.ingest.set_status(self._status(), LEASE_SECONDS))
            await asyncio.sleep(STATUS_SECONDS)

    def _status(self) -> IngestStatus:
        problem = self._intake.problem()
        if problem and problem != self._problem:
            log.error(problem)
        self._problem = problem
        return IngestStatus(
            site=self._store.fingerprint,
            sources=[self._health(name) for name in self._intake.buffers],
            problem=problem,
            buffered_bytes=self._outbox.bytes,
            frames_dropped=self._outbox.frames_dropped,
        )

    def _health(self, name: str) -> SourceHealth:
        receiver = self._receivers.get(name)
        health = self._intake.health(name, *((receiver.tally, receiver.state.value) if receiver else ()))
        if health.state != self._states.get(name, "waiting"):
            self._states[name] = health.state
            log.info("a source is now %s", health.state, extra={"source": name})
        return health


async def _lost_sources(store: Store) -> list[str]:
    last_word = {stored.alert.source: stored.alert.kind for stored in await store.alerts.newest(RECENT_ALERTS)}
    return [source for source, kind in last_word.items() if source and kind is AlertKind.SOURCE_LOST]


def _recordings(folder: Path, names: list[str]) -> dict[str, Path]:
    """A file for each source, after its name. Names that come out alike are numbered."""
    folder.mkdir(parents=True, exist_ok=True)
    files: dict[str, Path] = {}
    for number, name in enumerate(names, 1):
        stem = re.sub(r"[^\w.]+", "-", name.casefold()).strip("-.")[:60]
        taken = not stem or folder / f"{stem}.c37" in files.values()
        files[name] = folder / (f"{stem}--{number}.c37" if taken else f"{stem}.c37")
    return files
