"""docs/api.md and examples/subscriber.py, against the whole service fed through `POST /v1/frames`."""

import asyncio
import json
import os
import re
import runpy
import shutil
import subprocess
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from service.api import Tokens
from service.api.routes.jacobian import LiveJacobian
from service.delivery.webhooks import signature
from service.documents.alerts import Alert
from service.documents.base import iso_time
from service.roles.service import running
from service.simulator import Simulation, Switching, Wire
from service.site import Webhook
from tests.support.api import Client, alert
from tests.support.processes import PATIENCE, wait_until

ROOT = Path(__file__).parents[3]
MANUAL = (ROOT / "docs/api.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def posted(site, frames):
    volts = np.array([site.buses[meter.bus].base_kv * 1e3 / 3**0.5 for meter in site.meters])
    base = np.where([meter.role == "voltage" for meter in site.meters], volts, site.base_mva * 1e6 / (3 * volts))
    names = [meter.phasor.name for meter in site.meters]
    polar = np.stack([abs(frames.phasors) * base, np.angle(frames.phasors, deg=True)], axis=2).tolist()
    return [{"time": iso_time(at), "phasors": dict(zip(names, row))} for at, row in zip(frames.time_us, polar)]


@pytest.fixture(scope="module")
def service(loop, tmp_path_factory):
    simulation = Simulation("case9", seed=2, wander=0.05, switchings=[Switching(30, "L5")])
    site = Wire(simulation).site(ingest={"accept_posted_frames": True, "lost_seconds": 600}, metrics={"branches": True})
    urls = []

    async def run():
        async with running(site, data_dir=tmp_path_factory.mktemp("data"), port=0) as service:
            urls.append(service.url)
            await asyncio.Event().wait()

    with loop.running(run()), Client(base_url=wait_until(lambda: urls)[0], trust_env=False, timeout=PATIENCE) as client:
        for _ in range(4):
            frames = posted(site, simulation.run(9))
            client.post("/v1/frames", json={"frames": frames}).raise_for_status()
        wait_until(lambda: client.get("/v1/jacobian").json().get("time") == frames[-1]["time"])
        yield client


def test_posted_frames_give_an_alert_and_a_healthy_source(service):
    assert [(found["kind"], found["branch"]) for found in service.json("/v1/alerts")["alerts"]] == [
        ("branch_opened", "L5")
    ]
    source = wait_until(lambda: [one for one in service.json("/v1/sources")["sources"] if one["frames"] >= 1080])[0]
    assert (source["name"], source["state"], source["completeness"]) == ("posted", "receiving", 1)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_every_curl_succeeds(service, tmp_path):
    script = "".join(blocks("sh")).replace("localhost:8000", str(service.base_url)).replace("curl -s", "curl -sSf")
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"no_proxy": "*"}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "jacobian.npz").exists() and done.stdout.endswith(b'{"frames":1}')


def test_the_grafana_dashboard_asks_only_for_what_is_served(service):
    asked = set(re.findall(r"gridjac_\w+", str(json.loads((ROOT / "examples/grafana.json").read_text()))))
    assert asked
    wait_until(lambda: asked <= set(re.findall(r"# TYPE (\w+)", service.get("/metrics").text)))


def test_the_table_names_every_route(service):
    listed = set(re.findall(r"`(?:GET |POST )?(/[\w/{}-]+)`", MANUAL))
    assert listed == {*service.json("/openapi.json")["paths"], "/docs"}


def test_the_documents_shown_have_the_fields_that_are_served():
    for model, text in zip((LiveJacobian, Alert), blocks("json"), strict=True):
        assert model.model_validate_json(text).model_dump(mode="json") == json.loads(text)
    assert Webhook.model_validate(tomllib.loads(*blocks("toml"))["webhook"][0]).secret_env


def test_the_signature_check_that_is_shown():
    names, now = {}, str(int(time.time()))
    exec(*blocks("python"), names)
    headers = {"Gridjac-Timestamp": now, "Gridjac-Signature": signature("secret", now, b"{}")}
    assert names["is_from_gridjac"](headers, b"{}", b"secret")
    assert not names["is_from_gridjac"](headers, b"{ }", b"secret")


def test_the_subscriber_resumes_after_a_break(serve, loop, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    api = serve(Tokens(read="token"))
    subscribe = runpy.run_path(str(ROOT / "examples/subscriber.py"))["alerts"]
    subscribe.__globals__["SILENCE_SECONDS"] = 0.5
    alerts = subscribe(str(api.base_url), "0", "token")
    loop.call(api.backend.alerts.add([alert(0)]))
    assert next(alerts)["id"] == "a0"

    async def after_it_has_given_up():
        await asyncio.sleep(0.8)
        await api.backend.alerts.add([alert(1)])

    with loop.running(after_it_has_given_up()):
        assert next(alerts)["id"] == "a1"
    alerts.close()
