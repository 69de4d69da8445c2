"""Redis dies, is away, or cannot write."""

import os
import resource
import signal

import pytest

from service.simulator import Switching
from tests.support.plant import Plant
from tests.support.processes import Served, time_us
from tests.support.servers import RedisServer

LIMITED_USER = "gridjac", "on", ">secret", "~gridjac:*", "+@all", "-@dangerous"


def assert_nothing_lost(served, plant):
    served.jacobian_at(plant.newest_us)
    assert served.metric("window_frames_total") == plant.frames
    assert served.metric("frames_shed_total") == 0


def becomes_ready(served, plant):
    """Frames keep coming, so that the Jacobian is fresh."""
    return served.until(lambda: served.jacobian_at(plant.send(0.1)) and served.get("/readyz").is_success)


def test_thirty_seconds_of_frames_wait_for_redis_to_come_back(tmp_path):
    with (
        RedisServer(tmp_path / "redis", "--user", *LIMITED_USER) as redis,
        Plant(tmp_path, switchings=[Switching(50, "L3")]) as plant,
        Served(plant.site, "--redis", redis.url.replace("//", "//gridjac:secret@")) as served,
    ):
        before = served.jacobian_at(plant.send(40))
        heard = served.subscribe()
        redis.kill()
        plant.send(30)
        served.not_ready("Redis is away")
        assert served.get("/healthz").is_success
        served.until(lambda: served.json("/v1/jacobian")["stale"])  # by when every lease has lapsed
        assert served.json("/v1/jacobian")["entries"] == before["entries"]

        redis.start()
        assert_nothing_lost(served, plant)
        assert [alert["branch"] for alert in served.until(lambda: heard)] == ["L3"]
        becomes_ready(served, plant)


def test_past_the_buffers_bound_the_oldest_frames_are_dropped_and_counted(tmp_path):
    with (
        RedisServer(tmp_path / "redis", "--appendonly", "no") as redis,
        Plant(tmp_path, "case9", ingest={"buffer_megabytes": 0.05, "lost_seconds": 600}) as plant,
        Served(plant.site, "--redis", redis.url) as served,
    ):
        served.jacobian_at(plant.send(10))
        redis.kill()  # and it comes back empty
        plant.send(30)
        served.logged("the buffer is full")
        assert served.metric("store_up") == 0
        assert served.metric("buffer_bytes") > 0 < served.metric("buffer_dropped_frames_total")
        redis.start()
        served.jacobian_at(plant.newest_us)
        kept = served.metric("window_frames_total")
        assert kept >= 270
        served.until(lambda: served.metric("buffer_dropped_frames_total") == 900 - kept > 0)


def test_the_embedded_server_is_started_again_if_it_dies(tmp_path, embedded):
    with Plant(tmp_path, switchings=[Switching(40, "L3")]) as plant, Served(plant.site) as served:
        served.jacobian_at(plant.send(45))
        alerts = served.until(served.alerts)
        os.kill(embedded.info()["process_id"], signal.SIGKILL)
        plant.send(5)
        assert_nothing_lost(served, plant)
        assert served.alerts() == alerts


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="a limit on file size stands in for the full disk")
def test_a_full_disk_is_reported_and_ridden_out(tmp_path, embedded):
    with Plant(tmp_path, "case9") as plant, Served(plant.site) as served:
        before_us = time_us(served.jacobian_at(plant.send(10)))
        server = embedded.info()["process_id"]
        _, unlimited = resource.prlimit(server, resource.RLIMIT_FSIZE)
        resource.prlimit(server, resource.RLIMIT_FSIZE, (1, unlimited))
        served.not_ready("Errors writing to the AOF file")
        plant.send(10)
        assert time_us(served.json("/v1/jacobian")) == before_us
        assert served.alerts() == []

        resource.prlimit(server, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert_nothing_lost(served, plant)
        becomes_ready(served, plant)
