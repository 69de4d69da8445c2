"""The routes and the commands of docs/questions.md."""

import asyncio
import csv
import io
import os
import re
import shutil
import subprocess
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from estimators import model_jacobian, solve_power_flow
from estimators.grid.matpower import read_matpower
from estimators.metering import Frames
from estimators.outages.screening import screen
from estimators.results import CHANNEL_STATES, ChannelState
from service.api import outages
from service.cases import load_case
from service.pipeline import AreaResult
from service.screening import screen_apart
from service.site import Site
from tests.support import substation
from tests.support.api import SetBackend, serving
from tests.support.learned import learned_from, point_of
from tests.support.processes import wait_until

PAGE = (Path(__file__).parents[3] / "docs/questions.md").read_text()
KEYS = tomllib.loads(*re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
CASE = load_case("case9")


def site(**keys):
    meter = {"id": "1", "voltage": "=cmd|'/c calc'!A1", "injection": "Süd, I"}
    return Site.model_validate(KEYS | {"bus": [*KEYS["bus"], meter]} | keys)


def result(opened=None):
    closed = CASE.parameters.in_service.copy()
    closed[[] if opened is None else opened] = False
    case = replace(CASE, parameters=replace(CASE.parameters, in_service=closed))
    learned = learned_from(case)
    return AreaResult({"network": model_jacobian(case.topology, case.parameters, learned.voltage)}, learned)


@pytest.fixture
def exact(loop):
    with serving(
        loop,
        site(),
        SetBackend(site(), loop, result(), Frames(np.zeros(1, int), np.ones((1, 2), complex), np.zeros((1, 0)))),
    ) as api:
        yield api


@pytest.fixture
def partial(loop):
    with serving(loop, substation.SITE, SetBackend(substation.SITE, loop, substation.result())) as api:
        yield api


def table(api, path):
    response = api.get(path).raise_for_status()
    assert ".csv" in response.headers["Content-Disposition"]
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_every_curl_succeeds_on_a_grid_that_was_really_learned(api, tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL))
    script = script.replace("localhost:8000", str(api.base_url)).replace("curl -s", "curl -sSf")
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"no_proxy": "*"}, capture_output=True)
    assert done.returncode == 0, done.stderr
    solved = solve_power_flow(read_matpower((tmp_path / "learned.m").read_text()))
    assert abs(solved) == pytest.approx(abs(api.backend.result.learned.voltage))


def test_the_list_and_the_what_if_agree_and_use_the_site_files_limits(exact):
    listed = exact.json("/v1/contingencies", limit=2)
    worst = listed["contingencies"][0]
    assert (listed["checked"], len(listed["contingencies"]), listed["stale"]) == (9, 2, False)
    assert listed["collapse"]["load_mw"] == pytest.approx(315) and listed["collapse"]["margin_mw"] > 300
    answer = exact.post("/v1/what-if", json={"open": [worst["branch"]]}).json()
    assert answer["violations"][0] == pytest.approx(worst["violations"][0], abs=1e-3)
    answer = exact.post("/v1/what-if", json={"open": ["L2"]}).json()
    assert [(one["kind"], one["bus"], one["limit"]) for one in answer["violations"]] == [("low_voltage", "5", 0.95)]
    branches = {one["id"]: one for one in answer["branches"]}
    assert (branches["L2"]["in_service"], branches["L2"]["p_mw"]) == (False, 0)
    assert branches["L3"]["p_mw"] == pytest.approx(-90)
    assert branches["L8"]["loading"] == pytest.approx(branches["L8"]["mva"] / 180)


def test_a_split_and_a_collapse_are_answers(exact):
    split = exact.post("/v1/what-if", json={"open": ["L2", "L3"]}).json()
    assert (split["outcome"], split["cut_off_buses"], split["buses"][4]["vm_after"]) == ("split", ["5"], None)
    assert split["lost_load_mw"] == pytest.approx(90)
    collapse = exact.post("/v1/what-if", json={"open": [], "changes": [{"bus": 5, "p": -9}]}).json()
    assert (collapse["outcome"], collapse["branches"]) == ("no_solution", [])


def test_the_list_follows_a_switching_at_once(exact):
    assert exact.json("/v1/contingencies")["closed_branches"] == 9
    exact.backend.result = result(opened=2)
    wait_until(lambda: not exact.json("/v1/branches")["branches"][2]["in_service"])
    assert exact.json("/v1/contingencies")["closed_branches"] == 8


def test_a_list_from_before_a_switching_is_stale(exact, monkeypatch):
    exact.json("/v1/contingencies")
    monkeypatch.setattr(outages, "TIMEOUT_SECONDS", 0)
    monkeypatch.setattr(outages, "QUICK_BRANCHES", 0)  # a process takes a while to start
    exact.backend.result = result(opened=2)
    wait_until(lambda: not exact.json("/v1/branches")["branches"][2]["in_service"])
    old = exact.json("/v1/contingencies")
    assert (old["closed_branches"], old["stale"]) == (9, True)


