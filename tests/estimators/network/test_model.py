"""The measurement model, against Ohm's law and finite differences."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from estimators.grid.admittance import Parameters, branch_admittances
from estimators.metering import ABSENT, Tie
from estimators.network.learning.learner import Learner
from estimators.network.model.branch import (
    CHARGING,
    derivatives,
    end_entries,
    from_records,
    series_admittance,
    two_port,
)
from estimators.network.model.least_squares import LeastSquares
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.patch import Patch, redundant
from estimators.network.operators import Operators, without_dead_buses
from service.simulator import Currents, Instruments, Simulation
from tests.support.made_up import all_closed, model_of, moving, noise, readings, records

TRANSFORMER = Parameters(*map(np.array, ([2 - 9j], [0.3], [1.04 * np.exp(0.2j)], [True], [0j, 0j])))
BRANCH, CLOSED = from_records(TRANSFORMER), np.ones((1, 2), bool)


def operators_of(model):
    learner = Learner(model, 1e-3)
    return Operators(model, learner, np.zeros(model.rows))


def test_the_two_port_is_the_power_flows():
    np.testing.assert_allclose(two_port(BRANCH, CLOSED), branch_admittances(TRANSFORMER))


@pytest.mark.parametrize("end", [0, 1])
def test_a_branch_open_at_one_end_is_its_kron_reduction(end):
    (whole,), expected = two_port(BRANCH, CLOSED), np.zeros((2, 2), complex)
    expected[end, end] = np.linalg.det(whole) / whole[1 - end, 1 - end]
    np.testing.assert_allclose(two_port(BRANCH, np.arange(2)[None] == end)[0], expected)


def test_the_reactance_follows_the_frequency_and_the_resistance_does_not():
    nominal, faster = (1 / series_admittance(BRANCH, slip)[0] for slip in (0, 0.01))
    assert faster == pytest.approx(nominal.real + 1.01j * nominal.imag)


@pytest.mark.parametrize("slip", [0, 0.02])
@pytest.mark.parametrize("parameter", range(5))
def test_the_derivatives_of_a_branch_are_its_finite_differences(parameter, slip):
    step, slopes = 1e-6 * np.eye(5)[parameter], derivatives(BRANCH, CLOSED, slip)
    expected = (two_port(BRANCH + step, CLOSED, slip) - two_port(BRANCH - step, CLOSED, slip)) / 2e-6
    found = np.einsum("kt,kti,ktj->kij", slopes.weight[..., parameter], slopes.current, slopes.voltage)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_branch_open_at_one_end_depends_on_its_charging():
    closed, step = np.array([[False, True]]), 1e-6 * np.eye(5)[CHARGING]
    slopes = derivatives(BRANCH, closed)
    found = np.einsum("kt,kti,ktj->kij", slopes.weight[..., CHARGING], slopes.current, slopes.voltage)
    np.testing.assert_allclose(found, (two_port(BRANCH + step, closed) - two_port(BRANCH, closed)) / 1e-6, rtol=0.03)


@pytest.mark.parametrize("closed", [[True, True], [True, False], [False, True], [False, False]])
def test_the_entries_on_the_drop_and_on_each_end_add_up_to_the_two_port_and_its_derivatives(closed):
    closed, across = np.array([closed]), np.array([1 / TRANSFORMER.ratio[0], -1])
    (on_drop,), (on_own,) = end_entries(BRANCH, closed, 0.02)
    found = on_drop[:, None] * across[:, None] + on_own[:, None] * np.eye(2)[..., None]
    slopes = derivatives(BRANCH, closed, 0.02)
    expected = np.einsum("tp,ti,tj->ijp", slopes.weight[0], slopes.current[0], slopes.voltage[0])
    np.testing.assert_allclose(found[..., :-1], expected, atol=1e-12)
    np.testing.assert_allclose(found[..., -1], two_port(BRANCH, closed, 0.02)[0], atol=1e-12)


def test_the_whole_matrix_and_a_patchs_both_give_what_the_channels_read():
    model = model_of("12 23 31", "V1 V3 I1 I2 L1@1 L2@3", prior=records(3, 3))
    estimate, (voltage,) = Learner(model, 1e-3).estimate, moving(1, 3)
    matrix, patch = model.matrix(estimate, all_closed(model)).toarray(), Patch(model, model.is_channel)
    np.testing.assert_allclose((matrix @ voltage)[: model.channels], readings(model.grid, voltage))
    dense = patch.linearised(estimate.value[patch.parameters], all_closed(model), 0).matrix
    np.testing.assert_allclose(dense, matrix[: model.channels])


def test_a_balance_of_several_currents_is_measured_only_while_all_are():
    model = model_of("12", "V1 V2 I2 more tie", further_injections=((1, 3),), ties=(Tie(id="T", bus=1, current=4),))
    frame = np.array([1, 1, 0.5, 0.25, 2])
    assert model.sum_of_parts(model.readings(frame))[1] == 0.5 + 0.25 - 2
    assert model.has_balance(model.usable(frame, all_closed(model))).tolist() == [False, True]
    frame[3] = np.nan
    assert not model.has_balance(model.usable(frame, all_closed(model))).any()


def test_a_line_side_voltage_is_the_buss_only_while_its_end_is_closed():
    model = model_of("12", "V1 line", line_voltage=np.array([[ABSENT, 1]]))
    for to_end in (True, False):
        assert model.has_voltage(model.usable(np.ones(2), np.array([[True, to_end]]))).tolist() == [True, to_end]


def test_parallel_circuits_look_alike_unless_a_current_tells_them_apart():
    assert model_of("12 21 12 23", "V1 V2 L3@1").corridor.tolist() == [0, 0, 2, 3]


def test_a_branch_is_hidden_with_no_current_and_no_balance_at_each_end():
    model = model_of("12 23 34", "V1 V2 V3 I1 I2 L3@3")
    assert model.hidden(model.is_channel).tolist() == [False, True, False]


def test_a_metered_branch_is_chained_to_an_unmetered_one_through_an_idle_bus():
    for idle in (True, False):
        model = model_of("12 23", "V1 V3 L1@1", zero_injection=np.array([False, idle, False]))
        assert model.chained(all_closed(model)).tolist() == [idle, False]


def test_a_row_that_alone_gives_a_voltage_is_not_redundant():
    model = model_of("12 23 34", "V1 V2 L1@1 L2@2 L3@3")
    assert np.flatnonzero(redundant(model, model.is_channel)).tolist() == [0, 1, 2]


def test_the_sparse_state_estimate_is_the_dense_one():
    model = model_of("12 23 31", prior=records(3, 3))
    matrix = model.matrix(Learner(model, 1e-3).estimate, all_closed(model))
    root, values = 1.0 + np.arange(model.rows), noise((model.rows,), 1)
    solver, weighted = LeastSquares(matrix, root**2), root[:, None] * matrix.toarray()
    np.testing.assert_allclose(solver.solve(values), np.linalg.lstsq(weighted, root * values)[0], 1e-6)
    covariance = solver.covariance(*np.indices((3, 3)))
    np.testing.assert_allclose(covariance, np.linalg.inv(weighted.conj().T @ weighted), 1e-6)


def test_the_covariance_of_neighbours_is_exact_in_a_grid_whose_gain_is_sparse():
    model = MeasurementModel(Simulation("case118", Instruments(currents=Currents.BRANCHES), record_error=0.04).grid)
    matrix = model.matrix(Learner(model, 1e-3).estimate, all_closed(model))
    weighted = matrix.toarray()[model.is_channel]
    pairs = np.vstack([model.ends, np.arange(model.buses).repeat(2).reshape(-1, 2)]).T
    covariance = LeastSquares(matrix, model.is_channel.astype(float)).covariance(*pairs)
    np.testing.assert_allclose(covariance, np.linalg.inv(weighted.conj().T @ weighted)[*pairs], 1e-5)


def test_voltages_that_nothing_determines_do_not_stop_the_solver():
    voltage = LeastSquares(csr_array([[1 + 0j, -1, 0]]), np.ones(1)).solve(np.array([1j]))
    assert (voltage[0] - voltage[1], voltage[2]) == pytest.approx((1j, 0))


def test_a_voltage_is_measured_through_a_metered_branch_or_a_balance_and_else_stands_in():
    (true,) = moving(1, 5, size=0)
    model = model_of("12 23 34 45", "V1 L1@1 I2", prior=records(4, 5), prior_voltage=true)
    frame = readings(model.grid, 1j * true)
    solver = operators_of(model).voltages(frame, all_closed(model))
    assert solver.measured.tolist() == [True, True, True, False, False]
    np.testing.assert_allclose(solver.of(frame), 1j * true, atol=1e-6)
    assert solver.stderr[4] > solver.stderr[3] > 1.2 * solver.stderr[2]


def test_with_no_record_a_voltage_beyond_the_pmus_is_not_known():
    model = model_of("12 23", "V1 L1@1")
    solver = operators_of(model).voltages(np.ones(2, complex), all_closed(model))
    assert solver.known.tolist() == solver.measured.tolist() == [True, False, False]


def test_nothing_at_a_dead_bus_is_a_measurement():
    model = model_of("12")
    live = without_dead_buses(model, np.array([1, 0.05, 1, 1]), all_closed(model))
    assert np.isnan(live).tolist() == [False, True, False, True]


def test_only_the_last_few_factorisations_are_kept():
    model = model_of("12 23 31")
    operators, closed = operators_of(model), all_closed(model)
    frames = np.where(np.eye(model.channels), np.nan, 1 + 0j)
    made = [operators.signals(frame, closed) for frame in frames]
    assert operators.signals(frames[-2], closed) is made[-2]
    assert operators.signals(frames[0], closed) is not made[0]


def test_a_branch_to_the_rim_of_an_area_is_not_hidden():
    model = model_of("12 23", "V1", ring=np.array([0, 1, 2]))
    assert model.hidden(model.is_channel).tolist() == [True, False]
