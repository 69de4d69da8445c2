"""One way to speak to Redis, be it a single server, a master under Sentinel or a cluster."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, Self

from redis.asyncio import Redis, RedisCluster, SentinelConnectionPool
from redis.exceptions import (
    AuthenticationError,
    BusyLoadingError,
    ConnectionError,
    MasterDownError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    ResponseError,
    TimeoutError,
)

from service.errors import UsageError
from service.store.clients import client_of, cluster_client_of, sentinel_refusal

START = "0-0"  # the cursor before a stream's first entry
LONGEST_BLOCK_SECONDS = 2.0

Word = str | bytes | int
Entry = tuple[str, bytes]  # of a stream: its id and its one value


class StoreError(Exception):
    """The error for when Redis is away, or refuses for now. The message holds no secret."""


class StoreLoading(StoreError):
    """The error for when Redis has just started, and is still reading its data."""


class Connection:
    """A connection to Redis, whose faults are raised as StoreError."""

    def __init__(self, client: Redis | RedisCluster) -> None:
        self._client = client
        self._execute: Callable[..., Awaitable[Any]] = client.execute_command
        self.make_room: Callable[[], Awaitable[bool]] | None = None  # for when Redis is full; says if it freed any

    @classmethod
    async def open(cls, url: str) -> Self:
        """Asks the server whether it is part of a cluster, so that the user need not say."""
        single = cls(client_of(url))
        try:
            mode = await single._mode()
        except TypeError:
            raise UsageError("the Redis URL has an unknown option after its `?`") from None
        except StoreError as error:
            await single.close()
            if isinstance(error.__cause__, AuthenticationError):
                raise UsageError("Redis refuses the user name or the password in its URL") from None
            raise
        if mode not in (b"cluster", b"sentinel"):
            return single
        await single.close()
        if mode == b"sentinel":
            raise sentinel_refusal()
        return cls(cluster_client_of(url))

    async def close(self) -> None:
        await self._client.aclose()
        if isinstance(self._client, Redis) and isinstance(pool := self._client.connection_pool, SentinelConnectionPool):
            await asyncio.gather(*(sentinel.aclose() for sentinel in pool.sentinel_manager.sentinels))

    async def call(self, *words: Word) -> Any:
        while True:
            try:
                return await self._call(*words)
            except StoreError as error:
                if not (isinstance(error.__cause__, OutOfMemoryError) and self.make_room and await self.make_room()):
                    raise

    async def _call(self, *words: Word) -> Any:
        task = asyncio.current_task()
        assert task
        cancellations = task.cancelling()
        try:
            return await self._execute(*words)
        except BusyLoadingError as error:
            raise StoreLoading("Redis is loading its data") from error
        except (ConnectionError, TimeoutError, RedisClusterException, OSError) as error:
            raise StoreError(f"Redis is away: {error}") from error
        except RedisError as error:
            if isinstance(error, ReadOnlyError | MasterDownError) and isinstance(self._client, Redis):
                # After a failover the address leads to the new master, and our connections still lead to the old.
                with suppress(RedisError, OSError):
                    await self._client.connection_pool.disconnect(inuse_connections=False)
            raise StoreError(f"Redis refuses: {error}") from error
        finally:
            # The client sends through `asyncio.wait_for`, which before Python 3.12 can swallow a cancellation.
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError

    async def _mode(self) -> bytes:
        """By HELLO, which every user may say. INFO counts as a dangerous command, so it is only for proxies."""
        try:
            reply = await self.call("HELLO")
        except StoreError as error:
            if not isinstance(error.__cause__, ResponseError):
                raise
            return b"cluster" if (await self.call("INFO", "cluster")).get("cluster_enabled") else b"standalone"
        return bytes(dict(zip(reply[::2], reply[1::2])).get(b"mode", b"standalone"))

    async def script(self, source: str, keys: list[str], *arguments: Word) -> Any:
        """Runs Lua, as one step. The keys must share a hash tag."""
        return await self.call("EVAL", source, len(keys), *keys, *arguments)

    async def entries(self, key: str, after: str, until: str = "+", count: int = 1_000_000) -> list[Entry]:
        return _entries(await self.call("XRANGE", key, f"({after}", until, "COUNT", count))

    async def last_entries(self, key: str, count: int, until: str = "+", since: str = "-") -> list[Entry]:
        """Oldest first."""
        return _entries(await self.call("XREVRANGE", key, until, since, "COUNT", count))[::-1]

    async def wait_for_entries(
        self, key: str, after: str, count: int, seconds: float = LONGEST_BLOCK_SECONDS
    ) -> list[Entry]:
        """Answers as soon as there are any, or with none after `seconds`, or `LONGEST_BLOCK_SECONDS` if sooner."""
        block = max(1, round(1000 * min(seconds, LONGEST_BLOCK_SECONDS)))  # 0 would be for ever
        streams = await self.call("XREAD", "COUNT", count, "BLOCK", block, "STREAMS", key, after)
        return _entries(streams[0][1]) if streams else []


def key_of(tag: str, name: str) -> str:
    """A cluster keeps the keys of one tag on one node."""
    return f"gridjac:{{{tag}}}:{name}"


def _entries(reply: list[tuple[bytes, dict[bytes, bytes]]]) -> list[Entry]:
    return [(entry_id.decode(), fields[b"value"]) for entry_id, fields in reply]
