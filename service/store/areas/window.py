"""An area's sliding window: a stream of runs of frames, bounded by the frames' time and by bytes.

An entry's id is the position of its last frame, and then the count of all frames that have been appended up to it.
A position is a frame's time plus a shift, which starts at 0 and changes at each jump in time so that positions go on
rising. A worker thus reads through a jump like any other frames, and those from before it age out as usual.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import takewhile

import numpy as np

from estimators.metering import Frames
from service.pipeline.batch import joined
from service.store.areas.columns import Columns
from service.store.areas.keys import AreaKeys
from service.store.connection import Connection, Entry
from service.store.packing import UnreadableValue, pack, unpack

_ENTRIES_PER_READ = 256

_APPEND = """
local window, head = unpack(KEYS)
local newest, time_us, shift_us, count, arrived, value, most_us, most_bytes = unpack(ARGV)
local known = redis.call('HMGET', head, 'newest_us', 'frames', 'bytes', 'saved_us', 'shift_us')
if tonumber(newest) <= (known[1] or -1) + (known[5] or 0) then return '0' end

local frames, bytes = (known[2] or 0) + count, (known[3] or 0) + #value
redis.call('XADD', window, newest .. '-' .. string.format('%d', frames), 'value', value)
local oldest
while true do
    local entry = redis.call('XRANGE', window, '-', '+', 'COUNT', 1)[1]
    oldest = string.match(entry[1], '%d+')
    if oldest == newest or (newest - oldest < tonumber(most_us) and bytes <= tonumber(most_bytes)) then break end
    redis.call('XTRIM', window, 'MINID', oldest .. '-' .. (string.match(entry[1], '%d+$') + 1))
    bytes = bytes - #entry[2][2]
end
redis.call('HSET', head, 'newest_us', time_us, 'shift_us', shift_us, 'arrived_at', arrived)
redis.call('HSET', head, 'frames', frames, 'bytes', bytes)

local unsaved = newest - math.max(known[4] or 0, oldest)
return tostring(math.max(unsaved / most_us, unsaved / math.max(newest - oldest, 1) * bytes / most_bytes))
"""
# Redis lets a script that begins by deleting go on to write, even when it is full.
_SHORTEN = """
local window, head = unpack(KEYS)
local known = redis.call('HMGET', head, 'bytes', 'served_us')
local bytes, served_us = tonumber(known[1] or 0), tonumber(known[2] or 0)
local goal, dropped, reading = bytes * (1 - ARGV[1]), 0, nil
while bytes > goal and redis.call('XLEN', window) > 1 do
    local entry = redis.call('XRANGE', window, '-', '+', 'COUNT', 1)[1]
    local position, count = string.match(entry[1], '(%d+)-(%d+)')
    local is_read = tonumber(position) <= served_us
    if reading and not is_read then break end
    redis.call('XTRIM', window, 'MINID', position .. '-' .. (count + 1))
    bytes, dropped, reading = bytes - #entry[2][2], dropped + 1, is_read
end
if dropped > 0 then redis.call('HSET', head, 'bytes', bytes) end
return dropped
"""


@dataclass(frozen=True)
class Run:
    """A run of frames as read from the window, with its place there."""

    frames: Frames
    arrived_at: float  # by the ingest role's clock, in Unix seconds
    cursor: str
    count: int  # of all frames that have been appended, up to its last
    shift_us: int = 0


@dataclass(frozen=True)
class Head:
    """The window's newest frame and its running totals."""

    newest_us: int = 0
    arrived_at: float = 0
    frames: int = 0  # ever appended
    bytes: int = 0  # held now
    saved_us: int = 0  # the newest position that a checkpoint has covered
    served_us: int = 0  # the position of the result's frame; 0 if the first release wrote it
    shift_us: int = 0  # the newest frame's

    @property
    def position_us(self) -> int:
        return self.newest_us + self.shift_us


def position_of(cursor: str) -> int:
    return int(cursor.partition("-")[0])


def cursor_after(position_us: int) -> str:
    """For any area's window, whatever its count of frames."""
    return f"{position_us}-{2**63}"


