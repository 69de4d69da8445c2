"""What no real grid has puts the site file in doubt. The fits are written out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.network import NetworkEstimator
from estimators.network.learning.learner import Learner
from estimators.network.model.branch import ANGLE, SHIFT, TAP
from estimators.network.reporting.placement import placement_advice, unwatched_advice
from estimators.network.reporting.plausibility import doubts, restless
from service.simulator import Currents, Instruments, Simulation, row_errors
from tests.support.made_up import all_closed, model_of, site
from tests.support.metering import scaled

RATIO_OF_V2 = 5 + 2 + 1  # after the branch's parameters and the two buses' conductances


def doubted(index=0, value=2.0, stderr=1e-4, level=1.0, noise=1.0, **more):
    model = model_of("12", **more)
    learner = Learner(model, 1e-3)
    learner.estimate.value[index], learner.estimate.variance[index] = value, stderr**2
    learner.level[1], learner.noise.own[2] = level, noise
    return doubts(model, learner, all_closed(model))


@pytest.mark.parametrize(
    ("index", "usual", "wrong", "words"),
    [
        (ANGLE, -1.7, -2.2, "a negative resistance"),
        (TAP, 0.15, 0.4, "a turns ratio that no tap gives"),
        (SHIFT, np.radians(-150.5), np.radians(8), "phase_shifter = true"),
        (RATIO_OF_V2, 0.03, 0.2, "V2 agrees with the channels around it only if it reads 1.22 times"),
    ],
)
def test_a_value_is_doubted_only_when_it_is_clearly_past_what_equipment_has(index, usual, wrong, words):
    (advice,) = doubted(index, wrong)
    assert words in advice.message
    assert doubted(index, usual) == doubted(index, wrong, stderr=0.2) == []


def test_a_declared_phase_shifter_may_shift():
    assert doubted(SHIFT, 0.14, phase_shifter=np.ones(1, bool)) == []


def test_residuals_that_are_no_noise_are_doubted():
    assert doubted(noise=100) == []
    assert "The channels at bus 1 fit no grid" in doubted(noise=1e5)[0].message


@pytest.mark.parametrize(
    ("level", "words"),
    [
        (1.8, "set line_to_line"),
        (0.58, "take out line_to_line"),
        (1020, "take out ratio"),
        (1e-3, "set ratio = 1000."),
        (1.75e-3, "set ratio = 1000 and line_to_line"),
        (2.5, "base_kv, or set ratio = 0.4"),
    ],
)
def test_a_voltage_far_from_its_base_is_given_the_likely_factor(level, words):
    (advice,) = doubted(level=level)
    assert (advice.buses, words in advice.message) == (("2",), True)


def test_a_voltage_that_a_stressed_grid_could_have_is_not_doubted():
    assert doubted(level=0.8) == doubted(level=1.2) == []


def test_placement_names_a_few_buses_each_given_those_before_it():
    hub, *others = placement_advice(site("12 23 24 25 56 67 78 89", "V1"))
    assert hub.buses == ("2",)
    assert "watch 4 more branches directly and measure the impedance of 1 more branch" in hub.message
    assert len({one.buses for one in others} - {hub.buses}) == len(others) == 2
    assert placement_advice(site("12 23")) == []


def test_a_long_list_of_unwatched_branches_is_cut_short():
    (advice,) = unwatched_advice(model_of("12 " * 30, "V1"), np.arange(30) == 0)
    assert advice.message.startswith("A switching would not be noticed now on L2, L3,")
    assert "L21 and 9 more" in advice.message


def test_a_channel_is_doubted_if_it_has_stepped_again_and_again_and_is_far_from_where_it_began():
    correction, repeated = np.array([1.05, 1.005, 1, 1.05], complex), np.array([True, True, True, False])
    assert [advice.buses for advice in restless(model_of("12"), correction, repeated)] == [("1",)]


def test_a_lone_current_that_is_reversed_leaves_no_row_good_and_wrong():
    simulation = Simulation("case9", Instruments(currents=Currents.BRANCHES))
    grid = replace(simulation.grid, current=simulation.grid.current | [0, -1])
    estimator = NetworkEstimator(grid)
    estimator.update(scaled(grid, simulation.run(40), {"BUS4/I2": -1}))
    good = np.array(estimator.jacobian().row_status) == "good"
    assert good.any()
    assert row_errors(estimator.jacobian(), simulation.physics.jacobian())[good].max() < 0.15
    assert any("its current is reversed" in advice.message for advice in estimator.advice())
