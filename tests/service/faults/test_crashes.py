"""kill -9, and what a restart finds."""

import math
import os
import random
import signal
import subprocess
import time

from service.process import usable_cores
from service.simulator import Switching
from service.store.areas import area_keys
from service.store.embedded.folder import try_lock
from tests.support.plant import Plant
from tests.support.processes import PATIENCE, Served, time_us, wait_until

KEYS = area_keys("area:1")
TRIP = [Switching(40, "L3")]


def described(alerts):
    return [(alert["kind"], alert["branch"]) for alert in alerts]


def test_a_restart_serves_the_last_jacobian_at_once_with_its_age(tmp_path):
    with Plant(tmp_path, switchings=TRIP) as plant:
        with Served(plant.site) as served:
            before = served.jacobian_at(plant.send(45))
            (alert,) = served.until(served.alerts)
            served.request("POST", f"/v1/alerts/{alert['id']}/acknowledge")
        killed_at = time.time()
        # The embedded server holds this lock for as long as it lives.
        wait_until(lambda: try_lock(tmp_path / "gridjac-data/redis.lock")).close()

        with Served(plant.site) as served:
            least_age = served.url and time.time() - killed_at
            after = served.json("/v1/jacobian")
            assert (after["time"], after["entries"]) == (before["time"], before["entries"])
            assert after["age_seconds"] >= least_age
            assert served.alerts() == [alert | {"acknowledged": True}]
            served.not_ready("s old")
            assert served.json("/v1/jacobian")["stale"]


def test_kills_at_any_moment_lose_no_alert_and_repeat_none(tmp_path, embedded):
    switchings = [Switching(40 + 10 * turn, "L3", closed=turn % 2 == 1) for turn in range(4)]
    moments, delivered = random.Random(1), []
    with Plant(tmp_path, switchings=switchings) as plant:
        for seconds in (45, 10, 10, 10):
            with Served(plant.site) as served:
                heard = served.subscribe()
                plant.send(seconds)
                wait_until(lambda: int(embedded.hget(KEYS.head, "frames") or 0) == plant.frames)
                time.sleep(moments.uniform(0, 0.1))  # the worker is somewhere among those frames
            plant.hang_up()
            delivered += heard

        with Served(plant.site) as served:
            served.jacobian_at(plant.send(1))
            alerts = served.alerts()
    assert described(alerts) == [("branch_opened", "L3"), ("branch_closed", "L3")] * 2
    assert all(delivered.count(alert) == alerts.count(alert) == 1 for alert in delivered)


def test_an_alert_that_was_saved_but_not_yet_raised_is_raised_after_the_restart(tmp_path, embedded):
    with Plant(tmp_path, switchings=TRIP, ingest={"lost_seconds": 600}) as plant:  # so that ingest raises nothing
        with Served(plant.site) as served:
            served.jacobian_at(plant.send(39))
            embedded.set("gridjac:{site}:alerts", "not a stream")  # so the worker cannot add to the log
            plant.send(2)
            served.until(lambda: b"branch_opened" in (embedded.get(KEYS.raised) or b""))
            served.freeze()
            embedded.delete("gridjac:{site}:alerts")
        with Served(plant.site) as served:
            assert described(served.until(served.alerts)) == [("branch_opened", "L3")]


def test_a_corrupt_checkpoint_is_learned_again_from_the_window(tmp_path, embedded):
    with Plant(tmp_path, switchings=TRIP) as plant:
        with Served(plant.site) as served:
            served.jacobian_at(plant.send(45))
            alerts = served.until(served.alerts)
            served.until(lambda: embedded.exists(KEYS.checkpoint))
            served.freeze()
            embedded.setrange(KEYS.checkpoint, 500, "damage")
        plant.hang_up()
        with Served(plant.site) as served:
            served.logged("its checksum is wrong")
            assert time_us(served.json("/v1/jacobian")) == plant.newest_us
            assert set(served.jacobian_at(plant.send(1))["row_status"]) == {"good"}
            assert served.alerts() == alerts


def test_a_second_service_on_one_data_folder_is_refused(tmp_path):
    with Plant(tmp_path, "case9") as plant, Served(plant.site) as first:
        first.jacobian_at(plant.send(5))
        with Served(plant.site) as second:
            assert second.process.wait(PATIENCE) == 1
            assert second.log.startswith("gridjac: another gridjac is using the data folder")
        assert time_us(first.jacobian_at(plant.send(1))) == plant.newest_us


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


def test_workers_share_the_areas_in_processes_that_are_restarted_and_die_with_the_service(tmp_path):
    with Plant(tmp_path, "case39", estimator={"area_buses": 4}) as plant, Served(plant.site) as served:
        served.jacobian_at(plant.send(3))
        first = served.workers()
        assert len(first) == min(usable_cores(), math.ceil(served.logged("serving")["areas"] / 8))
        os.kill(first[0], signal.SIGKILL)
        assert served.logged("starting it again")["exit_code"] == -signal.SIGKILL
        served.jacobian_at(plant.send(1))
        workers = served.until(lambda: len(found := served.workers()) == len(first) and found)
    wait_until(lambda: not any(map(is_alive, workers)))
