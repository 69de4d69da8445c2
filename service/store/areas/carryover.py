"""The checkpoints of an earlier site file's areas, kept until the areas of the edited one have adopted them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

from estimators.monitor import Area
from service.site import Site
from service.store.areas.area_store import AreaStore, Checkpoint, Meanings, unpack_checkpoint
from service.store.areas.columns import Columns
from service.store.areas.keys import area_keys
from service.store.areas.window import position_of
from service.store.connection import Connection, key_of
from service.store.packing import UnreadableValue, pack, unpack

KEPT_SECONDS = 3600  # workers need seconds, but with the roles apart they may be started later

_INDEX = key_of("site", "formers")


def meanings_of(site: Site, area: Area, columns: Columns) -> Meanings:
    """`columns` are the area's own."""
    meanings = defaultdict(list)
    for position, column in zip(area.phasor_columns.tolist(), columns.phasors):
        meter = site.meters[position]
        meanings[f"channel {meter.phasor.name}"].append(column)
        meanings[meter.place].append(column)
    return dict(meanings)


class CarryoverStore:
    """The checkpoints of an earlier site file's areas.

    They are copies, since an area overwrites its checkpoint while a neighbour may still need it.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def keep(self, tags: Iterable[str], fitting: Collection[str]) -> None:
        """Copies those of these areas' checkpoints whose fingerprint is not among `fitting`."""
        for tag in tags:
            data = await self._connection.call("GET", area_keys(tag).checkpoint) or b""
            with suppress(UnreadableValue):
                checkpoint = unpack_checkpoint(data)
                if checkpoint.fingerprint not in fitting:
                    summary = pack({"position_us": position_of(checkpoint.cursor), "meanings": checkpoint.meanings})
                    await self._connection.call("SET", key_of(tag, "former"), data, "EX", KEPT_SECONDS)
                    await self._connection.call("HSET", _INDEX, tag, summary)
                    await self._connection.call("EXPIRE", _INDEX, KEPT_SECONDS)

    async def of(self, area: AreaStore) -> list[Checkpoint]:
        """Those that learned from the area's channels: its own first, and then the newest.

        There are none if the edit has rescaled one of those channels or put another in its place. The estimators
        cannot see that, and would trust what they had learned from the mistake.
        """
        summaries = dict(_readable(await self._connection.call("HGETALL", _INDEX)))
        uncovered, found = set(area.columns.phasors), []
        for tag in sorted(summaries, key=lambda tag: (tag != area.tag, -summaries[tag][0])):
            meanings = summaries[tag][1]
            columns = {column for some in meanings.values() for column in some}
            if (tag == area.tag or columns & uncovered) and (
                data := await self._connection.call("GET", key_of(tag, "former"))
            ):
                if any(set(old) - set(area.meanings.get(name, old)) for name, old in meanings.items()):
                    return []
                with suppress(UnreadableValue):
                    found += [unpack_checkpoint(data)] if columns & uncovered else []
                    uncovered -= columns
        return found


def _readable(index: dict[bytes, bytes]) -> Iterator[tuple[str, tuple[int, Meanings]]]:
    for tag, summary in index.items():
        with suppress(UnreadableValue):
            fields = unpack(summary).fields
            yield tag.decode(), (fields["position_us"], fields["meanings"])
