"""The past, through a real worker, Redis and API. L5 opens at 30.5 s; from 36 to 50 s there are no frames."""

import numpy as np
import pytest

from service.replay.playback import Playback
from service.simulator import Simulation, Switching, Wire
from service.store import Store
from tests.support.api import Loop
from tests.support.history import at, estimate, stored_and_served
from tests.support.processes import wait_until


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    with Loop(tmp_path_factory.mktemp("redis")) as loop:
        yield loop


@pytest.fixture(scope="module")
def api(loop):
    simulation = Simulation("case9", seed=2, wander=0.05, switchings=[Switching(30.5, "L5")])
    with stored_and_served(loop, Wire(simulation).site()) as api:
        api.frames = simulation.run(29)
        estimate(loop, api.store, api.frames, simulation.run(7))
        simulation.run(14)
        estimate(loop, Store(loop.connection, api.store.site), simulation.run(5))  # as after a restart
        api.alert = api.json("/v1/alerts", kind="branch_opened")["alerts"][0]
        yield api


def dense(document):
    matrix, entries = np.zeros((len(document["rows"]),) * 2), document["entries"]
    matrix[entries["row"], entries["column"]] = entries["value"]
    return matrix


def open_at(api, second):
    return [branch["id"] for branch in api.json("/v1/branches", at=at(second))["branches"] if not branch["in_service"]]


def test_the_last_estimate_at_or_before_a_time_is_given(api):
    assert api.json("/v1/jacobian", at=at(25))["time"] == at(25)
    then = api.json("/v1/jacobian", at=at(25.75))
    assert (then["time"], then["age_seconds"], then["stale"]) == (at(25), 0.75, False)
    assert set(then["row_status"]) == {"good"}
    assert api.json("/v1/jacobian/5", at=at(25.75))["rows"] == ["P:5", "Q:5"]
    assert api.json("/v1/stability", at=at(25))["min_singular_value"] == pytest.approx(
        np.linalg.svd(dense(then), compute_uv=False)[-1], rel=1e-3
    )


def test_the_topology_is_that_of_the_very_time_even_before_the_switching_was_decided(api):
    assert api.alert["time"] == at(30.5) < api.alert["detected_at"]
    assert (open_at(api, 30.49), open_at(api, 30.5), open_at(api, 33)) == ([], ["L5"], ["L5"])
    before, onset, after = (api.json("/v1/jacobian", at=at(second)) for second in (30.49, 30.5, 33))
    assert before["time"] == onset["time"] == at(30)
    assert ((dense(onset) != 0) == (dense(after) != 0)).all()
    assert np.linalg.norm(dense(onset) - dense(after)) < 0.3 * np.linalg.norm(dense(before) - dense(after))
    weak = {row[2:] for row, status in zip(onset["rows"], onset["row_status"]) if status == "weak"}
    assert weak == set(api.alert["buses"])


def test_a_gap_across_a_restart_shows_as_a_gap(api):
    gaps = [{"since": at(36 - 1 / 30), "until": at(50)}]
    history = api.json("/v1/history")
    assert (history["until"], history["gaps"], history["bytes"] > 0) == (at(54), gaps, True)
    assert api.json("/v1/branches/L5/history")["gaps"] == api.json("/v1/stability/history")["gaps"] == gaps
    answers = [api.json("/v1/jacobian", at=at(second)) for second in (45, 50, 500)]
    assert [(one["time"], one["stale"]) for one in answers] == [(at(35), True), (at(50), False), (at(54), True)]


def test_a_branchs_trend_has_its_switching_and_a_backlog_leaves_a_point_a_second(api):
    points = api.json("/v1/branches/L5/history", since=at(28), until=at(32))["points"]
    assert {at(second) for second in range(28, 33)} <= {point["time"] for point in points}
    assert [point["in_service"] for point in points] == [point["time"] < api.alert["detected_at"] for point in points]
    assert points[0]["x"] == pytest.approx(0.1008, rel=0.05)
    assert len(api.json("/v1/branches/L5/history", limit=10)["points"]) <= 10


