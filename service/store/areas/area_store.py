"""One area's share of the store."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field

from estimators.arrays import State
from estimators.monitor import Area
from service.documents.alerts import Alert
from service.site.service_keys import Window as WindowKeys
from service.store.areas.columns import Columns
from service.store.areas.keys import area_keys, area_tag
from service.store.areas.results import Published, pack_result, unpack_result
from service.store.areas.window import Window, position_of
from service.store.connection import Connection
from service.store.lease import UNLESS_ANOTHER_HOLDS, Lease
from service.store.packing import UnreadableValue, pack, unpack

_STAMP_BYTES = 12  # a stored value begins with its checksum, which tells it from the one before

_SAVE = f"""{UNLESS_ANOTHER_HOLDS}
for place = 2, 4 do
    if ARGV[place] ~= '' then redis.call('SET', KEYS[place], ARGV[place]) end
end
local head, saved_us = KEYS[5], ARGV[5]
if tonumber(saved_us) > tonumber(redis.call('HGET', head, 'saved_us') or 0) then
    redis.call('HSET', head, 'saved_us', saved_us)
end
if ARGV[2] ~= '' then redis.call('HSET', head, 'served_us', ARGV[6]) end
return 1
"""
_GET_IF_CHANGED = f"""
if redis.call('GETRANGE', KEYS[1], 0, {_STAMP_BYTES - 1}) == ARGV[1] then return false end
return redis.call('GET', KEYS[1]) or ''
"""

Meanings = dict[str, list[str]]  # the columns that each channel, and each key of the site file, stands for


@dataclass(frozen=True)
class Checkpoint:
    """An area's saved estimators, and the place in the window from which they go on."""

    fingerprint: str
    cursor: str  # in the window
    time_us: int
    count: int
    frames_shed: int
    state: State
    meanings: Meanings = field(default_factory=dict)  # the first release wrote none


@dataclass(frozen=True)
class PendingAlerts:
    """An area's latest alerts, saved before they go into the alert log, which may be on another node.

    A successor adds them to the log again, so none is lost, and raises nothing more from frames up to `position_us`.
    """

    position_us: int
    alerts: list[Alert]
    shift_us: int = 0  # of the window in which they were raised


class AreaStore:
    """One area's window, checkpoint and result in Redis."""

    def __init__(
        self, connection: Connection, area: Area, columns: Columns, bounds: WindowKeys, areas: int, meanings: Meanings
    ) -> None:
        self._connection, self.meanings = connection, meanings
        self.area, self.tag, self.columns = area, area_tag(area), columns
        self.fingerprint = area.fingerprint + columns.fingerprint
        self._keys = area_keys(self.tag)
        self.lease = Lease(connection, self._keys.lease)
        self.window = Window(connection, self._keys, columns, bounds.seconds, round(bounds.megabytes * 1e6 / areas))
        self._stamp = b""
        self._published: Published | None = None

    async def save(
        self,
        owner: str,
        published: Published | None = None,
        checkpoint: Checkpoint | None = None,
        raised: PendingAlerts | None = None,
        shift_us: int = 0,
    ) -> bool:
        """All or nothing. False, and nothing, if the area has passed to another worker. `shift_us` is the result's."""
        values = (
            pack_result(published, self.fingerprint) if published else b"",
            await asyncio.to_thread(_pack_checkpoint, checkpoint) if checkpoint else b"",  # it has megabytes
            _pack_raised(raised) if raised else b"",
        )
        keys = [self._keys.lease, self._keys.result, self._keys.checkpoint, self._keys.raised, self._keys.head]
        positions = (
            position_of(checkpoint.cursor) if checkpoint else 0,
            published.time_us + shift_us if published else 0,
        )
        return bool(await self._connection.script(_SAVE, keys, owner, *values, *positions))

    async def checkpoint(self) -> Checkpoint | None:
        """Raises UnreadableValue if it is damaged."""
        if (data := await self._connection.call("GET", self._keys.checkpoint)) is None:
            return None
        return unpack_checkpoint(data)

    async def raised(self) -> PendingAlerts:
        """Its position is at least that of the last checkpoint, be that readable or not."""
        saved_us = (await self.window.head()).saved_us
        with suppress(UnreadableValue):
            fields = unpack(await self._connection.call("GET", self._keys.raised) or b"").fields
            alerts = [Alert.model_validate(alert) for alert in fields["alerts"]]
            return PendingAlerts(max(fields["time_us"], saved_us), alerts, fields.get("shift_us", 0))
        return PendingAlerts(saved_us, [])

    async def published(self) -> Published | None:
        """The same object for as long as it has not changed. None if it is damaged or is another site file's."""
        data = await self._connection.script(_GET_IF_CHANGED, [self._keys.result], self._stamp)
        if data is not None:
            self._stamp, self._published = data[:_STAMP_BYTES], None
            with suppress(UnreadableValue):
                if (value := unpack(data)).fields["fingerprint"] == self.fingerprint:
                    self._published = unpack_result(value, self.area.grid.topology)
        return self._published


def unpack_checkpoint(data: bytes) -> Checkpoint:
    value = unpack(data)
    return Checkpoint(**value.fields, state=value.arrays)


def _pack_checkpoint(checkpoint: Checkpoint) -> bytes:
    return pack({name: value for name, value in vars(checkpoint).items() if name != "state"}, checkpoint.state)


def _pack_raised(raised: PendingAlerts) -> bytes:
    alerts = [alert.model_dump() for alert in raised.alerts]
    return pack({"time_us": raised.position_us, "alerts": alerts, "shift_us": raised.shift_us})
