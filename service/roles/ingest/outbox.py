"""Aligned frames on their way to Redis."""

import asyncio
import logging
import time
from collections import deque
from typing import NamedTuple, NoReturn

import numpy as np

from estimators.metering import Frames
from service.documents.alerts import Alert
from service.logs import RateLimit
from service.pipeline.batch import joined
from service.roles.supervision import persistently, raise_alerts
from service.store import Store, StoreError

LONGEST_RUN = 32  # frames in one entry of a window
LARGEST_SHARE = 0.1  # of a window, in one entry
PAUSE_PER_BUS = 2.5e-5  # seconds between writes: a large grid's frames go in runs, which costs far less
LONGEST_PAUSE = 0.25
CROWDED = 0.6  # the share of a window that may be waiting for a checkpoint, before a backlog is held back
HELD_BACK_PACE = 1.25  # times real time: however slow the workers are, ingest keeps up with its sources
MOST_ALERTS = 10_000
OVERHEAD_BYTES = 600  # of the objects around a run, which outweigh one frame of a small grid

log = logging.getLogger("gridjac.ingest.buffer")
log.addFilter(RateLimit(10))


class _Held(NamedTuple):
    """A run of frames that waits in the outbox."""

    frames: Frames
    arrived_at: float
    shift_us: int

    @property
    def size(self) -> int:
        return OVERHEAD_BYTES + sum(array.nbytes for array in vars(self.frames).values())


class Outbox:
    """A queue of aligned frames on their way to Redis.

    Holds up to `most_bytes`. Past that the sources wait or, if Redis is away, the oldest frames are dropped.
    """

    def __init__(self, store: Store, most_bytes: float) -> None:
        self._store, self._most_bytes = store, most_bytes
        self._pause = min(PAUSE_PER_BUS * len(store.site.buses), LONGEST_PAUSE)
        self._held: deque[_Held] = deque()
        self._writing: _Held | None = None  # kept as it is until every area has it, so that a retry is harmless
        self._alerts: deque[Alert] = deque(maxlen=MOST_ALERTS)
        self._filled = asyncio.Event()
        self._failing = False
        self.bytes = self.frames_dropped = 0

    @property
    def has_room(self) -> bool:
        return self._failing or self.bytes < self._most_bytes

    def add(self, frames: Frames, alerts: list[Alert], now: float, shift_us: int) -> None:
        self._alerts.extend(alerts)
        while len(frames):
            count = self._run_length(frames.time_us[:LONGEST_RUN].tolist())
            run, frames = frames[:count], frames[count:]
            packed = Frames(run.time_us.copy(), run.phasors.astype(np.complex64), run.breakers.astype(np.float16))
            self._held.append(_Held(packed, now, shift_us))
            self.bytes += self._held[-1].size
        while self._failing and self.bytes > self._most_bytes:
            self.frames_dropped += len(self._pop().frames)
            log.warning("the buffer is full; dropping its oldest frames", extra={"dropped": self.frames_dropped})
        if self._held or self._alerts:
            self._filled.set()

    async def run(self) -> NoReturn:
        while True:
            await self._filled.wait()
            self._filled.clear()
            await self.flush(gently=True)

    async def flush(self, gently: bool = False) -> None:
        """Writes all that is held. `gently` gives the workers time to read it before it leaves the window."""
        while self._alerts or self._writing or self._held:
            pause = await persistently(self._write_next)
            await asyncio.sleep(pause if gently else 0)

    async def _write_next(self) -> float:
        """Returns the seconds to leave before the next write."""
        try:
            while self._alerts:
                await raise_alerts(self._store, [self._alerts[0]])
                self._alerts.popleft()
            pause = await self._append() if self._writing or self._held else 0
        except StoreError:
            self._failing = True
            raise
        self._failing = False
        return pause

    async def _append(self) -> float:
        frames, arrived_at, shift_us = self._writing = self._writing or self._take()
        began, more_waiting = time.monotonic(), bool(self._held)
        appends = (each.window.append(each.area.select(frames), arrived_at, shift_us) for each in self._store.areas)
        unsaved = max(await asyncio.gather(*appends))
        self._writing = None
        if unsaved > CROWDED:
            span = min(int(frames.time_us[-1] - frames.time_us[0]) / 1e6, 1)
            return span / HELD_BACK_PACE - (time.monotonic() - began)
        return 0 if more_waiting else self._pause

    def _pop(self) -> _Held:
        self.bytes -= self._held[0].size
        return self._held.popleft()

    def _take(self) -> _Held:
        """Joins what is waiting into one run, up to any jump in time."""
        taken = [self._pop()]
        time_us, shift_us = taken[0].frames.time_us.tolist(), taken[0].shift_us
        while self._held and self._held[0].shift_us == shift_us:
            if not self._fits(time_us := time_us + self._held[0].frames.time_us.tolist()):
                break
            taken.append(self._pop())
        return _Held(joined([held.frames for held in taken]), taken[-1].arrived_at, shift_us)

    def _run_length(self, time_us: list[int]) -> int:
        while len(time_us) > 1 and not self._fits(time_us):
            del time_us[len(time_us) // 2 :]
        return len(time_us)

    def _fits(self, time_us: list[int]) -> bool:
        share = self._store.areas[0].window.share_of(len(time_us), time_us[-1] - time_us[0])
        return len(time_us) <= LONGEST_RUN and share <= LARGEST_SHARE
