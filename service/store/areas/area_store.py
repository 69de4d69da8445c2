"""One area's share of the store."""

from contextlib import suppress
from dataclasses import dataclass

from estimators.arrays import State
from estimators.monitor import Area
from service.documents.alerts import Alert
from service.site.service_keys import Window as WindowKeys
from service.store.areas.columns import Columns
from service.store.areas.keys import area_keys, area_tag
from service.store.areas.results import Published, pack_result, unpack_result
from service.store.areas.window import Window
from service.store.connection import Connection
from service.store.lease import UNLESS_ANOTHER_HOLDS, Lease
from service.store.packing import UnreadableValue, pack, unpack

_STAMP_BYTES = 12  # a stored value begins with its checksum, which tells it from the one before

_SAVE = f"""{UNLESS_ANOTHER_HOLDS}
local _, result, checkpoint, head = unpack(KEYS)
if ARGV[3] ~= '' then
    redis.call('SET', checkpoint, ARGV[3])
    if tonumber(ARGV[4]) > tonumber(redis.call('HGET', head, 'saved_us') or 0) then
        redis.call('HSET', head, 'saved_us', ARGV[4])
    end
end
if ARGV[2] ~= '' then redis.call('SET', result, ARGV[2]) end
return 1
"""
_GET_IF_CHANGED = f"""
if redis.call('GETRANGE', KEYS[1], 0, {_STAMP_BYTES - 1}) == ARGV[1] then return false end
return redis.call('GET', KEYS[1]) or ''
"""


@dataclass(frozen=True)
class Checkpoint:
    """An alert is saved here, with the state that follows it, before it goes into the alert log.

    So no crash can lose it, and its frames are never gone through again to raise it a second time.
    """

    fingerprint: str
    cursor: str  # in the window
    time_us: int
    count: int
    frames_shed: int
    alerts: list[Alert]
    state: State


class AreaStore:
    def __init__(self, connection: Connection, area: Area, columns: Columns, bounds: WindowKeys, areas: int) -> None:
        self._connection = connection
        self.area, self.tag = area, area_tag(area)
        self.fingerprint = area.fingerprint + columns.fingerprint
        self._keys = area_keys(self.tag)
        self.lease = Lease(connection, self._keys.lease)
        self.window = Window(connection, self._keys, columns, bounds.seconds, round(bounds.megabytes * 1e6 / areas))
        self._stamp = b""
        self._published: Published | None = None

    async def save(self, owner: str, published: Published | None, checkpoint: Checkpoint | None = None) -> bool:
        """Both or neither. False, and neither, if the area has passed to another worker."""
        keys = [self._keys.lease, self._keys.result, self._keys.checkpoint, self._keys.head]
        result = pack_result(published, self.fingerprint) if published else b""
        saved, saved_us = (_pack_checkpoint(checkpoint), checkpoint.time_us) if checkpoint else (b"", 0)
        return bool(await self._connection.script(_SAVE, keys, owner, result, saved, saved_us))

    async def checkpoint(self) -> Checkpoint | None:
        """Raises UnreadableValue if it is damaged."""
        if (data := await self._connection.call("GET", self._keys.checkpoint)) is None:
            return None
        value = unpack(data)
        alerts = [Alert.model_validate(alert) for alert in value.fields.pop("alerts")]
        return Checkpoint(**value.fields, alerts=alerts, state=value.arrays)

    async def published(self) -> Published | None:
        """The same object for as long as it has not changed. None if it is damaged or is another site file's."""
        data = await self._connection.script(_GET_IF_CHANGED, [self._keys.result], self._stamp)
        if data is not None:
            self._stamp, self._published = data[:_STAMP_BYTES], None
            with suppress(UnreadableValue):
                if (value := unpack(data)).fields["fingerprint"] == self.fingerprint:
                    self._published = unpack_result(value, self.area.grid.topology)
        return self._published


def _pack_checkpoint(checkpoint: Checkpoint) -> bytes:
    fields = vars(checkpoint) | {"alerts": [alert.model_dump() for alert in checkpoint.alerts]}
    del fields["state"]
    return pack(fields, checkpoint.state)
