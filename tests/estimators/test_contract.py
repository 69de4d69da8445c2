"""What `Estimator` promises, held against every recursive estimator."""

import io
import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from estimators.interface import Settings
from estimators.monitor import METHODS, Monitor
from estimators.network import NetworkEstimator
from estimators.rows import RowEstimator
from service.simulator import Instruments, Simulation, Switching
from tests.support.metering import without_branches

ESTIMATORS = {
    "network": lambda grid: NetworkEstimator(grid, Settings()),
    "wls": lambda grid: RowEstimator(grid, Settings(), "wls"),
    "wtls": lambda grid: RowEstimator(grid, Settings(), "wtls"),
    "monitor": lambda grid: Monitor(grid, methods=METHODS),
    "monitor by wls": lambda grid: Monitor(grid, methods=["wls"]),
    "discovering monitor": lambda grid: Monitor(without_branches(grid)),
}
TRIP = 600  # the frame

pytestmark = pytest.mark.parametrize("name", ESTIMATORS)


@cache
def recording():
    """With a trip, holes, a spike, and a breaker that misses the trip."""
    instruments = Instruments(voltage_noise=2e-6, current_noise=2e-5, breakers=True)
    simulation = Simulation("case6ww", instruments, wander=0.03, switchings=[Switching(TRIP / 30, "L2")])
    frames = simulation.run(26)
    frames.phasors[100:103, 4] = frames.phasors[333, 7] = np.nan
    frames.phasors[400, 2] *= 1.05
    return simulation.grid, replace(frames, breakers=np.ones_like(frames.breakers))


@cache
def in_one_run(name):
    grid, frames = recording()
    estimator = ESTIMATORS[name](grid)
    return estimator.update(frames), estimator.jacobian()


def assert_same_as_in_one_run(name, events, jacobian):
    expected_events, expected = in_one_run(name)
    assert len(expected.value)
    assert events == expected_events
    assert jacobian.time_us == expected.time_us
    np.testing.assert_array_equal([jacobian.row, jacobian.column], [expected.row, expected.column])
    np.testing.assert_allclose([jacobian.value, jacobian.stderr], [expected.value, expected.stderr], 1e-5, 1e-7)


def through_a_file(state):
    file = io.BytesIO()
    np.savez(file, **state)
    file.seek(0)
    return dict(np.load(file, allow_pickle=False))


def test_there_is_no_estimate_before_the_first_frame(name):
    grid, frames = recording()
    estimator = ESTIMATORS[name](grid)
    assert estimator.update(frames[:0]) == []
    assert estimator.jacobian() is None


def test_neither_the_length_of_the_runs_nor_asking_changes_the_results(name):
    grid, frames = recording()
    cuts = [0, 0, 1, 2, *np.random.default_rng(0).integers(len(frames), size=25), *range(TRIP - 2, TRIP + 8)]
    estimator, events = ESTIMATORS[name](grid), []
    for start, stop in pairwise([*sorted(cuts), len(frames)]):
        events += estimator.update(frames[start:stop])
        estimator.jacobian()
    assert_same_as_in_one_run(name, events, estimator.jacobian())


def test_a_checkpoint_is_all_that_is_needed_to_go_on(name):
    grid, frames = recording()
    estimator, events = ESTIMATORS[name](grid), []
    for start, stop in pairwise([0, 0, 7, 301, TRIP + 1, TRIP + 40, len(frames)]):
        events += estimator.update(frames[start:stop])
        state, estimator = through_a_file(estimator.state()), ESTIMATORS[name](grid)
        estimator.restore(state)
    assert_same_as_in_one_run(name, events, estimator.jacobian())


def test_a_checkpoint_does_not_change_as_the_estimator_goes_on(name):
    grid, frames = recording()
    estimator = ESTIMATORS[name](grid)
    estimator.update(frames[:70])
    state = estimator.state()
    saved = through_a_file(state)
    estimator.update(frames[70:140])
    np.testing.assert_equal(state, saved)


def test_memory_is_fixed(name):
    simulation = Simulation("case4gs", Instruments(voltage_noise=2e-6, current_noise=2e-5))
    estimator, sizes = ESTIMATORS[name](simulation.grid), []
    for _ in range(3):
        estimator.update(simulation.run(32))
        sizes.append(len(pickle.dumps(estimator)))  # everything that it holds, whether stored or not
    assert sizes[2] < 1.02 * sizes[1]
