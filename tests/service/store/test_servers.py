"""Redis as operators run it: with replicas, Sentinels, users and a limit on memory."""

import asyncio
import logging

import pytest

from service.errors import UsageError
from service.roles.opening import opened_store
from service.roles.supervision import persistently
from service.simulator import Simulation, Wire
from service.store import Connection, StoreError
from service.store.clients import client_of, passwords_in
from tests.support.processes import PATIENCE, free_port, wait_until
from tests.support.servers import RedisServer, SentinelServer, moving_address

pytestmark = pytest.mark.anyio

SITE = Wire(Simulation("case9")).site()


@pytest.fixture
def pair(tmp_path):
    """A master and its replica."""
    with (
        RedisServer(tmp_path / "master", "--repl-diskless-sync-delay", 0) as master,
        RedisServer(tmp_path / "replica", "--replicaof", "127.0.0.1", master.port) as replica,
    ):
        wait_until(lambda: replica.client.info("replication")["master_link_status"] == "up")
        yield master, replica


async def soon(call, *arguments):
    async with asyncio.timeout(PATIENCE):
        return await persistently(call, *arguments)


async def test_after_a_failover_it_leaves_the_old_master_that_is_now_read_only(pair):
    (old, new), ports = pair, [pair[0].port]
    async with moving_address(ports) as port, opened_store(SITE, f"redis://127.0.0.1:{port}") as store:
        await store.ingest.lease.hold("us", 600)
        new.client.replicaof("NO", "ONE")
        old.client.replicaof("127.0.0.1", new.port)
        ports[0] = new.port
        with pytest.raises(StoreError, match="read only"):
            await store.webhook_lease.hold("us", 600)
        assert await store.webhook_lease.hold("us", 600)
    assert new.client.get(store.webhook_lease.key) == b"us"


async def test_it_follows_the_master_that_the_sentinels_name(pair, tmp_path):
    old, new = pair
    with SentinelServer(tmp_path / "sentinel", old, password="hush") as sentinel:
        with pytest.raises(UsageError, match="is a Sentinel"):
            await Connection.open(f"redis://:hush@127.0.0.1:{sentinel.port}")
        url = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}/grid?sentinel_password=hush"
        assert "hush" in passwords_in(url)
        async with opened_store(SITE, url) as store:
            await store.ingest.lease.hold("us", 600)
            wait_until(lambda: [one for one in sentinel.client.sentinel_slaves("grid") if one["master-port"]])
            old.kill()
            assert await soon(store.webhook_lease.hold, "us", 600)
    assert new.client.get(store.webhook_lease.key) == b"us"


@pytest.mark.parametrize("url", ["redis+sentinel://:hunter2@a:26379", "redis+sentinel://:hunter2@a:x/grid"])
def test_a_sentinel_url_that_cannot_work_is_explained(url):
    with pytest.raises(UsageError, match=r"should look like .*/MASTER$"):
        client_of(url)


async def test_it_waits_for_a_server_that_is_loading(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("service.roles.opening.CONNECT_SECONDS", 0)
    caplog.set_level(logging.INFO)
    slowly = "--key-load-delay", 2000, "--loading-process-events-interval-bytes", 1024, "--rdbcompression", "no"
    with RedisServer(tmp_path, "--appendonly", "no", "--enable-debug-command", "local", *slowly) as redis:
        redis.client.mset({f"key{number}": bytes(1024) for number in range(400)})
        reloading = redis.client.connection_pool.get_connection()
        reloading.send_command("DEBUG", "RELOAD")
        wait_until(lambda: redis.client.info("persistence")["loading"])
        async with opened_store(SITE, redis.url) as store:
            await store.check_writable()
    assert "Redis is loading its data" in caplog.text


async def test_a_full_server_costs_the_oldest_frames_and_stops_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("service.store.site_store.SHORTENING_SECONDS", 0)
    frames = Simulation("case9").run(1)
    with RedisServer(tmp_path, "--appendonly", "no") as redis:
        async with opened_store(SITE, redis.url) as store:
            redis.client.config_set("maxmemory", redis.client.info("memory")["used_memory"] + 500_000)
            for _ in range(300):
                frames.time_us[:] += 1_000_000
                await store.areas[0].window.append(frames, 0.0)
        redis.client.config_set("maxmemory", redis.client.info("memory")["used_memory"] - 100_000)
        async with opened_store(SITE, redis.url) as store:  # a start on a server that is full already
            assert await soon(store.ingest.lease.hold, "us", 600)
            kept = await store.frames(9000)
    assert 300 < len(kept) < 4500
    assert kept.time_us[-1] == frames.time_us[-1]
