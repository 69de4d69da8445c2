"""What is believed before the frames are seen."""

import numpy as np
import pytest

from estimators.network.learning.learner import Learner
from estimators.network.learning.prior import Prior
from estimators.network.model.branch import MAGNITUDE, SHIFT, TAP, series_admittance
from estimators.network.model.parameters import Estimate
from tests.support.made_up import SERIES, model_of, records

LINE, CLOSED = model_of("12"), np.ones((1, 2), bool)
RECORDED = model_of("12 23", "V1 V2 V3 I1 I2 I3", prior=records(2, 3), base_kv=np.array([345, 345, 115]))


def test_a_record_is_believed_to_its_stated_error_and_only_a_transformer_may_have_another_tap():
    centre, variance = map(RECORDED.layout.branch, Prior(RECORDED, 1e-3).beliefs())
    np.testing.assert_allclose(series_admittance(centre), SERIES)
    np.testing.assert_allclose(np.sqrt(variance[:, [MAGNITUDE, TAP]]), [[0.05, 1e-4], [0.05, 0.01]])


def test_only_a_declared_phase_shifter_is_expected_to_shift():
    model = model_of("12 23", phase_shifter=np.array([True, False]))
    declared, other = np.sqrt(model.layout.branch(Prior(model, 1e-3).beliefs()[1])[:, SHIFT])
    assert other < 1e-3 < 0.1 < declared


def test_an_open_branch_may_still_be_charged_from_an_end_with_no_meter():
    variance = Learner(RECORDED, 1e-3).stray_charging(np.array([[False, False], [True, True]]))
    np.testing.assert_allclose(np.sqrt(variance), [0.2, 0.2, 0], atol=1e-3)


def test_the_spread_of_the_gains_is_learned_from_the_ordinary_ones():
    model = model_of("12 23 34 45 56 67 78 89")
    prior, layout = Prior(model, 1e-3), model.layout
    estimate = Estimate(layout, np.full(layout.size, 0.01), np.full(layout.size, 1e-12))
    layout.gain(estimate.value)[0, 0] = layout.gain(prior.slack)[0, 0] = 0.09
    layout.gain(estimate.value)[0, 1] = 0.4
    prior.learn_spread(estimate)
    assert 0.008 < prior.gain_spread < 0.01


def test_what_was_well_known_is_remembered_and_fades():
    prior, size = Prior(LINE, 1e-3), LINE.layout.size
    prior.remember(Estimate(LINE.layout, np.full(size, 7.0), np.full(size, 0.25)))
    assert prior.beliefs()[0][MAGNITUDE] != 7
    prior.remember(Estimate(LINE.layout, np.full(size, 3.0), np.full(size, 1e-8)))
    prior.remember(Estimate(LINE.layout, np.full(size, 5.0), np.full(size, 1e-2)), hours=100)
    centre, variance = prior.beliefs()
    assert (centre[MAGNITUDE], np.sqrt(variance[MAGNITUDE])) == pytest.approx((3, 0.03), rel=0.01)
