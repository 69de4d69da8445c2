"""One way to speak to Redis, be it a single server or a cluster."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Self
from urllib.parse import urlsplit

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, ConnectionError, RedisClusterException, RedisError, TimeoutError

from service.errors import UsageError

START = "0-0"  # the cursor before a stream's first entry
LONGEST_BLOCK_SECONDS = 2.0
_SOCKET_TIMEOUT_SECONDS = 5.0  # longer than any blocking read
_MOST_CONNECTIONS = 10_000  # each area's reader blocks on one of its own

Word = str | bytes | int
Entry = tuple[str, bytes]  # of a stream: its id and its one value


class StoreError(Exception):
    """Redis is away, or refuses for now. The message holds no secret."""


class Connection:
    def __init__(self, client: Redis | RedisCluster) -> None:
        self._client = client
        self._execute: Callable[..., Awaitable[Any]] = client.execute_command

    @classmethod
    async def open(cls, url: str) -> Self:
        """Asks the server whether it is part of a cluster, so that the user need not say."""
        options: dict[str, Any] = {
            "protocol": 2,
            "socket_timeout": _SOCKET_TIMEOUT_SECONDS,
            "socket_connect_timeout": _SOCKET_TIMEOUT_SECONDS,
            "max_connections": _MOST_CONNECTIONS,
            "retry": Retry(NoBackoff(), 1),  # once, for a pooled connection that a restart has broken
        }
        try:
            single = cls(Redis.from_url(url, **options))
            if urlsplit(url).scheme != "unix" and not urlsplit(url).hostname:
                raise ValueError
        except ValueError:  # its message might quote the password
            raise UsageError("the Redis URL should look like redis://host:6379/0, rediss://... or unix://...") from None
        try:
            clustered = (await single.call("INFO", "cluster")).get("cluster_enabled")
        except TypeError:
            raise UsageError("the Redis URL has an unknown option after its `?`") from None
        except StoreError as error:
            await single.close()
            if isinstance(error.__cause__, AuthenticationError):
                raise UsageError("Redis refuses the user name or the password in its URL") from None
            raise
        if not clustered:
            return single
        await single.close()
        try:
            return cls(RedisCluster.from_url(url, **options))
        except (RedisClusterException, TypeError):
            raise UsageError("that Redis is a cluster; give its host and port, with no database number") from None

    async def close(self) -> None:
        await self._client.aclose()

    async def call(self, *words: Word) -> Any:
        task = asyncio.current_task()
        assert task
        cancellations = task.cancelling()
        try:
            return await self._execute(*words)
        except (ConnectionError, TimeoutError, RedisClusterException, OSError) as error:
            raise StoreError(f"Redis is away: {error}") from error
        except RedisError as error:
            raise StoreError(f"Redis refuses: {error}") from error
        finally:
            # The client sends through `asyncio.wait_for`, which before Python 3.12 can swallow a cancellation.
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError

    async def script(self, source: str, keys: list[str], *arguments: Word) -> Any:
        """Runs Lua, as one step. The keys must share a hash tag."""
        return await self.call("EVAL", source, len(keys), *keys, *arguments)

    async def entries(self, key: str, after: str, until: str = "+", count: int = 1_000_000) -> list[Entry]:
        return _entries(await self.call("XRANGE", key, f"({after}", until, "COUNT", count))

    async def last_entries(self, key: str, count: int, until: str = "+") -> list[Entry]:
        """Oldest first."""
        return _entries(await self.call("XREVRANGE", key, until, "-", "COUNT", count))[::-1]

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