def test_the_margins_history_is_worked_out_for_the_frames_own_times(api):
    def margins():
        points = api.json("/v1/stability/history", since=at(20))["points"]
        return points if points and points[-1]["time"] >= at(50) else None

    points = wait_until(margins)
    assert len(points) >= 6 and points[-1]["min_singular_value"] < points[0]["min_singular_value"]
    then = api.json("/v1/stability", at=points[0]["time"])
    assert points[0]["min_singular_value"] == pytest.approx(then["min_singular_value"])


def test_an_alerts_evidence_has_the_flow_that_the_history_has(api):
    evidence = api.json(f"/v1/alerts/{api.alert['id']}")["evidence"]
    before = api.json("/v1/branches/L5/history", until=at(30))["points"][-1]
    assert (evidence["p_mw_before"], evidence["p_mw_after"]) == pytest.approx((before["p_mw"], 0), rel=0.15, abs=0.5)
    assert evidence["log_odds"] > 0


def test_an_alert_has_a_trace_that_replay_reads(api, tmp_path):
    trace = api.json(f"/v1/alerts/{api.alert['id']}")["evidence"]["trace"]
    assert (trace["time"][0], trace["time"][-1], len(trace["time"])) == (at(25), at(33 - 1 / 30), 240)
    assert [channel["place"] for channel in trace["channels"]] == [
        f"the {role} of bus {bus!r}" for bus in api.alert["buses"] for role in ("voltage", "injection")
    ]
    path = tmp_path / "trace.csv"
    path.write_bytes(api.get(f"/v1/alerts/{api.alert['id']}/trace").raise_for_status().content)
    read = np.vstack([frames.phasors for frames, _ in Playback(api.store.site, [path])])
    assert len(read) == 240
    assert read[:120] == pytest.approx(api.frames.phasors[750:], abs=1e-5)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/v1/jacobian?at=2020-01-01", 404, "it begins at 2026-01-01T00:00:"),
        ("/v1/branches?at=0001-01-01T00:00:00%2B12:00", 404, "it begins at"),
        ("/v1/branches?at=yesterday", 422, "query.at: should be a time"),
        ("/v1/branches/L55/history", 404, "no branch 'L55'"),
        ("/v1/branches/L5/history?since=2027-01-01&until=2026-01-01", 422, "later than"),
        ("/v1/stability/history?limit=2001", 422, "2000"),
        ("/v1/alerts/nothing", 404, "no alert"),
    ],
)
def test_what_cannot_be_answered_is_told_why(api, path, status, words):
    refused = api.get(path)
    assert (refused.status_code, words in refused.text) == (status, True), refused.text


def test_an_edit_of_the_site_file_keeps_the_trends_and_gives_no_estimate_of_another_grid(api, loop):
    keys = Wire(Simulation("case9")).site().model_dump(by_alias=True, exclude_unset=True)
    keys["branch"][0]["id"] = "Renamed"
    history = Store(loop.connection, type(api.store.site).model_validate(keys)).history
    assert loop.call(history.at(2**52)) is None
    assert len(loop.call(history.owner_of("L5").branch("L5", 0, 2**52, 1000))[0]) > 20


def test_areas_agree_on_a_switching_between_them_and_a_jump_back_hides_what_it_repeats(tmp_path):
    simulation = Simulation("case14", seed=1, wander=0.05, switchings=[Switching(12.5, "L10")])
    site = Wire(simulation).site(estimator={"area_buses": 6})
    with Loop(tmp_path) as loop, stored_and_served(loop, site) as api:
        owners = [
            bus in np.array(a.area.grid.topology.bus_ids)[a.area.owns_bus] for a in api.store.areas for bus in "56"
        ]
        assert owners[::2] != owners[1::2]
        estimate(loop, api.store, simulation.run(14))
        for second, joined in ((12.4, True), (12.5, False), (13.5, False)):
            then = api.json("/v1/jacobian", at=at(second))
            five, six = then["rows"].index("P:5"), then["rows"].index("P:6")
            assert (dense(then)[[five, six], [six, five]] != 0).tolist() == [joined] * 2
            assert open_at(api, second) == ([] if joined else ["L10"])

        again = simulation.run(2)
        again.time_us[:] -= 6_000_000
        estimate(loop, api.store, again, shift_us=6_000_000)
        assert [open_at(api, second) for second in (7.5, 8.5, 11)] == [[], ["L10"], []]
