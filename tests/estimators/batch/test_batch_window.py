import numpy as np
import pytest

from benchmarks.paper_experiments.recordings import chen_recording
from estimators.batch import BATCH_METHODS, batch_jacobian, by_log_voltage
from estimators.errors import EstimationError
from estimators.grid.jacobian import model_jacobian
from estimators.grid.matpower.builtin import builtin_case
from service.simulator import EXACT, Simulation, tile
from tests.support.metering import without_branches

CASE = builtin_case("case9")
DATA = chen_recording(CASE, np.random.default_rng(0), 300, 0.05, 0.05)
LINEAR = [method for method in BATCH_METHODS if method != "neural"]


def error(jacobian):
    return np.linalg.norm(jacobian.matrix().toarray() - DATA.truth()) / np.linalg.norm(DATA.truth())


@pytest.mark.parametrize("normalise", [False, True])
@pytest.mark.parametrize("neighbours_only", [False, True])
@pytest.mark.parametrize("method", LINEAR)
def test_each_method_finds_the_jacobian(method, neighbours_only, normalise):
    jacobian = batch_jacobian(DATA.grid, DATA.frames, method, neighbours_only=neighbours_only, normalise=normalise)
    assert error(jacobian) < 0.01
    assert set(jacobian.row_status) == {"good"}
    assert len(jacobian.value) == (np.count_nonzero(DATA.truth()) if neighbours_only else 14 * 14)


def test_the_neural_baseline_is_rough_and_says_so():
    jacobian = batch_jacobian(DATA.grid, DATA.frames, "neural")
    assert 0.02 < error(jacobian) < 0.6
    assert jacobian.row_status.count("weak") > 10


def test_all_columns_need_no_branches():
    assert error(batch_jacobian(without_branches(DATA.grid), DATA.frames)) < 0.01


def test_weights_leave_out_a_bad_stretch():
    frames = DATA.frames
    frames.phasors[:100, 9:] *= 1.5
    assert error(batch_jacobian(DATA.grid, frames)) > 0.1
    assert error(batch_jacobian(DATA.grid, frames, weights=(np.arange(300) >= 100) * 1.0)) < 0.01


def test_a_missing_channel_costs_only_its_rows():
    frames = DATA.frames
    frames.phasors[:, 9 + 4] = frames.phasors[::7, 2] = np.nan
    jacobian = batch_jacobian(DATA.grid, frames, neighbours_only=True)
    assert [row for row, status in zip(jacobian.rows, jacobian.row_status) if status != "good"] == ["P:5", "Q:5"]


def test_the_log_voltage_form_is_hes_h_n_k_l():
    voltage = DATA.voltage[-1]
    scaled = by_log_voltage(model_jacobian(CASE.topology, CASE.parameters, voltage), CASE.topology, voltage)
    matrix = scaled.matrix().toarray()
    (h, n), (k, ell) = (
        [matrix[scaled.rows.index(row), scaled.columns.index(column)] for column in ("theta:4", "lnV:4")]
        for row in ("P:5", "Q:5")
    )
    assert (h, n) == pytest.approx((ell, -k))  # off the diagonal, by their equation 6


@pytest.mark.parametrize("count", [0, 1, 10])
def test_too_few_frames_are_explained(count):
    with pytest.raises(EstimationError, match="too few frames: 14 columns"):
        batch_jacobian(DATA.grid, DATA.frames[:count])


def test_buses_with_no_injection_are_explained():
    simulation = Simulation("case14", EXACT)
    with pytest.raises(EstimationError, match="rank-deficient"):
        batch_jacobian(simulation.grid, simulation.run(5))


def test_impossible_requests_are_explained():
    big = Simulation(tile(builtin_case("case118"), 6)).grid
    for grid, options, message in [
        (DATA.grid, {"method": "ols"}, "no batch method 'ols'"),
        (DATA.grid, {"method": "neural", "neighbours_only": True}, "one network on all columns"),
        (without_branches(DATA.grid), {"neighbours_only": True}, "neighbours are not known"),
        (big, {}, "at most 1000"),
    ]:
        with pytest.raises(EstimationError, match=message):
            batch_jacobian(grid, DATA.frames, **options)
