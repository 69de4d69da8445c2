"""Hands alerts to any number of subscribers, each at its own pace."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from service.store.alerts import AlertLog, StoredAlert
from service.store.connection import StoreError

RECENT_ALERTS = 1000
QUIET_SECONDS = 15.0
RETRY_SECONDS = 0.5


class AlertFeed:
    """The source of the alerts that subscribers stream.

    One reader waits on the log. A subscriber holds only a cursor, so a slow one costs neither time nor memory.
    """

    def __init__(self, log: AlertLog, on_alerts: Callable[[], None]) -> None:
        self._log, self._on_alerts = log, on_alerts
        self._recent: deque[StoredAlert] = deque()
        self._recent_after: str | None = None  # the cursor that `_recent` follows on from
        self._changed = asyncio.Event()
        self._ended = False
        self.subscribers = 0

    async def run(self) -> None:
        while True:
            try:
                await self._read_on()
            except StoreError:
                await asyncio.sleep(RETRY_SECONDS)

    def end(self) -> None:
        self._ended = True
        self._wake()

    @property
    def has_ended(self) -> bool:
        return self._ended

    @property
    def newest(self) -> str | None:
        """The cursor of the newest alert that has been read; None if the log has never answered."""
        return self._recent[-1].cursor if self._recent else self._recent_after

    async def follow(self, cursor: str) -> AsyncIterator[list[StoredAlert]]:
        """Runs of the alerts after a cursor, and an empty run whenever it has been quiet for a while."""
        resuming = True  # the log is read first, since only it knows what has been acknowledged
        while not self._ended:
            changed = self._changed
            run = await self._stored(cursor) if resuming or not self._holds(cursor) else []
            resuming = bool(run)
            if not run and self._holds(cursor):
                run = self._recent_since(cursor)
            if run:
                cursor = run[-1].cursor
                yield run
                continue
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), QUIET_SECONDS if self._holds(cursor) else RETRY_SECONDS)
            if not changed.is_set():
                yield []

    async def _read_on(self) -> None:
        if self._recent_after is None:
            self._recent_after = await self._log.end()
        elif run := await self._log.wait(self._recent[-1].cursor if self._recent else self._recent_after):
            self._recent += run
            while len(self._recent) > RECENT_ALERTS:
                self._recent_after = self._recent.popleft().cursor
            self._on_alerts()
            self._wake()

    def _wake(self) -> None:
        changed, self._changed = self._changed, asyncio.Event()
        changed.set()

    def _holds(self, cursor: str) -> bool:
        return self._recent_after is not None and _order(cursor) >= _order(self._recent_after)

    def _recent_since(self, cursor: str) -> list[StoredAlert]:
        run, order = [], _order(cursor)
        for stored in reversed(self._recent):
            if _order(stored.cursor) <= order:
                break
            run.append(stored)
        return run[::-1]

    async def _stored(self, cursor: str) -> list[StoredAlert]:
        try:
            return await self._log.page(cursor)
        except StoreError:
            return []


def _order(cursor: str) -> tuple[int, ...]:
    return tuple(map(int, cursor.split("-")))