def test_a_pass_in_another_process_gives_the_same():
    point = point_of(CASE)
    assert repr(asyncio.run(screen_apart(point, 60))) == repr(screen(point))


@pytest.mark.parametrize(
    ("question", "status", "words"),
    [
        ({}, 422, "give `open`"),
        ({"open": "L1"}, 422, "body.open"),
        ({"open": ["L1"] * 101}, 422, "at most 100"),
        ({"open": ["l2"]}, 404, "there is no branch 'l2'"),
        ({"open": ["North"]}, 409, "is a tie"),
        ({"open": [], "changes": [{"bus": "55", "p": 1}]}, 404, "there is no bus '55'"),
        ({"open": [], "changes": [{"bus": "1", "p": 1}]}, 409, "slack"),
        ({"open": [], "changes": [{"bus": "2", "q": 1}]}, 409, "holds its voltage"),
        ("sensitivities", 422, "give either"),
        ("sensitivities?bus=4&branch=L2", 422, "give either"),
        ("sensitivities?bus=", 404, "there is no bus"),
        ("sensitivities?branch=L3", 409, "open or dead already"),
        ("sensitivities?branch=L1", 409, "would split"),
        ("contingencies?limit=1001", 422, "1000"),
        ("model?format=raw", 422, "matpower"),
    ],
)
def test_a_bad_question_is_told_why(partial, question, status, words):
    refused = (
        partial.get(f"/v1/{question}") if isinstance(question, str) else partial.post("/v1/what-if", json=question)
    )
    assert (refused.status_code, words in refused.json()["detail"]) == (status, True), refused.text


def test_an_answer_says_what_it_rests_on(partial):
    answer = partial.json("/v1/sensitivities", bus="5")  # through L2, which is measured, and L1
    assert (answer["slack"], answer["ptdf"]["L3"], answer["lodf"]) == ("1", 0, None)
    assert answer["rests_on"] == pytest.approx({"weak_rows": 0, "records": 0.5}, abs=0.02)
    assert partial.json("/v1/sensitivities", bus="7")["rests_on"]["weak_rows"] > 0.2
    linear = partial.post("/v1/what-if", json={"changes": [{"bus": "5", "p": 0.1}]}).json()
    assert linear["rests_on"]["records"] == pytest.approx(0.5, abs=0.1)


def test_the_table_of_branches_has_the_worst_first(partial):
    rows = table(partial, "/v1/branches?format=csv")
    assert [(row["id"], row["record_disagrees"]) for row in rows[:3]] == [("L3", "in_service"), ("L2", "x"), ("L1", "")]
    figures = [float(rows[1][key]) for key in ("record_x_ohm", "record_deviation", "q_mvar", "rating_mva")]
    assert figures == pytest.approx([0.092 * 1190.25, 0.2, -10, 250])
    assert float(rows[2]["from_kv"]) == pytest.approx(345) and rows[2]["record_deviation"] == ""
    assert [one["id"] for one in partial.json("/v1/branches", order="worst")["branches"]] == [row["id"] for row in rows]
    assert table(partial, "/v1/branches?format=csv&order=site")[0]["id"] == "L1"


def test_the_table_of_channels_has_the_dead_first_and_then_the_largest_errors(partial):
    learned = partial.backend.result.learned
    learned.calibration.state[5] = CHANNEL_STATES.index(ChannelState.DEAD)
    learned.calibration.ratio_error[3], learned.calibration.phase_error[2] = -0.02, 0.01
    names = [meter.phasor.name for meter in substation.SITE.meters]
    assert [row["name"] for row in table(partial, "/v1/channels?format=csv")[:3]] == [names[5], names[3], names[2]]


def test_names_stay_text_in_a_spreadsheet(exact):
    assert [row["name"] for row in table(exact, "/v1/channels?format=csv")] == ["'=cmd|'/c calc'!A1", "Süd, I"]


@pytest.mark.parametrize(
    ("keys", "words"), [({"min_voltage": 131}, "give per unit"), ({"min_voltage": 1.2}, "under the highest, 1.1")]
)
def test_a_voltage_limit_that_cannot_be_meant_is_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        site(bus=[{"id": "5", "voltage": "V"} | keys])


def test_a_grid_whose_branches_were_discovered_has_no_ratings_and_says_so(loop):
    types = ["slack", "pv", "pv", *["pq"] * 6]
    buses = [{"id": bus, "type": kind, "base_kv": 345.0, "voltage": f"V{bus}"} for bus, kind in enumerate(types, 1)]
    bare = Site.model_validate({"bus": [bus | {"injection": f"I{bus['id']}"} for bus in buses]})
    with serving(loop, bare, SetBackend(bare, loop, AreaResult({}, result().learned))) as api:
        assert "no rating (9 of 9)" in api.json("/v1/contingencies")["notes"][0]
        assert [row["rating_mva"] for row in table(api, "/v1/branches?format=csv")] == [""] * 9
        assert read_matpower(api.get("/v1/model").text).topology.branches == 9
