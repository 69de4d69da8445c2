"""The roles apart, on a three-node Redis Cluster."""

from contextlib import ExitStack

import numpy as np

from service.simulator import Switching
from tests.support.plant import Plant
from tests.support.processes import Served
from tests.support.servers import RedisServer, cluster

SWITCHINGS = [Switching(60, "L3"), Switching(70, "L3", closed=True), Switching(80, "L26")]


def plant_in(folder):
    folder.mkdir()
    return Plant(folder, "case39", switchings=SWITCHINGS, estimator={"area_buses": 8})


def all_alerts(served):
    served.until(lambda: len(served.alerts()) >= len(SWITCHINGS))
    return sorted(served.alerts(), key=lambda alert: alert["time"])


def test_roles_apart_with_a_worker_killed_give_what_one_process_gives(tmp_path):
    with plant_in(tmp_path / "together") as plant, Served(plant.site) as served:
        expected, expected_alerts = served.jacobian_at(plant.send(85)), all_alerts(served)
    assert [alert["branch"] for alert in expected_alerts] == ["L3", "L3", "L26"]

    with cluster(tmp_path) as nodes, plant_in(tmp_path / "apart") as plant, ExitStack() as stack:
        api, doomed, survivor, ingest = (
            stack.enter_context(Served(plant.site, "--role", role, "--redis", node.url))
            for role, node in zip(("api", "worker", "worker", "ingest"), nodes * 2)
        )
        areas = api.logged("serving")["areas"]
        api.until(lambda: doomed.areas_held() + survivor.areas_held() == areas)
        api.jacobian_at(plant.send(65))
        assert sum(bool(node.client.keys("*:window")) for node in nodes) > 1

        doomed.kill()
        jacobian = api.jacobian_at(plant.send(20))
        survivor.until(lambda: survivor.areas_held() == areas)
        assert all_alerts(api) == expected_alerts
        assert ingest.stop() == survivor.stop() == 0
        api.not_ready("no ingest role is running")
        api.not_ready(f"no worker runs {areas} of the {areas} areas")

    ours, theirs = jacobian["entries"], expected["entries"]
    assert (ours["row"], ours["column"]) == (theirs["row"], theirs["column"])
    assert np.all(abs(np.subtract(ours["value"], theirs["value"])) <= theirs["stderr"])


def test_a_standby_ingest_takes_over(tmp_path):
    with (
        RedisServer(tmp_path / "redis") as redis,
        Plant(tmp_path, "case9") as plant,
        Served(plant.site, "--redis", redis.url, "--role", "ingest") as first,
    ):
        plant.send(10)
        with Served(plant.site, "--redis", redis.url) as second:
            second.logged("standing by")
            second.jacobian_at(plant.newest_us)
            assert first.stop() == 0
            second.jacobian_at(plant.send(5))
            assert second.metric("window_frames_total") == plant.frames
