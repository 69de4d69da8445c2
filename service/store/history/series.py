"""Records over time, thinned with age and bounded by days and bytes.

A series is a few streams, its tiers, each sparser and longer-lived than the last. A record goes into every tier that
has none yet in its slot of time, so that thinning is only ever trimming a stream's oldest end. The tiers share the
bytes equally: on a large grid each then reaches less far back, and none crowds another out. An entry's id is its
position, as in the window.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from service.store.areas.window import position_of
from service.store.connection import Connection, Entry, key_of
from service.store.history.timeline import Epoch, latest_begun, visible, within
from service.store.packing import UnreadableValue, Value, unpack

SECOND_US, MINUTE_US, HOUR_US, DAY_US = 10**6, 60 * 10**6, 3600 * 10**6, 86_400 * 10**6
END_OF_TIME_US = 2**53  # Lua's numbers are exact up to here
MOST_EPOCHS = 100


class Tier(NamedTuple):
    """One level of thinning: how far apart its records are, and for how long they are kept."""

    spacing_us: int
    kept_us: int


THINNED = (
    Tier(1, 10 * MINUTE_US),
    Tier(10 * SECOND_US, 2 * HOUR_US),
    Tier(MINUTE_US, DAY_US),
    Tier(10 * MINUTE_US, 7 * DAY_US),
    Tier(HOUR_US, END_OF_TIME_US),
)
WHOLE = (Tier(1, END_OF_TIME_US),)

# Every script's keys are the head, the epochs, and then the tiers.
_TRIM = """
local head, epochs = KEYS[1], KEYS[2]
local function trim(tier, earliest, most_bytes)
    local stream, field, dropped = KEYS[2 + tier], 'bytes' .. tier, 0
    local bytes = tonumber(redis.call('HGET', head, field) or 0)
    for left = redis.call('XLEN', stream), 1, -1 do
        local too_old = redis.call('XRANGE', stream, '-', string.format('%d', earliest), 'COUNT', 1)[1]
        if not too_old and (bytes <= most_bytes or left == 1) then break end
        local oldest = redis.call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
        redis.call('XTRIM', stream, 'MINID', string.match(oldest[1], '%d+') .. '-1')
        bytes, dropped = bytes - #oldest[2][2], dropped + 1
    end
    if dropped > 0 then redis.call('HSET', head, field, bytes) end
    return dropped
