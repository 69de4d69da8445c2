"""The stability margin's recent history, so that its trend outlasts the API's process."""

from contextlib import suppress

from service.store.connection import Connection, key_of
from service.store.packing import UnreadableValue, pack, unpack

MOST_MARGINS = 900
KEPT_SECONDS = 86_400  # after the last one

Margin = tuple[int, float]  # a frame's time in microseconds, and the smallest singular value then

_ADD = """
redis.call('RPUSH', KEYS[1], ARGV[1])
redis.call('LTRIM', KEYS[1], -ARGV[2], -1)
redis.call('EXPIRE', KEYS[1], ARGV[3])
"""


class MarginLog:
    """The stability margin's recent values in Redis."""

    def __init__(self, connection: Connection, fingerprint: str) -> None:
        """Each site's `fingerprint` has a log of its own, since the margins of two grids do not compare."""
        self._connection, self._key = connection, key_of("site", f"margins-{fingerprint}")

    async def add(self, margin: Margin) -> None:
        await self._connection.script(_ADD, [self._key], pack({"margin": margin}), MOST_MARGINS, KEPT_SECONDS)

    async def read(self) -> list[Margin]:
        margins = []
        for value in await self._connection.call("LRANGE", self._key, 0, -1):
            with suppress(UnreadableValue):
                time_us, smallest = unpack(value).fields["margin"]
                margins.append((time_us, smallest))
        return sorted(margins)
