from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from estimators.errors import EstimationError
from estimators.grid.matpower.builtin import BUILTIN_CASES, builtin_case
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType
from estimators.metering import ABSENT
from estimators.state import Measurements, Quantity, estimate_state, gain
from estimators.state.model import MeasurementModel
from tests.support.state import measure, noisy, only

PHASORS = (Quantity.V, Quantity.ANGLE, Quantity.CURRENT, Quantity.CURRENT_ANGLE)


def solved(name="case14"):
    """With the slack bus at angle zero."""
    case = builtin_case(name)
    voltage = solve_power_flow(case)
    return case, voltage * np.exp(-1j * np.angle(voltage[case.topology.bus_types == BusType.SLACK][0]))


def estimate(case, measurements, **options):
    return estimate_state(case.topology, case.parameters, measurements, **options)


def find(measurements, quantity, bus, branch=ABSENT):
    return np.argmax((measurements.quantity == quantity) & (measurements.bus == bus) & (measurements.branch == branch))


@pytest.mark.parametrize("quantities", [tuple(Quantity), (Quantity.CURRENT,)], ids=["all", "ammeters"])
def test_h_matches_finite_differences_with_taps_shunts_and_a_phase_shifter(quantities):
    case, voltage = solved()
    ratio = case.parameters.ratio.copy()
    ratio[3] = 1.03 * np.exp(0.1j)
    case = replace(case, parameters=replace(case.parameters, ratio=ratio))
    voltage = voltage * np.random.default_rng(1).normal(1, 0.02, 14)
    measurements = measure(case, voltage, quantities)
    model = MeasurementModel(case.topology, case.parameters, measurements)
    residual, jacobian = model.linearise(voltage, np.ones(len(measurements)))
    assert abs(residual).max() < 1e-10
    for column, step in enumerate(1e-7 * np.eye(28)):
        above, below = (
            measure(case, (abs(voltage) + s[1::2]) * np.exp(1j * (np.angle(voltage) + s[::2])), quantities).value
            for s in (step, -step)
        )
        assert jacobian.toarray()[:, column] == pytest.approx((above - below) / 2e-7, rel=1e-5, abs=1e-5)


def test_h_has_entries_only_for_the_buses_that_a_measurement_touches():
    case, voltage = solved()
    full = measure(case, voltage)
    flow = only(full, [find(full, Quantity.P, 0, 0)])
    jacobian = MeasurementModel(case.topology, case.parameters, flow).linearise(voltage, np.ones(1))[1]
    assert (jacobian.shape, jacobian.nnz) == ((1, 28), 4)


@pytest.mark.parametrize("name", BUILTIN_CASES)
def test_exact_measurements_give_the_power_flow(name):
    case, voltage = solved(name)
    result = estimate(case, measure(case, voltage))
    assert result.voltage == pytest.approx(voltage, abs=1e-8)
    assert result.consistent


def test_pmus_at_a_few_buses_see_their_neighbours_at_any_angle():
    case, voltage = solved()
    voltage = voltage * np.exp(-3j)  # the angles straddle 180 degrees
    full = measure(case, voltage, PHASORS)
    result = estimate(case, only(full, np.isin(full.bus, [1, 5, 6, 8])))
    assert result.voltage == pytest.approx(voltage, abs=1e-8)


def test_ammeters_add_accuracy():
    case, voltage = solved()
    with_them = estimate(case, measure(case, voltage, (Quantity.V, Quantity.P, Quantity.Q, Quantity.CURRENT)))
    assert with_them.voltage == pytest.approx(voltage, abs=1e-7)
    assert with_them.angle_stderr.sum() < 0.95 * estimate(case, measure(case, voltage)).angle_stderr.sum()


def test_standard_errors_and_the_false_alarm_rate_are_honest():
    case, voltage = solved()
    exact, rng = measure(case, voltage), np.random.default_rng(2)
    results = [estimate(case, noisy(exact, rng)) for _ in range(60)]
    angles = [(np.angle(result.voltage / voltage))[1:] / result.angle_stderr[1:] for result in results]
    magnitudes = [(abs(result.voltage) - abs(voltage)) / result.magnitude_stderr for result in results]
    assert np.std(angles) == pytest.approx(1, abs=0.2)
    assert np.std(magnitudes) == pytest.approx(1, abs=0.2)
    assert np.mean([result.chi_square / result.degrees_of_freedom for result in results]) == pytest.approx(1, abs=0.07)
    assert sum(bool(result.bad_data) or not result.consistent for result in results) <= 3


def test_a_large_grids_sampled_standard_errors_are_near_the_exact_ones(monkeypatch):
    case, voltage = solved("case57")
    exact = estimate(case, measure(case, voltage))
    monkeypatch.setattr(gain, "DENSE_STATES", 0)
    assert estimate(case, measure(case, voltage)).angle_stderr == pytest.approx(exact.angle_stderr, rel=0.35)


