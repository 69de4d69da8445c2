"""Who does a job that only one process may do."""

from dataclasses import dataclass

from service.store.connection import Connection

# Opens a script whose first key is a lease and whose first argument is the one who asks.
UNLESS_ANOTHER_HOLDS = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
"""
_HOLD = UNLESS_ANOTHER_HOLDS + "redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) return 1"
_RELEASE = UNLESS_ANOTHER_HOLDS + "return redis.call('DEL', KEYS[1])"
_REPORT = """
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
return redis.call('ZCARD', KEYS[1])
"""


@dataclass(frozen=True)
class Lease:
    """A lock in Redis that lapses unless its holder renews it."""

    connection: Connection
    key: str

    async def hold(self, owner: str, seconds: float) -> bool:
        """Takes the lease if it is free, or renews it. False if it is another's."""
        return bool(await self.connection.script(_HOLD, [self.key], owner, round(1000 * seconds)))

    async def release(self, owner: str) -> None:
        await self.connection.script(_RELEASE, [self.key], owner)

    async def is_held(self) -> bool:
        return bool(await self.connection.call("EXISTS", self.key))


@dataclass(frozen=True)
class WorkerRegistry:
    """The processes that share some jobs. Like a lease, membership lapses by Redis's clock."""

    connection: Connection
    key: str

    async def report(self, member: str, seconds: float) -> int:
        """Joins or stays, and returns how many members there are."""
        return int(await self.connection.script(_REPORT, [self.key], member, round(1000 * seconds)))

    async def leave(self, member: str) -> None:
        await self.connection.call("ZREM", self.key, member)
