import csv
import io
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from service.documents.sources import SourceHealth
from tests.support.api import alert, serving
from tests.support.processes import wait_until


def dense(document):
    matrix, entries = np.zeros((len(document["rows"]), len(document["columns"]))), document["entries"]
    matrix[entries["row"], entries["column"]] = entries["value"]
    return matrix


def distance(one, other):
    return np.linalg.norm(one - other) / np.linalg.norm(other)


@pytest.fixture
def truth(learned):
    return learned[0].simulation.physics.jacobian().matrix().toarray()


def test_the_jacobian_by_each_running_method(api, truth):
    network, wls = api.json("/v1/jacobian"), api.json("/v1/jacobian", method="wls")
    assert (network["method"], wls["method"], network["time"]) == ("network", "wls", "2026-01-01T00:00:29.966667Z")
    assert distance(dense(network), truth) < 0.05
    assert not np.array_equal(dense(network), dense(wls))
    missing = api.get("/v1/jacobian?method=wtls")
    assert missing.status_code == 404
    assert "`also` under [estimator]" in missing.json()["detail"]


def test_one_buss_rows(api):
    whole, part = api.json("/v1/jacobian"), api.json("/v1/jacobian/5")
    assert part["rows"] == ["P:5", "Q:5"]
    assert set(part["columns"]) == {f"{kind}:{bus}" for kind in ("theta", "V") for bus in "456"}
    places = ([whole[key].index(label) for label in part[key]] for key in ("rows", "columns"))
    assert np.array_equal(dense(part), dense(whole)[np.ix_(*places)])
    assert api.json("/v1/jacobian/1")["rows"] == []
    assert api.get("/v1/jacobian/55").json() == {"detail": "there is no bus '55'; did you mean '5'?"}


def test_every_download_holds_the_same_matrix(api):
    document = api.json("/v1/jacobian")
    files = {kind: api.get("/v1/jacobian", params={"format": kind}) for kind in ("csv", "mtx", "npz")}
    assert np.array_equal(scipy.io.mmread(io.BytesIO(files["mtx"].content)).toarray(), dense(document))
    assert np.array_equal(scipy.sparse.load_npz(io.BytesIO(files["npz"].content)).toarray(), dense(document))
    assert [float(line["value"]) for line in csv.DictReader(io.StringIO(files["csv"].text))] == document["entries"][
        "value"
    ]
    assert files["npz"].headers["content-disposition"] == 'attachment; filename="jacobian.npz"'


def test_scaling_by_ln_v_multiplies_the_voltage_columns(api, learned):
    plain, scaled = api.json("/v1/jacobian"), api.json("/v1/jacobian", scaling="lnv")
    assert scaled["columns"][-1] == "lnV:9"
    assert dense(scaled)[:, -1] == pytest.approx(dense(plain)[:, -1] * abs(learned[2].learned.voltage[8]))
    assert np.array_equal(dense(scaled)[:, 0], dense(plain)[:, 0])


def test_until_there_is_an_estimate_the_reason_is_given(api):
    api.backend.result = None
    api.backend.health = [SourceHealth(name="pdc", state="waiting", last_error="connection refused")]
    wait_until(lambda: api.get("/v1/jacobian").status_code == 503)
    for path in ("/v1/jacobian", "/v1/jacobian/5", "/v1/branches", "/v1/state", "/readyz"):
        response = api.get(path)
        assert response.status_code == 503
        assert "no frames are arriving; pdc: connection refused" in response.text
    api.backend.health = [SourceHealth(name="pdc", state="receiving")]
    assert "still learning" in api.get("/v1/jacobian").text
    assert api.json("/v1/site")["branches"][0] == {"id": "L1", "from": "1", "to": "4", "in_service": True}


def test_an_old_estimate_is_never_served_as_fresh(serve):
    api = serve(ingest={"lost_seconds": 500})
    fresh = api.get("/v1/jacobian")
    assert (fresh.json()["stale"], api.json("/readyz")["ready"]) == (False, True)
    assert api.get("/v1/jacobian", headers={"If-None-Match": fresh.headers["etag"]}).status_code == 304
    api.backend.silent_seconds = 600
    wait_until(lambda: api.json("/v1/jacobian")["stale"])
    assert api.get("/v1/jacobian", headers={"If-None-Match": fresh.headers["etag"]}).status_code == 200
    for path in ("/v1/jacobian", "/v1/jacobian/5", "/v1/branches", "/v1/state", "/v1/stability", "/v1/batch"):
        document = api.json(path)
        assert document["stale"] and document["age_seconds"] >= 600
    assert api.get("/v1/jacobian?format=csv").headers["gridjac-stale"] == "true"
    assert api.get("/readyz").status_code == 503


