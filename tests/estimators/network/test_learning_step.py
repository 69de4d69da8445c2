"""One Gauss-Newton step, and the beliefs that yield in it."""

import numpy as np
import pytest

from estimators.network.learning.step import gauss_newton
from estimators.network.model.branch import MAGNITUDE, TAP
from estimators.network.model.parameters import Layout


def stepped(index, wanted, spread=0.01, precision=1e8, slack=0.0):
    """Where a step from zero leaves a parameter that the data put at `wanted`, and the slack that it is given."""
    layout = Layout(1, 0, 1)
    one, zeros = np.eye(layout.size)[index], np.zeros(layout.size)
    data = np.diag(precision * one), precision * wanted * one
    step = gauss_newton(layout, zeros, data, (zeros, zeros + spread**2), slack * one, np.inf)
    return step.value[index], step.slack[index]


def test_a_belief_counts_until_the_data_contradict_it():
    assert stepped(MAGNITUDE, 0.05, precision=1e4) == pytest.approx((0.025, 0))
    assert stepped(MAGNITUDE, 0.5, precision=1e4)[0] == pytest.approx(0.5, rel=0.01)


def test_an_instrument_is_the_last_to_be_doubted():
    assert stepped(TAP, 0.05)[1] > 0
    assert stepped(5, 0.05)[1] == 0


def test_slack_is_taken_back_only_once_the_conflict_is_well_over():
    assert stepped(MAGNITUDE, 0.02, slack=1e-3)[1] == 0
    assert stepped(MAGNITUDE, 0.04, slack=1e-3)[1] > 0


@pytest.mark.parametrize(("index", "most"), [(MAGNITUDE, 1), (TAP, 0.2), (5, 0.2)])
def test_a_step_goes_no_further_than_the_linearisation_holds(index, most):
    assert 0 < stepped(index, 3, spread=10)[0] < most


def test_information_that_rounding_has_left_indefinite_is_damped():
    layout, information = Layout(1, 0, 0), 1e20 * (np.ones((5, 5)) - 1e-9 * np.eye(5))
    step = gauss_newton(layout, np.zeros(5), (information, np.ones(5)), (np.zeros(5), np.ones(5)), np.zeros(5), 1)
    assert (step.covariance.diagonal > 0).all()


def test_a_belief_beyond_the_reach_of_one_step_keeps_its_slack():
    layout = Layout(1, 0, 0)
    zeros, slack = np.zeros(5), np.array([9.0, 0, 0, 0, 0])
    for offset, left in (-3.0, 9.0), (-0.3, 0.0):
        value = np.array([offset, 0, 0, 0, 0])
        assert gauss_newton(layout, value, (np.eye(5), zeros), (zeros, zeros + 4), slack, np.inf).slack[0] == left