@pytest.mark.parametrize("dense_states", [600, 0], ids=["dense", "sparse"])
def test_gross_errors_are_named_and_removed(monkeypatch, dense_states):
    monkeypatch.setattr(gain, "DENSE_STATES", dense_states)
    case, voltage = solved("case30")
    measurements = noisy(measure(case, voltage), np.random.default_rng(3))
    wrong = [find(measurements, Quantity.P, 0, 0), find(measurements, Quantity.V, 20)]
    measurements.value[wrong] += [0.5, -0.1]
    result = estimate(case, measurements)
    assert [(bad.name, bad.removed) for bad in result.bad_data] == [("P at bus 1 into L1", True), ("V at bus 21", True)]
    assert result.consistent
    kept = estimate(case, measurements, remove_bad_data=False)
    assert kept.chi_square > kept.chi_square_limit
    assert not kept.consistent
    assert not kept.bad_data[0].removed


def test_two_meters_that_only_check_each_other_are_both_suspected_and_kept():
    case, voltage = solved()
    full = measure(case, voltage)
    spur = 13  # the only branch to bus 8
    kept = ~np.isin(full.bus, [6, 7]) | (full.branch == spur)
    measurements = only(full, kept)
    measurements.value[find(measurements, Quantity.P, 7, spur)] += 0.3
    result = estimate(case, measurements)
    assert {(bad.name, bad.removed) for bad in result.bad_data} == {
        ("P at bus 7 into L14", False),
        ("P at bus 8 into L14", False),
    }
    assert not result.consistent


def test_unobservable_buses_are_named_and_the_rest_estimated():
    case, voltage = solved()
    full = measure(case, voltage)
    result = estimate(case, only(full, ~np.isin(full.bus, [6, 7])))
    assert result.unobservable == ("8",)
    assert np.delete(result.voltage, 7) == pytest.approx(np.delete(voltage, 7), abs=1e-8)


def test_observability_agrees_with_the_null_space_for_random_sets_of_meters():
    case, voltage = solved("case30")
    full, agreed = measure(case, voltage), 0
    for seed in range(10):
        places = np.random.default_rng(seed).random(30 + 82) < 0.4
        measurements = only(full, np.concatenate([places[:30], places, places]))
        seen = np.isfinite(estimate(case, measurements).voltage)
        model = MeasurementModel(case.topology, case.parameters, measurements)
        jacobian = model.linearise(voltage, np.ones(len(measurements)))[1].toarray()
        unseen_moves = null_space(np.vstack([jacobian, np.eye(1, 60)]))  # the slack bus's angle is given
        determined = abs(unseen_moves).sum(axis=1).reshape(30, 2).max(axis=1) < 1e-8
        assert determined[seen].all()
        agreed += np.array_equal(seen, determined)
    assert agreed >= 9  # the check is made at the flat start, which hides what only the loading reveals


def test_magnitudes_alone_give_only_the_slack_bus():
    case, voltage = solved()
    assert estimate(case, measure(case, voltage, [Quantity.V])).unobservable == case.topology.bus_ids[1:]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((Quantity.P, 13, 0, 1.0, 0.1), "P at bus 14 into L1: the branch does not end at the bus"),
        ((Quantity.V, 0, ABSENT, 1.0, 0.0), "sigma must be a positive number"),
        ((Quantity.V, 0, ABSENT, np.nan, 0.1), "not a usable number"),
        ((Quantity.V, 99, ABSENT, 1.0, 0.1), "unknown quantity, bus or branch"),
        ((Quantity.CURRENT_ANGLE, 0, 0, 1.0, 0.1), "needs that current's magnitude"),
    ],
)
def test_a_senseless_measurement_is_named(row, message):
    with pytest.raises(EstimationError, match=message):
        estimate(builtin_case("case14"), Measurements(*(np.array([value]) for value in row)))


def test_a_phase_shifter_in_a_loop_with_a_bus_coupler_does_not_spoil_the_start():
    case = builtin_case("case14")
    ratio, series = case.parameters.ratio.copy(), case.parameters.series.copy()
    ratio[0], series[4] = np.exp(0.2j), 1 / 1e-5j
    case = replace(
        case, parameters=replace(case.parameters, ratio=ratio, series=series), voltage=abs(case.voltage) + 0j
    )
    case.voltage[4] = case.voltage[1]
    voltage = solve_power_flow(case)
    measurements = measure(case, voltage)
    found = estimate(case, only(measurements, measurements.branch == ABSENT))
    assert found.voltage == pytest.approx(voltage, abs=1e-6)
    assert found.iterations <= 8