def test_an_estimator_that_lags_behind_the_window_is_stale(api):
    window = api.backend.window
    api.backend.window = replace(window, time_us=window.time_us + 60_000_000)
    assert wait_until(lambda: (document := api.json("/v1/jacobian"))["age_seconds"] >= 60 and document)["stale"]


def test_while_the_store_is_away_the_last_estimate_is_served_and_ages(api):
    before = api.json("/v1/jacobian")
    api.backend.away = True
    after = wait_until(lambda: (now := api.json("/v1/jacobian"))["age_seconds"] > before["age_seconds"] + 0.2 and now)
    assert after["entries"] == before["entries"]
    assert api.get("/readyz").json() == {"ready": False, "reasons": ["Redis is away"]}
    assert api.get("/v1/sources").status_code == 503
    assert api.get("/healthz").status_code == 200
    assert "gridjac_store_up 0.0" in api.get("/metrics").text


def test_branches_are_held_against_the_records(serve):
    branches = serve(case={"file": "case9"}).json("/v1/branches")["branches"]
    assert branches[1]["x"] == pytest.approx(0.092, rel=0.05)
    assert branches[1]["record"]["x"] == pytest.approx(0.092)
    assert not any(branch["record"]["disagrees"] for branch in branches)


def test_the_state(api, learned):
    state = api.json("/v1/state")
    assert [bus["vm"] for bus in state["buses"]] == pytest.approx(abs(learned[2].learned.voltage), abs=0.005)
    assert (state["buses"][0]["va_deg"], state["time"]) == (0, "2026-01-01T00:00:29.966667Z")


def test_stability_and_its_trend_which_outlasts_a_restart(api, loop, learned, truth):
    smallest = api.json("/v1/stability")["min_singular_value"]
    assert smallest == pytest.approx(np.linalg.svd(truth, compute_uv=False)[-1], rel=0.05)
    result = learned[2]
    for step in range(1, 6):  # a hundredth weaker every ten seconds
        first = result.jacobians["network"]
        weaker = replace(first, time_us=first.time_us + step * 10**7, value=first.value * (1 - step / 100))
        api.backend.result = replace(result, jacobians={"network": weaker})
        wait_until(lambda step=step: len(api.json("/v1/stability")["trend"]) > step)
    assert api.json("/v1/stability")["trend_per_minute"] == pytest.approx(-0.06 * smallest)

    wait_until(lambda: len(loop.call(api.backend.margins.read())) == 6)
    with serving(loop, api.context.site, api.backend) as restarted:
        assert restarted.json("/v1/stability")["trend"] == api.json("/v1/stability")["trend"]


def test_what_if_solves_the_jacobian(api):
    document = api.json("/v1/jacobian")
    power = np.zeros(len(document["rows"]))
    power[[document["rows"].index("P:5"), document["rows"].index("Q:5")]] = -0.1, -0.05
    change = dict(zip(document["columns"], np.linalg.solve(dense(document), power)))
    answer = api.post("/v1/what-if", json={"changes": [{"bus": "5", "p": -0.1}, {"bus": 5, "q": -0.05}]}).json()
    bus = next(bus for bus in answer["buses"] if bus["id"] == "7")
    assert (bus["theta"], bus["vm"]) == pytest.approx((change["theta:7"], change["V:7"]))
    refused = api.post("/v1/what-if", json={"changes": [{"bus": "2", "q": 0.1}]})
    assert (refused.status_code, "holds its voltage" in refused.text) == (409, True)


@pytest.mark.parametrize(
    ("body", "media_type", "words"),
    [
        ('{"changes": [{"bus": "5"}]}', "application/x-www-form-urlencoded", "Content-Type: application/json"),
        ("{changes", "application/json", "not JSON, at character 2"),
        ('{"changes": [{"bus": "5", "P": 1}]}', "application/json", "body.changes.0.P: there is no such field"),
    ],
)
def test_a_malformed_body_is_told_what_to_change(api, body, media_type, words):
    refused = api.post("/v1/what-if", content=body, headers={"Content-Type": media_type})
    assert (refused.status_code, words in refused.json()["detail"]) == (422, True)


def test_a_batch_fit_over_the_window_starts_at_the_last_switching(api, loop):
    fitted = api.json("/v1/batch", method="tls", neighbours_only=True, frames=600)
    assert (fitted["method"], fitted["rows"]) == ("tls", api.json("/v1/jacobian")["rows"])
    loop.call(api.backend.alerts.add([alert(20)]))
    assert api.json("/v1/batch")["entries"] == api.json("/v1/batch", frames=300)["entries"]
    assert api.json("/v1/batch")["entries"] != api.json("/v1/batch", frames=299)["entries"]
    too_few = api.get("/v1/batch?frames=5")
    assert (too_few.status_code, "frames" in too_few.text) == (409, True)
