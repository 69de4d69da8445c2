"""The noise that is learned for each channel."""

import numpy as np
import pytest

from estimators.network.learning.noise import Noise
from tests.support.made_up import model_of

LINE, CLOSED = model_of("12"), np.ones((1, 2), bool)


def learned_noise(true, redundancy=1e4, each_channel=False):
    """`true` is the variance of each of the line's four channels, which read 1, 1, 2 and 0."""
    found, level = Noise(LINE), np.array([1, 1, 2, 0, 0, 0])
    freedom = redundancy * LINE.is_channel
    for _ in range(30):
        found.learn(freedom * np.append(true, [0, 0]) / found.variance(level), freedom, level, each_channel)
    return found.variance(level)[:4]


def test_the_noise_of_voltages_and_of_currents_and_the_floor_are_learned():
    np.testing.assert_allclose(learned_noise([1e-9, 1e-9, 4e-6, 1e-8]), [1e-9, 1e-9, 4e-6, 1e-8], rtol=0.01)


def test_no_noise_is_taken_to_be_zero_or_far_under_the_rest():
    assert learned_noise(np.full(4, 1e-30)).min() > 1e-14
    assert learned_noise([1e-20, 1e-20, 4e-6, 1e-20]).min() > 1e-11


def test_a_channel_has_a_noise_of_its_own_once_it_has_shown_it():
    few, many = (learned_noise([1e-9, 9e-9, 4e-6, 1e-8], freedom, each_channel=True) for freedom in (2, 1e4))
    assert few[1] < 1.5 * few[0]
    assert many[1] == pytest.approx(9 * many[0], rel=0.05)


def test_no_channel_is_trusted_far_beyond_its_kind():
    found, level = Noise(LINE), np.ones(LINE.rows)
    found.learn(1e6 * np.array([0, 2, 1, 1, 0, 0]), 1e6 * LINE.is_channel, level, each_channel=True)
    assert found.variance(level)[0] > found.variance(level)[1] / 25
