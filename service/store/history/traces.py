"""The frames around each alert. Alerts of one area and one second share theirs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from estimators.metering import Frames
from service.store.alerts import TRACE_NAMES
from service.store.areas import Columns
from service.store.connection import Connection, key_of
from service.store.history.series import DAY_US
from service.store.packing import UnreadableValue, pack, unpack

_KEYS = [*(key_of("site", name) for name in ("traces", "trace-order", "trace-bytes")), TRACE_NAMES]

_TRIM = """
local traces, order, size, names = unpack(KEYS)
local function trim(earliest, most_bytes)
    local bytes, dropped = tonumber(redis.call('GET', size) or 0), 0
    for left = redis.call('ZCARD', order), 1, -1 do
        local oldest = redis.call('ZRANGE', order, 0, 0, 'WITHSCORES')
        if (bytes <= most_bytes or left == 1) and tonumber(oldest[2]) >= earliest then break end
        bytes, dropped = bytes - redis.call('HSTRLEN', traces, oldest[1]), dropped + 1
        redis.call('HDEL', traces, oldest[1])
        redis.call('ZREM', order, oldest[1])
    end
    if dropped > 0 then redis.call('SET', size, bytes) end
    return dropped
end
"""
_ADD = f"""{_TRIM}
local name, position, value, kept, most_bytes = unpack(ARGV, 1, 5)
local growth = #value - redis.call('HSTRLEN', traces, name)
if growth > 0 then
    redis.call('HSET', traces, name, value)
    redis.call('ZADD', order, position, name)
    redis.call('INCRBY', size, growth)
end
for place = 6, #ARGV do redis.call('HSET', names, ARGV[place], name) end
trim(position - kept, tonumber(most_bytes))
"""
_EXPIRE = f"{_TRIM} return trim(ARGV[1] - ARGV[2], tonumber(ARGV[3]))"
_SHORTEN = f"{_TRIM} return trim(0, (redis.call('GET', size) or 0) * (1 - ARGV[1]))"
_GET = "return redis.call('HGET', KEYS[1], redis.call('HGET', KEYS[4], ARGV[1]) or '')"


class TraceLog:
    """The stored frames around the alerts. They are bounded by days and bytes, past which the oldest go."""

    def __init__(self, connection: Connection, columns: Columns, days: float, most_bytes: float) -> None:
        self._connection, self._columns = connection, columns
        self._bounds = round(days * DAY_US), round(most_bytes)

    async def add(self, tag: str, position_us: int, alert_ids: Sequence[str], frames: Frames, columns: Columns) -> None:
        """Keeps an area's frames from a position on, unless more of them are kept already."""
        value = pack(
            {"columns": asdict(columns)},
            {
                "time_us": frames.time_us,
                "phasors": frames.phasors.astype(np.complex64),
                "breakers": frames.breakers.astype(np.float16),
            },
        )
        trace = f"{tag} {position_us}", position_us, value
        await self._connection.script(_ADD, _KEYS, *trace, *self._bounds, *alert_ids)

    async def get(self, alert_id: str) -> Frames | None:
        """On the whole grid's columns. Those of other areas, and those that have changed meaning since, are missing."""
        with suppress(UnreadableValue):
            value = unpack(await self._connection.script(_GET, _KEYS, alert_id) or b"")
            return self._columns.convert(Frames(**value.arrays), Columns(**value.fields["columns"]))
        return None

    async def expire(self, position_us: int) -> None:
        """Drops those that are too old by the time of this position."""
        await self._connection.script(_EXPIRE, _KEYS, position_us, *self._bounds)

    async def shorten(self, share: float) -> bool:
        return bool(await self._connection.script(_SHORTEN, _KEYS, repr(share)))

    async def bytes_held(self) -> int:
        return int(await self._connection.call("GET", _KEYS[2]) or 0)
