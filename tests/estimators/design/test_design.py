from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from estimators.design import Experiment, LineEstimate, SetPoints, advise_set_points, simulate_design, update_lines
from estimators.design.flows import joined, parts
from estimators.errors import EstimationError
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.power_flow import solve_power_flow
from service.simulator import tile
from tests.support.state import currents


def within(case, share=0.1):
    return LineEstimate.within(case.parameters.series, share / abs(case.parameters.series))


@pytest.fixture
def awkward():
    """With taps, shunts, a phase shifter, an open branch and a dead bus."""
    case = builtin_case("case14")
    case.parameters.ratio[7] *= np.exp(0.05j)
    case.parameters.shunt[3] = 0.05
    case.parameters.in_service[[4, 13]] = False
    return Experiment(case)


def test_the_readings_are_those_of_the_power_flow(awkward):
    case, voltage = awkward.case, solve_power_flow(awkward.case)
    flows = voltage[case.topology.ends[:, 0]] * currents(case, voltage)[1][:, 0].conj()
    expected = np.concatenate([np.angle(voltage[awkward.free]), abs(voltage[awkward.free]), parts(flows)])
    assert awkward.operate(case.parameters.series, awkward.present).readings == pytest.approx(expected, abs=1e-8)


def test_the_sensitivity_matches_finite_differences_at_fixed_p_and_q(awkward):
    series = awkward.case.parameters.series
    point, rng = awkward.operate(series, awkward.present), np.random.default_rng(0)
    for step in 1e-7 * rng.standard_normal((3, 40)):
        magnitude = point.magnitude + joined(point.state_by_lines @ step).imag
        set_points = SetPoints(awkward.present.power, magnitude[awkward.buses])
        moved = awkward.operate(1 / (1 / series + joined(step)), set_points)
        assert moved.generation[awkward.buses] == pytest.approx(point.generation[awkward.buses], abs=1e-9)
        assert moved.readings - point.readings == pytest.approx(point.readings_by_lines @ step, abs=1e-9)


def test_the_gradient_of_the_sensitivity_matches_finite_differences(awkward):
    series, present, rng = awkward.case.parameters.series, awkward.present, np.random.default_rng(0)
    point = awkward.operate(series, present)
    weights = rng.standard_normal(point.readings_by_lines.shape)
    for power, magnitude in 1e-5 * rng.standard_normal((3, 2, len(awkward.buses))):
        above, below = (
            awkward.operate(series, SetPoints(present.power + sign * power, present.magnitude + sign * magnitude))
            for sign in (1, -1)
        )
        assert awkward.sensitivity_gradient(point, weights) @ (above.state - below.state) == pytest.approx(
            np.sum(weights * (above.readings_by_lines - below.readings_by_lines)), rel=1e-3
        )


def test_the_fisher_information_gives_the_spread_of_the_estimates():
    case, rng = builtin_case("case6ww"), np.random.default_rng(0)
    experiment, truth, spread = Experiment(case, noise=1e-3), case.parameters.series, 0.05 / abs(case.parameters.series)
    point, squares = experiment.operate(truth, experiment.present), []
    for _ in range(40):
        prior = LineEstimate.within(1 / (1 / truth + spread * joined(rng.standard_normal(22))), spread)
        found = update_lines(experiment, prior, point.generation[experiment.buses], rng.normal(point.readings, 1e-3))
        error = parts(1 / found.series - 1 / truth)
        squares.append([error @ found.information @ error / 22, np.sum(abs(found.series - truth) ** 2)])
    assert np.mean(squares, axis=0) == pytest.approx([1, found.variance.sum()], rel=0.2)
    assert found.variance.sum() < prior.variance.sum() / 3


@pytest.mark.parametrize("name", ["case9", "case14", "case30"])
def test_advice_keeps_every_limit_in_a_power_flow_of_its_own(name):
    case = builtin_case(name)
    experiment, units = Experiment(case), case.generators
    design = advise_set_points(experiment, within(case))
    advised = replace(
        case,
        generators=replace(units, power=design.generation[units.bus]),
        voltage=design.magnitude * np.exp(1j * np.angle(case.voltage)),
    )
    voltage = solve_power_flow(advised)
    generated = parts((voltage * currents(case, voltage)[0].conj() + case.load)[units.bus])
    assert np.all((parts(units.minimum) - 1e-4 < generated) & (generated < parts(units.maximum) + 1e-4))
    low, high = case.voltage_limits[experiment.free].T
    assert np.all((low - 1e-4 < abs(voltage[experiment.free])) & (abs(voltage[experiment.free]) < high + 1e-4))
    assert design.variance_after < design.variance_unmoved < design.variance_now


def test_a_high_penalty_holds_the_set_points_and_a_free_slack_bus_teaches_more():
    case = builtin_case("case9")
    experiment = Experiment(case)
    held = advise_set_points(experiment, within(case), penalty=1e3)
    assert held.set_points.power == pytest.approx(experiment.present.power, abs=1e-3)
    free = advise_set_points(Experiment(case, free_slack=True), within(case))
    assert free.variance_after < 0.95 * advise_set_points(experiment, within(case)).variance_after


def test_designed_set_points_learn_faster_than_constant_ones():
    experiment = Experiment(builtin_case("case9"))
    designed, constant = (list(simulate_design(experiment, 10, redesign=redesign)) for redesign in (True, False))
    assert designed[-1].variance < constant[-1].variance / 3
    assert designed[-1].b_error < 0.02 < designed[0].b_error


def test_the_loop_stops_at_the_tolerance():
    variances = [
        step.variance for step in simulate_design(Experiment(builtin_case("case6ww"), noise=1e-3), tolerance=0.01)
    ]
    assert variances[-1] < 0.01 <= variances[-2]
    assert all(later < earlier for earlier, later in pairwise(variances))


def test_what_cannot_be_designed_is_refused():
    case = builtin_case("case9")
    with pytest.raises(EstimationError, match="past the limit of 400 buses"):
        Experiment(tile(case, 50))
    with pytest.raises(EstimationError, match="no generator to set"):
        Experiment(replace(case, generators=replace(case.generators, bus=np.zeros(3, int))))
    case.voltage_limits[4] = 1.4, 1.5
    with pytest.raises(EstimationError, match="no set points were found within the case's limits"):
        advise_set_points(Experiment(case), within(case))
