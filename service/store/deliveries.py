"""How far each receiver has got in the alert log, and how its deliveries have gone."""

import time
from dataclasses import dataclass

from service.site import Receiver
from service.store.connection import START, Connection, key_of

_BOOKMARKS = key_of("site", "bookmarks")

# A bookmark never moves back, so that a skip and a delivery may race.
_ADVANCE = """
local bookmarks, record = unpack(KEYS)
local reader, cursor, counter = unpack(ARGV)
local present = redis.call('HGET', bookmarks, reader)
local moves = not present
if present then
    local time, number = string.match(cursor, '(%d+)-(%d+)')
    local its_time, its_number = string.match(present, '(%d+)-(%d+)')
    moves = tonumber(time) > tonumber(its_time) or (time == its_time and tonumber(number) > tonumber(its_number))
end
if counter == 'deliveries' or (counter == 'skips' and moves) then redis.call('HINCRBY', record, counter, 1) end
if not moves then return present end
redis.call('HSET', bookmarks, reader, cursor)
return cursor
"""
_FAIL = """
if redis.call('HGET', KEYS[1], 'refused') ~= ARGV[1] then
    redis.call('HSET', KEYS[1], 'refused', ARGV[1], 'since_us', ARGV[3])
end
redis.call('HSET', KEYS[1], 'cause', ARGV[2])
return redis.call('HINCRBY', KEYS[1], 'failures', 1)
"""


@dataclass(frozen=True)
class DeliveryRecord:
    """One receiver's place in the alert log, and the counts of its deliveries."""

    bookmark: str | None  # None until delivery has first run for it
    deliveries: int
    failures: int
    skips: int
    cause: str | None  # of the last failure
    failing_since_us: int | None  # by the host's clock, if the alert that it last refused is still waiting


class DeliveryLog:
    """The receivers' delivery records in Redis."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def bookmark(self, receiver: Receiver) -> str | None:
        """The cursor of the last alert that it is done with."""
        cursor: bytes | None = await self._connection.call("HGET", _BOOKMARKS, _reader(receiver))
        return cursor.decode() if cursor else None

    async def has_passed(self, receiver: Receiver, cursor: str) -> bool:
        return _order(await self.bookmark(receiver)) >= _order(cursor)

    async def advance(self, receiver: Receiver, cursor: str, delivered: bool = False) -> str:
        """Returns the bookmark, which a skip may have taken further than `cursor`."""
        return await self._advance(receiver, cursor, "deliveries" if delivered else "")

    async def skip(self, receiver: Receiver, cursor: str) -> None:
        """Gives up on every alert up to and including that at `cursor`."""
        await self._advance(receiver, cursor, "skips")

    async def note_failure(self, receiver: Receiver, cursor: str, cause: str) -> None:
        await self._connection.script(_FAIL, [_record_key(receiver)], cursor, cause, time.time_ns() // 1000)

    async def record(self, receiver: Receiver) -> DeliveryRecord:
        stored = await self._connection.call("HGETALL", _record_key(receiver))
        fields = {name.decode(): value.decode() for name, value in stored.items()}
        bookmark = await self.bookmark(receiver)
        deliveries, failures, skips = (int(fields.get(name, 0)) for name in ("deliveries", "failures", "skips"))
        since_us = int(fields["since_us"]) if _order(fields.get("refused")) > _order(bookmark) else None
        return DeliveryRecord(bookmark, deliveries, failures, skips, fields.get("cause"), since_us)

    async def _advance(self, receiver: Receiver, cursor: str, counter: str) -> str:
        keys = [_BOOKMARKS, _record_key(receiver)]
        bookmark: bytes = await self._connection.script(_ADVANCE, keys, _reader(receiver), cursor, counter)
        return bookmark.decode()


def _reader(receiver: Receiver) -> str:
    return f"{receiver.table}:{receiver.name}"


def _record_key(receiver: Receiver) -> str:
    return key_of("site", f"deliveries:{_reader(receiver)}")


def _order(cursor: str | None) -> tuple[int, ...]:
    return tuple(map(int, (cursor or START).split("-")))