end
"""
_APPEND = f"""{_TRIM}
local position, shift, pinned, value, most_bytes = unpack(ARGV)
local known = redis.call('HMGET', head, 'newest', 'shift', 'first')
local newest = tonumber(known[1] or -1)
if tonumber(position) <= newest then return 0 end
local first = known[2] == shift and known[3] or position
for tier = 1, #KEYS - 2 do
    local spacing, kept = ARGV[4 + 2 * tier], ARGV[5 + 2 * tier]
    if pinned == '1' or first == position or math.floor(position / spacing) > math.floor(newest / spacing) then
        redis.call('XADD', KEYS[2 + tier], position .. '-' .. (position == '0' and 1 or 0), 'value', value)
        redis.call('HINCRBY', head, 'bytes' .. tier, #value)
    end
    trim(tier, math.max(position - kept, 0), tonumber(most_bytes))
end
redis.call('HSET', head, 'newest', position, 'shift', shift, 'first', first)
redis.call('ZADD', epochs, position, first .. ' ' .. shift)
redis.call('ZREMRANGEBYRANK', epochs, 0, -{MOST_EPOCHS + 1})
return 1
"""
_SHORTEN = f"""{_TRIM}
local dropped = 0
for tier = 1, #KEYS - 2 do
    dropped = dropped + trim(tier, 0, (redis.call('HGET', head, 'bytes' .. tier) or 0) * (1 - ARGV[1]))
end
return dropped
"""
_NEAREST = """
local command, from, to = unpack(ARGV)
local best, sign = false, command == 'XRANGE' and 1 or -1
for tier = 3, #KEYS do
    local entry = redis.call(command, KEYS[tier], from, to, 'COUNT', 1)[1]
    if entry and (not best or sign * (string.match(entry[1], '%d+') - string.match(best[1], '%d+')) < 0) then
        best = entry
    end
end
return best and {best[1], ARGV[4] == '1' and best[2][2] or ''}
"""
_EPOCHS = "return redis.call('ZREVRANGE', KEYS[2], 0, -1, 'WITHSCORES')"


@dataclass(frozen=True)
class Record:
    """One stored value, with its time."""

    time_us: int
    value: Value


def series_keys(tag: str, name: str, tiers: Sequence[Tier]) -> list[str]:
    parts = "head", "epochs", *range(len(tiers))
    return [key_of(tag, f"history-{name}-{part}") for part in parts]


class Series:
    """A series of records in Redis, thinned with age."""

    def __init__(
        self, connection: Connection, tag: str, name: str, tiers: Sequence[Tier], days: float, most_bytes: float
    ) -> None:
        self._connection, self._keys = connection, series_keys(tag, name, tiers)
        self._tiers = [Tier(tier.spacing_us, min(tier.kept_us, max(round(days * DAY_US), 1))) for tier in tiers]
        self._tier_bytes = round(most_bytes / len(tiers))

    async def append(self, time_us: int, shift_us: int, value: bytes, pinned: bool = False) -> None:
        """A `pinned` record is never thinned out. One that is not past the newest changes nothing."""
        bounds = (bound for tier in self._tiers for bound in tier)
        record = time_us + shift_us, shift_us, int(pinned), value
        await self._connection.script(_APPEND, self._keys, *record, self._tier_bytes, *bounds)

    async def shorten(self, share: float) -> bool:
        """Drops this share of each tier, oldest first. Says whether there was any to drop."""
        return bool(await self._connection.script(_SHORTEN, self._keys, repr(share)))

    async def bytes_held(self) -> int:
        fields = (f"bytes{tier + 1}" for tier in range(len(self._tiers)))
        return sum(int(size or 0) for size in await self._connection.call("HMGET", self._keys[0], *fields))

    async def epochs(self) -> list[Epoch]:
        """As far as their records are kept; newest first."""
        if (oldest := await self.position_after(-1)) is None:
            return []
        reply, epochs = await self._connection.script(_EPOCHS, self._keys), []
        for name, score in zip(reply[::2], reply[1::2]):
            (first, shift_us), last = map(int, name.split()), int(float(score))
            if last >= oldest:
                epochs.append(Epoch(max(first, oldest) - shift_us, last - shift_us, shift_us))
        return epochs

    async def position_after(self, position: int) -> int | None:
        found = await self._connection.script(_NEAREST, self._keys, "XRANGE", position + 1, "+", 0)
        return position_of(found[0].decode()) if found else None

    async def at(self, time_us: int) -> tuple[Record, Epoch] | None:
        """The last record at or before a time, and its epoch. None if there is none, or it is damaged."""
        if epoch := latest_begun(visible(await self.epochs()), time_us):
            position = min(time_us, epoch.last_us) + epoch.shift_us
            if found := await self._connection.script(_NEAREST, self._keys, "XREVRANGE", position, "-", 1):
                for record in _records([(found[0].decode(), found[1])], epoch.shift_us):
                    return record, epoch
        return None

    async def following(self, time_us: int, shift_us: int, most: int) -> list[Record]:
        """The first tier's next records after a time, dated as if time had not jumped since."""
        after = f"{time_us + shift_us}-1"
        return _records(await self._connection.entries(self._keys[2], after, count=most), shift_us)

    async def between(self, since_us: int, until_us: int, most: int) -> tuple[list[Record], bool]:
        """Up to `most` records, as densely as that allows, oldest first; and whether older ones were left out."""
        epochs = within(visible(await self.epochs()), since_us, until_us)
        span_us = sum(epoch.last_us - epoch.first_us for epoch in epochs)
        # The first tier takes whatever comes, which is about a record a second.
        densest = sum(max(tier.spacing_us, SECOND_US) * most < span_us for tier in self._tiers[:-1])
        records: list[Record] = []
        for epoch in reversed(epochs):
            first, last = epoch.first_us + epoch.shift_us, epoch.last_us + epoch.shift_us
            # The newest record comes first, since a sparse tier may end long before it.
            for key, count in (self._keys[2], 1), *((key, most + 1) for key in self._keys[2 + densest :]):
                if last >= first and len(records) <= most:
                    count = min(count, most + 1 - len(records))
                    entries = await self._connection.last_entries(key, count, str(last), str(first))
                    records[:0] = _records(entries, epoch.shift_us)
                    last = position_of(entries[0][0]) - 1 if entries else last
        return records[-most:], len(records) > most


def _records(entries: list[Entry], shift_us: int) -> list[Record]:
    records = []
    for cursor, data in entries:
        with suppress(UnreadableValue):
            records.append(Record(position_of(cursor) - shift_us, unpack(data)))
    return records
