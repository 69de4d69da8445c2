"""Reasons, flows, ties and channels, from a result that has been through the store's format."""

import io

import numpy as np
import pytest

from estimators.metering import Frames
from service.store.areas.results import Published, pack_result, unpack_result
from service.store.packing import unpack
from tests.support.api import SetBackend, alert, serving
from tests.support.substation import SITE, result


@pytest.fixture
def api(loop):
    stored = unpack_result(unpack(pack_result(Published(result(), 0, 0), "")), SITE.grid().topology)
    window = Frames(np.zeros(1, int), np.full((1, len(SITE.meters)), np.nan, complex), np.zeros((1, 0)))
    with serving(loop, SITE, SetBackend(SITE, loop, stored.result, window)) as api:
        yield api


def test_a_demoted_row_is_weak_however_the_jacobian_is_cut_scaled_or_written(api):
    whole = api.json("/v1/jacobian")
    assert [row for row, reason in zip(whole["rows"], whole["row_reason"]) if reason] == ["P:7", "Q:7"]
    for bus, status, reason in (("7", "weak", "misfit"), ("8", "good", None)):
        part = api.json(f"/v1/jacobian/{bus}", scaling="lnv")
        assert (part["row_status"], part["row_reason"]) == ([status] * 2, [reason] * 2)
    assert np.load(io.BytesIO(api.get("/v1/jacobian/7?format=npz").content))["row_reason"].tolist() == ["misfit"] * 2
    assert ",good," not in api.get("/v1/jacobian/7?format=csv").text


def test_a_branch_has_its_basis_its_flow_and_its_open_ends(api):
    branches = api.json("/v1/branches")["branches"]
    assert [(one["basis"], one["record"]["disagrees"], one["open_ends"]) for one in branches[:3]] == [
        ("record", [], []),
        ("measured", ["x"], []),
        ("record", ["in_service"], ["6"]),
    ]
    figures = [branches[1][key] for key in ("r_ohm", "x_ohm", "p_mw", "q_mvar")]
    assert figures == pytest.approx([1.2 * 0.017 * 1190.25, 1.2 * 0.092 * 1190.25, 30, -10])
    assert [one["id"] for one in branches if not one["watched"]] == ["L8"]


def test_a_tie_has_a_status_and_filters_alerts(api, loop):
    site = api.json("/v1/site")
    assert site["ties"] == api.json("/v1/branches")["ties"] == [{"id": "North", "bus": "4", "in_service": False}]
    assert [bus["id"] for bus in site["buses"] if not bus["metered"]] == ["5"]
    loop.call(api.backend.alerts.add([alert(1), alert(2, branch="North", buses=("4",))]))
    assert [one["id"] for one in api.json("/v1/alerts", branch="North")["alerts"]] == ["a2"]


def test_each_channel_has_its_place_and_its_calibration(api):
    first, *_, tie = api.json("/v1/channels")["channels"]
    assert first == {"name": "1/V", "role": "voltage", "bus": "1", "branch": None, "state": "in_use"} | {
        "noise": 1e-4,
        "ratio_error": 2e-3,
        "ratio_stderr": 3e-4,
        "phase_error": None,
        "phase_stderr": 4e-4,
    }
    assert (tie["role"], tie["branch"], tie["state"]) == ("tie_current", "North", "deenergised")


def test_the_state_covers_a_bus_with_no_pmu_even_when_the_newest_frame_is_empty(api):
    state, voltage = api.json("/v1/state"), result().learned.voltage
    assert (state["unobservable"], state["degrees_of_freedom"], state["buses"][0]["va_deg"]) == ([], 0, 0)
    bus = state["buses"][4]
    assert (bus["vm"], bus["va_deg"]) == pytest.approx((abs(voltage[4]), np.angle(voltage[4] / voltage[0], deg=True)))
    assert bus["vm_stderr"] == 2e-3
