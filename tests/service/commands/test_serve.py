import asyncio
import json
import re
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from service.errors import UsageError
from service.roles.service import running
from service.roles.web import Tls
from service.simulator import Simulation, Switching, Wire
from tests.support.plant import Plant
from tests.support.processes import PATIENCE, Served, free_port, time_us
from tests.support.servers import RedisServer, certificate, tls_tunnel

MANUAL = (Path(__file__).parents[3] / "docs/operations.md").read_text()


def test_from_the_wire_to_a_subscriber_and_a_recording(tmp_path):
    with (
        Plant(tmp_path, switchings=[Switching(40, "L3")]) as plant,
        Served(plant.site, "--record", "recorded") as served,
    ):
        served.not_ready("no frames are arriving")
        heard = served.subscribe()
        jacobian = served.jacobian_at(plant.send(45))
        served.until(lambda: heard)
        assert [(alert["kind"], alert["branch"]) for alert in heard] == [("branch_opened", "L3")]
        assert served.alerts() == heard
        assert served.url.startswith("http://127.0.0.1:")
        assert served.stop() == 0  # with the subscriber still there
        assert not [record for record in served.records() if record["level"] == "error"]

    (recording,) = (tmp_path / "recorded").iterdir()
    replay = [sys.executable, "-m", "service", "replay", plant.site, recording, "--json"]
    replayed = json.loads(subprocess.run(replay, capture_output=True, check=True).stdout)
    assert replayed["alerts"] == heard
    assert replayed["jacobian"]["entries"]["value"] == pytest.approx(jacobian["entries"]["value"], abs=1e-2)


def test_frames_are_posted_to_one_process_and_estimated_in_another_as_the_manual_says(tmp_path_factory):
    folder = tmp_path_factory.mktemp("short")  # a socket's path has a limit
    site = folder / "site.toml"
    site.write_text(Wire(Simulation("case9")).site_file(ingest={"accept_posted_frames": True}))
    (command,) = re.findall(r"gridjac serve site.toml (.*unix://.*)", MANUAL)
    with Served(site, "--role", "ingest", "--role", "api") as served:
        served.not_ready("no worker runs 1 of the 1 areas")
        with Served(site, *command.replace("$PWD", str(folder)).split()):
            frames = [{"time": frame / 30, "phasors": {"BUS1/V": [2e5, 0]}} for frame in range(90)]
            served.request("POST", "/v1/frames", json={"frames": frames}).raise_for_status()
            served.jacobian_at(1_000_000)
            served.until(lambda: served.metric("window_frames_total") == 90)
            assert all(served.metric(name) is not None for name in re.findall(r"`gridjac_(\w+)`", MANUAL))


def test_a_backlog_far_longer_than_the_window_and_the_buffer_loses_nothing(tmp_path):
    keys = {"window": {"seconds": 60}, "ingest": {"buffer_megabytes": 0.1}}
    with Plant(tmp_path, "case9", **keys) as plant, Served(plant.site) as served:
        served.jacobian_at(plant.send(200))
        assert served.metric("window_frames_total") == plant.frames
        assert served.metric("frames_shed_total") == served.metric("buffer_dropped_frames_total") == 0
        served.process.send_signal(signal.SIGINT)
        assert served.process.wait(PATIENCE) == 0


def test_with_tls_on_both_sides_no_secret_is_shown(tmp_path):
    cert, key = certificate(tmp_path)
    with (
        RedisServer(tmp_path / "redis", password="p@ss/word") as redis,
        tls_tunnel(redis.port, cert, key) as port,
        Plant(tmp_path, "case9") as plant,
        Served(
            plant.site,
            *("--tls-cert", cert, "--tls-key", key),
            env={
                "GRIDJAC_REDIS": f"rediss://:p%40ss%2Fword@127.0.0.1:{port}?ssl_ca_certs={cert}",
                "GRIDJAC_TOKEN": "open-sesame",
            },
            verify=ssl.create_default_context(cafile=cert),
            headers={"Authorization": "Bearer open-sesame"},
        ) as served,
    ):
        assert served.url.startswith("https://")
        assert time_us(served.jacobian_at(plant.send(10))) == plant.newest_us
        assert served.get("/v1/jacobian", headers={"Authorization": ""}).status_code == 401
        redis.kill()
        served.not_ready("Redis is away")
        served.logged("Redis is away")
        shown = served.get("/readyz").text + served.get("/v1/alerts").text
        assert served.stop() == 0
        assert not any(secret in shown + served.log for secret in ("p@ss", "p%40ss", "open-sesame"))
        assert not (tmp_path / "gridjac-data").exists()


def refusal(tmp_path, urls=None, **options):
    site = Wire(Simulation("case9")).site([f"tcp://127.0.0.1:{free_port()}"] if urls is None else urls)

    async def start():
        async with running(site, data_dir=tmp_path / "data", **{"port": 0} | options):
            pass

    with pytest.raises(UsageError) as raised:
        asyncio.run(start())
    return str(raised.value)


def test_it_will_not_listen_beyond_loopback_with_no_token(tmp_path):
    assert "set GRIDJAC_TOKEN, or pass --insecure" in refusal(tmp_path, host="0.0.0.0")


def test_a_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"127.0.0.1:{port}: address already in use" in refusal(tmp_path, port=port)


def test_a_site_with_no_source_is_refused(tmp_path):
    assert "add a [[source]]" in refusal(tmp_path, urls=[])


def test_bad_tls_files_are_named(tmp_path):
    cert, _ = certificate(tmp_path)
    assert "PEM certificate and its key" in refusal(tmp_path, tls=Tls(cert))
    assert "absent.pem: No such file" in refusal(tmp_path, tls=Tls(cert, tmp_path / "absent.pem"))


def test_a_redis_that_cannot_be_used_is_explained_without_its_password(tmp_path, monkeypatch):
    monkeypatch.setattr("service.roles.opening.CONNECT_SECONDS", 0)
    with RedisServer(tmp_path / "redis", password="right") as redis:
        address = f"127.0.0.1:{redis.port}"
        assert "refuses the user name or the password" in refusal(tmp_path, redis_url=f"redis://:hunter2@{address}")
        redis.client.set("gridjac:{site}:format", 2)
        assert "upgrade gridjac" in refusal(tmp_path, redis_url=f"redis://:right@{address}")
    for url, words in ((f"redis://:hunter2@{address}", "Redis is away"), (f"hunter2@{address}", "should look like")):
        message = refusal(tmp_path, redis_url=url)
        assert words in message
        assert "hunter2" not in message
