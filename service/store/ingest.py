"""What the ingest role and the API tell each other, since they may be processes apart."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

from pydantic import BaseModel

from pmu_adapters.batch import Batch, Layout
from service.documents.sources import SourceHealth
from service.store.connection import Connection, StoreError, key_of
from service.store.lease import Lease
from service.store.packing import UnreadableValue, pack, unpack

MOST_POSTED = 256  # requests that may wait for the ingest role

_KINDS = ("phasors", "analogs", "digitals")
_STATUS, _POSTED = key_of("site", "ingest-status"), key_of("site", "posted")
_POST = """
if redis.call('LLEN', KEYS[1]) >= tonumber(ARGV[2]) then return 0 end
return redis.call('RPUSH', KEYS[1], ARGV[1])
"""


class IngestStatus(BaseModel):
    """What the ingest role reports of its sources and its buffer."""

    site: str  # the fingerprint of its site file
    sources: list[SourceHealth]
    problem: str | None
    buffered_bytes: int
    frames_dropped: int  # from a full buffer


class IngestStore:
    """The ingest role's keys: its lease, its status and the frames that are posted to it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.lease = Lease(connection, key_of("site", "ingest-lease"))
        self.own_status: Callable[[], IngestStatus] | None = None  # set while the ingest role runs in this process

    async def set_status(self, status: IngestStatus, seconds: float) -> None:
        """It lapses, so that nobody hears that a source is well from a role that has died."""
        await self._connection.call("SET", _STATUS, pack(status.model_dump()), "PX", round(1000 * seconds))

    async def status(self) -> IngestStatus | None:
        with suppress(UnreadableValue):
            return IngestStatus.model_validate(unpack(await self._connection.call("GET", _STATUS) or b"").fields)
        return None

    async def post(self, batch: Batch) -> None:
        arrays = {name: getattr(batch, name) for name in ("time_us", *_KINDS)}
        if not await self._connection.script(_POST, [_POSTED], pack(asdict(batch.layout), arrays), MOST_POSTED):
            raise StoreError("too many posted frames are waiting for the ingest role; try again")

    async def take_posted(self) -> Batch | None:
        """Waits a second for there to be one."""
        if popped := await self._connection.call("BLPOP", _POSTED, 1):
            with suppress(UnreadableValue):
                value = unpack(popped[1])
                value.fields.update({kind: tuple(value.fields[kind]) for kind in _KINDS})
                return Batch(Layout(**value.fields), **value.arrays)
        return None
