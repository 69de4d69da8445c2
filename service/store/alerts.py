"""The alerts: a stream that holds each of them once."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from service.documents.alerts import Acknowledgement, Alert
from service.store.connection import START, Connection, Entry, key_of
from service.store.packing import UnreadableValue, pack, unpack

MOST_ALERTS = 100_000
MOST_ACKNOWLEDGEMENTS = 10  # with a name or a note, of one alert
TRACE_NAMES = key_of("site", "alert-traces")  # which trace each alert has, for as long as the alert is kept

_ADD = """
local stream, cursors, acknowledged, counts, traces, notes = unpack(KEYS)
if redis.call('HEXISTS', cursors, ARGV[1]) == 1 then return 0 end
redis.call('HSET', cursors, ARGV[1], redis.call('XADD', stream, '*', 'id', ARGV[1], 'value', ARGV[2]))
redis.call('HINCRBY', counts, ARGV[4], 1)
if redis.call('XLEN', stream) > tonumber(ARGV[3]) then
    local oldest = redis.call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
    redis.call('XDEL', stream, oldest[1])
    redis.call('HDEL', cursors, oldest[2][2])
    redis.call('SREM', acknowledged, oldest[2][2])
    redis.call('HDEL', traces, oldest[2][2])
    redis.call('HDEL', notes, oldest[2][2])
end
return 1
"""
# Sets an alert's notes only if they are still those that the caller read, so that two at once lose neither.
_NOTE = """
if (redis.call('HGET', KEYS[1], ARGV[1]) or '') ~= ARGV[2] then return 0 end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[3])
return 1
"""


class TooManyNotes(Exception):
    """The error for an alert that already has as many acknowledgements as are kept."""


@dataclass(frozen=True)
class StoredAlert:
    """An alert with its place in the log."""

    cursor: str
    alert: Alert


class AlertLog:
    """The Redis stream of a site's alerts, with their acknowledgements."""

    def __init__(self, connection: Connection, most: int = MOST_ALERTS) -> None:
        self._connection, self._most = connection, most
        self._stream, self._cursors, self._acknowledged, self._counts = (
            key_of("site", name) for name in ("alerts", "alert-cursors", "acknowledged", "alert-counts")
        )
        self._notes = key_of("site", "alert-notes")

    async def add(self, alerts: Iterable[Alert]) -> list[Alert]:
        """Returns those that were new. Adding an alert again changes nothing."""
        keys = [self._stream, self._cursors, self._acknowledged, self._counts, TRACE_NAMES, self._notes]
        return [
            alert
            for alert in alerts
            if await self._connection.script(
                _ADD, keys, alert.id, pack(alert.model_dump()), self._most, alert.kind.value
            )
        ]

    async def page(self, after: str = START, limit: int = 1000) -> list[StoredAlert]:
        """Oldest first."""
        return await self._read(await self._connection.entries(self._stream, after, count=limit))

    async def newest(self, limit: int, before: str | None = None) -> list[StoredAlert]:
        """The last page, or the one before a cursor; oldest first."""
        return await self._read(
            await self._connection.last_entries(self._stream, limit, f"({before}" if before else "+")
        )

    async def wait(self, after: str, limit: int = 1000) -> list[StoredAlert]:
        """As `page`, but waits a second or two for there to be any."""
        return await self._read(await self._connection.wait_for_entries(self._stream, after, limit))

    async def end(self) -> str:
        """The cursor after which only alerts yet to come will be read."""
        last = await self._connection.last_entries(self._stream, 1)
        return last[0][0] if last else START

    async def cursor_of(self, alert_id: str) -> str | None:
        cursor: bytes | None = await self._connection.call("HGET", self._cursors, alert_id)
        return cursor.decode() if cursor else None

    async def get(self, alert_id: str) -> Alert | None:
        if cursor := await self.cursor_of(alert_id):
            for stored in await self._read(await self._connection.last_entries(self._stream, 1, until=cursor)):
                return stored.alert
        return None

    async def acknowledge(self, alert_id: str, said: Acknowledgement | None = None) -> Alert | None:
        """None if there is no such alert. The same name and note again change nothing. Raises TooManyNotes."""
        if await self.cursor_of(alert_id):
            while said and not await self._add_note(alert_id, said):
                pass
            await self._connection.call("SADD", self._acknowledged, alert_id)
        return await self.get(alert_id)

    async def counts(self) -> tuple[dict[str, int], int]:
        """How many alerts of each kind have been added, and how many of those that are kept are unacknowledged."""
        call = self._connection.call
        acknowledged, kept = await call("SCARD", self._acknowledged), await call("XLEN", self._stream)
        added = await call("HGETALL", self._counts)
        return {kind.decode(): int(count) for kind, count in added.items()}, max(0, kept - acknowledged)

    async def _add_note(self, alert_id: str, said: Acknowledgement) -> bool:
        stored = await self._connection.call("HGET", self._notes, alert_id) or b""
        notes = _notes(stored)
        if any((note["name"], note["note"]) == (said.name, said.note) for note in notes):
            return True
        if len(notes) >= MOST_ACKNOWLEDGEMENTS:
            raise TooManyNotes(f"this alert already has {MOST_ACKNOWLEDGEMENTS} names and notes, which is the most")
        value = pack({"notes": [*notes, said.model_dump()]})
        return bool(await self._connection.script(_NOTE, [self._notes], alert_id, stored, value))

    async def _read(self, entries: list[Entry]) -> list[StoredAlert]:
        if not entries:
            return []
        alerts = [unpack(value).fields for _, value in entries]
        ids = [alert["id"] for alert in alerts]
        marks, notes = await asyncio.gather(
            self._connection.call("SMISMEMBER", self._acknowledged, *ids),
            self._connection.call("HMGET", self._notes, *ids),
        )
        added = ({"acknowledged": bool(mark), "acknowledgements": _notes(said)} for mark, said in zip(marks, notes))
        return [
            StoredAlert(cursor, Alert.model_validate(alert | more))
            for (cursor, _), alert, more in zip(entries, alerts, added)
        ]


def _notes(stored: bytes | None) -> list[dict[str, str | None]]:
    with suppress(UnreadableValue):  # a damaged note must not hide the alerts
        return list(unpack(stored or b"").fields["notes"])
    return []