class Window:
    """An area's sliding window of frames in Redis."""

    def __init__(
        self, connection: Connection, keys: AreaKeys, columns: Columns, most_seconds: float, most_bytes: int
    ) -> None:
        self._connection, self._keys, self._columns = connection, keys, columns
        self._most_us, self._most_bytes = max(round(most_seconds * 1e6), 1), max(most_bytes, 1)
        self._earlier_columns: dict[str, Columns] = {}

    def share_of(self, frames: int, span_us: int) -> float:
        """How much of the window so many frames, over so long a time, take up."""
        size = frames * (8 + 8 * len(self._columns.phasors) + 2 * len(self._columns.breakers))
        return max(span_us / self._most_us, size / self._most_bytes)

    async def describe(self) -> None:
        """Records what the columns mean, for a reader with a later site file."""
        await self._connection.call("HSET", self._keys.columns, self._columns.fingerprint, pack(asdict(self._columns)))

    async def append(self, frames: Frames, arrived_at: float, shift_us: int = 0) -> float:
        """Returns the share of the window that no checkpoint covers yet. Appending a run again changes nothing."""
        value = pack(
            {"columns": self._columns.fingerprint, "arrived_at": arrived_at, "shift_us": shift_us},
            {
                "time_us": frames.time_us,
                "phasors": frames.phasors.astype(np.complex64, copy=False),  # as precise as C37.118 sends them
                "breakers": frames.breakers.astype(np.float16),
            },
        )
        time_us, bounds = int(frames.time_us[-1]), (self._most_us, self._most_bytes)
        arguments = time_us + shift_us, time_us, shift_us, len(frames), repr(arrived_at), value, *bounds
        return float(await self._connection.script(_APPEND, [self._keys.window, self._keys.head], *arguments))

    async def shorten(self, share: float) -> bool:
        """Drops up to this share, oldest first: frames that await the worker only if there are no others."""
        return bool(await self._connection.script(_SHORTEN, [self._keys.window, self._keys.head], repr(share)))

    async def head(self) -> Head:
        fields = await self._connection.call("HGETALL", self._keys.head)
        arrived_at = float(fields.pop(b"arrived_at", 0))
        return Head(arrived_at=arrived_at, **{name.decode(): int(value) for name, value in fields.items()})

    async def wait(self, after: str, most: int, seconds: float) -> list[Run]:
        """The runs after a cursor, as soon as there are any; none if `seconds` pass first."""
        return await self._runs(await self._connection.wait_for_entries(self._keys.window, after, most, seconds))

    async def last(self, count: int, head: Head) -> Frames:
        """The last frames up to any area's head; fewer if the window holds fewer since time last jumped."""
        parts, until = [self._columns.blank(np.empty(0, np.int64))], str(head.position_us)
        missing, wanted = count, 1
        while missing > 0 and (entries := await self._connection.last_entries(self._keys.window, wanted, until)):
            runs = [run for run in await self._runs(entries) if len(run.frames)]
            read = [run.frames for run in takewhile(lambda run: run.shift_us == head.shift_us, runs[::-1])][::-1]
            parts[:0], until = read, f"({entries[0][0]}"
            if len(read) < len(runs):
                break
            missing -= sum(map(len, read))
            wanted = min(1 + missing // max(map(len, read), default=1), _ENTRIES_PER_READ)
        return joined(parts)[-count:]

    async def between(self, first_us: int, end_us: int, shift_us: int) -> Frames:
        """The frames that it still holds from one position up to another, less those across a jump in time."""
        key = self._keys.window
        entries = await self._connection.entries(key, str(max(first_us - 1, 0)), str(end_us))
        entries += await self._connection.entries(key, entries[-1][0] if entries else str(end_us), count=1)
        runs = [run.frames for run in await self._runs(entries) if run.shift_us == shift_us]
        frames = joined([self._columns.blank(np.empty(0, np.int64)), *runs])
        return frames[slice(*np.searchsorted(frames.time_us, [first_us - shift_us, end_us - shift_us]))]

    async def _runs(self, entries: list[Entry]) -> list[Run]:
        return [await self._run(cursor, data) for cursor, data in entries]

    async def _run(self, cursor: str, data: bytes) -> Run:
        count = int(cursor.partition("-")[2])
        try:
            value = unpack(data)
        except UnreadableValue:  # it counts as a gap
            return Run(self._columns.blank(np.empty(0, np.int64)), 0, cursor, count)
        arrays = value.arrays
        frames = Frames(arrays["time_us"], arrays["phasors"].astype(complex), arrays["breakers"].astype(float))
        if (fingerprint := value.fields["columns"]) != self._columns.fingerprint:
            frames = self._columns.convert(frames, await self._columns_of(fingerprint))
        return Run(frames, value.fields["arrived_at"], cursor, count, value.fields.get("shift_us", 0))

    async def _columns_of(self, fingerprint: str) -> Columns:
        if fingerprint not in self._earlier_columns:
            with suppress(UnreadableValue):
                data = await self._connection.call("HGET", self._keys.columns, fingerprint)
                self._earlier_columns[fingerprint] = Columns(**unpack(data or b"").fields)
        return self._earlier_columns.get(fingerprint, Columns((), ()))
