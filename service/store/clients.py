"""From a Redis URL to a client."""

from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException

from service.errors import UsageError

SENTINEL_PORT = 26379
_SOCKET_TIMEOUT_SECONDS = 5.0  # longer than any blocking read
_SENTINEL_TIMEOUT_SECONDS = 1.0  # then the next one is asked
_MOST_CONNECTIONS = 10_000  # each area's reader blocks on one of its own
_SENTINEL_FORM = "redis+sentinel://host:26379,host:26379/MASTER"


def client_of(url: str) -> Redis:
    """Of one server, or of whichever is the master by the Sentinels that the URL names. It connects when it is used."""
    try:
        parts = urlsplit(url)
        if parts.scheme.endswith("+sentinel"):
            return _through_sentinels(url)
        if parts.scheme != "unix" and not parts.hostname:
            raise ValueError
        client: Redis = Redis.from_url(url, **_options())
    except ValueError:  # its message might quote the password
        forms = f"redis://host:6379/0, rediss://..., unix://... or {_SENTINEL_FORM}"
        raise UsageError(f"the Redis URL should look like {forms}") from None
    return client


def cluster_client_of(url: str) -> RedisCluster:
    try:
        return RedisCluster.from_url(url, **_options())
    except (RedisClusterException, TypeError):
        raise UsageError("that Redis is a cluster; give its host and port, with no database number") from None


def sentinel_refusal() -> UsageError:
    return UsageError(f"that Redis is a Sentinel; write {_SENTINEL_FORM}, with the name of the master")


def passwords_in(url: str) -> list[str]:
    """Both as written and as meant, so that logs can hide them."""
    credentials = url.partition("://")[2].rpartition("@")[0]
    options = (option.partition("=") for option in url.rpartition("?")[2].split("&"))
    written = [credentials.partition(":")[2], *(value for name, _, value in options if name.endswith("password"))]
    return [*written, *map(unquote, written)]


def _options() -> dict[str, Any]:
    return {
        "protocol": 2,
        "socket_timeout": _SOCKET_TIMEOUT_SECONDS,
        "socket_connect_timeout": _SOCKET_TIMEOUT_SECONDS,
        "max_connections": _MOST_CONNECTIONS,
        "retry": Retry(NoBackoff(), 1),  # once, for a pooled connection that a restart has broken
    }


def _through_sentinels(url: str) -> Redis:
    """redis[s]+sentinel://[user:password@]host[:port],.../master[/database][?sentinel_password=...&...]"""
    parts = urlsplit(url)
    credentials, at, hosts = parts.netloc.rpartition("@")
    master, _, database = parts.path.strip("/").partition("/")
    addresses = [
        (one.hostname or "", one.port or SENTINEL_PORT) for host in hosts.split(",") if (one := urlsplit(f"//{host}"))
    ]
    if not (master and all(host for host, _ in addresses) and (database or "0").isdecimal()):
        raise ValueError
    query = dict(parse_qsl(parts.query))
    theirs: dict[str, Any] = {name: query.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    scheme = parts.scheme.removesuffix("+sentinel")
    ours: dict[str, Any] = dict(parse_url(f"{scheme}://{credentials}{at}master/{database}?{urlencode(query)}"))
    del ours["host"]
    ours["ssl"] = bool(ours.pop("connection_class", None))
    theirs |= {name: value for name, value in ours.items() if name.startswith("ssl")}
    theirs |= {"protocol": 2, "socket_timeout": _SENTINEL_TIMEOUT_SECONDS, "retry": Retry(NoBackoff(), 0)}
    sentinels = Sentinel(addresses, sentinel_kwargs=theirs | {"socket_connect_timeout": _SENTINEL_TIMEOUT_SECONDS})
    client: Redis = sentinels.master_for(unquote(master), **_options() | ours)
    return client
