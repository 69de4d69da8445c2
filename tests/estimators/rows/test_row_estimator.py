from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.paper_experiments.recordings import Recording, chen_recording
from estimators.errors import EstimationError
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.topology import BusType, Topology
from estimators.interface import Settings
from estimators.metering import ABSENT, Frames
from estimators.rows import RowEstimator
from service.simulator import EXACT, Currents, Instruments, Simulation, row_errors

CASE = builtin_case("case14")
BUSES = CASE.topology.buses


@cache
def recording(frames=150):
    return chen_recording(CASE, np.random.default_rng(0), frames, 0.03, 0.01)


def estimate(frames, method="wls", forgetting=1.0, grid=None):
    estimator = RowEstimator(grid or recording().grid, Settings(forgetting=forgetting), method)
    estimator.update(frames)
    return estimator.jacobian()


def errors(jacobian, truth):
    return np.linalg.norm(jacobian.matrix().toarray() - truth, axis=1) / np.linalg.norm(truth, axis=1)


def rows_with(jacobian, status):
    return {row for row, own in zip(jacobian.rows, jacobian.row_status) if own == status}


@pytest.mark.parametrize("forgetting", [1.0, 0.96])
@pytest.mark.parametrize("method", ["wls", "wtls"])
def test_it_gives_the_papers_solution(method, forgetting):
    data, topology = recording(), CASE.topology
    power, angle = data.voltage * data.current.conj(), np.angle(data.voltage / data.voltage[:, :1])
    root = np.sqrt(forgetting ** np.arange(150.0)[::-1, None])
    a = root * np.diff(np.c_[angle[:, topology.angle_buses], abs(data.voltage)[:, topology.magnitude_buses]], axis=0)
    b = root * np.diff(np.c_[power.real[:, topology.angle_buses], power.imag[:, topology.magnitude_buses]], axis=0)
    ours = estimate(data.frames, method, forgetting).matrix().toarray()
    for row, observed in zip(ours, b.T):
        near = row != 0
        null = np.linalg.svd(np.c_[a[:, near], observed], full_matrices=False).Vh[-1]
        expected = np.linalg.lstsq(a[:, near], observed)[0] if method == "wls" else -null[:-1] / null[-1]
        np.testing.assert_allclose(row[near], expected, atol=1e-5)
    np.testing.assert_array_equal(ours != 0, data.truth() != 0)


def test_the_solution_on_every_frame_is_that_of_the_sums():
    frames = recording(300).frames
    frames.phasors[280:283, 3] = np.nan
    frames.phasors[270, 8] *= 1.2
    following, asked_once = (RowEstimator(recording().grid, Settings(forgetting=0.98)) for _ in range(2))
    for frame in range(len(frames)):
        following.update(frames[frame : frame + 1])
        solution = following.coefficients()
    asked_once.update(frames)
    np.testing.assert_allclose(solution, asked_once.coefficients(), atol=1e-5)
    assert np.isclose(solution.ravel()[:, None], following.jacobian().value, atol=1e-5).any(axis=0).all()


def test_the_frequency_changes_nothing():
    frames = recording().frames
    turning = replace(frames, phasors=frames.phasors * np.exp(0.1j * np.arange(len(frames)) ** 1.2)[:, None])
    np.testing.assert_allclose(estimate(turning).value, estimate(frames).value, atol=1e-6)


def test_each_island_has_its_own_reference():
    data, one = recording(), CASE.topology
    two = Topology(
        one.bus_ids + tuple(f"{bus}b" for bus in one.bus_ids),
        np.tile(one.bus_types, 2),
        one.branch_ids * 2,
        np.vstack([one.ends, one.ends + BUSES]),
    )
    turn = np.exp(0.05j * np.arange(len(data.voltage)))[:, None]
    both = Recording(replace(CASE, topology=two), *(np.hstack([z, z * turn]) for z in (data.voltage, data.current)))
    assert estimate(both.frames, grid=both.grid).row_status.count("good") == 2 * len(one.row_buses)


@pytest.mark.parametrize(
    ("channel", "lost"),
    [
        (BUSES + 13, {"P:14", "Q:14"}),
        (13, {"P:14", "Q:14", "P:13", "Q:13", "P:9", "Q:9"}),
        (0, {"P:2", "P:5", "Q:5"}),
    ],
    ids=["current", "voltage", "slack voltage"],
)
def test_missing_samples_cost_only_the_rows_that_use_them(channel, lost):
    frames = recording().frames
    frames.phasors[:, channel] = np.nan
    jacobian = estimate(frames)
    assert rows_with(jacobian, "unobservable") == lost
    assert rows_with(jacobian, "good") == set(jacobian.rows) - lost


def test_it_learns_when_no_frame_is_complete():
    frames = recording(300).frames
    frames.phasors[np.arange(301), np.random.default_rng(0).integers(2 * BUSES, size=301)] = np.nan
    assert errors(estimate(frames), recording(300).truth()).max() < 0.02


@pytest.mark.parametrize("frame", [3, 100, 145])
def test_a_spike_is_left_out(frame):
    frames = recording().frames
    frames.phasors[frame, 8] *= 1.2
    assert errors(estimate(frames), recording().truth()).max() < 0.02


def test_a_bus_with_no_pmu_leaves_its_neighbours_unobservable():
    grid = recording().grid
    grid = replace(grid, voltage=np.where(np.arange(BUSES) == 7, ABSENT, grid.voltage))
    assert rows_with(estimate(recording().frames, grid=grid), "unobservable") == {"P:8", "P:7", "Q:7"}


def test_a_restart_follows_a_switching_and_keeps_the_other_rows():
    in_service = np.arange(CASE.topology.branches) != 4
    without = replace(CASE, parameters=replace(CASE.parameters, in_service=in_service))
    after = chen_recording(without, np.random.default_rng(1), 40, 0.03, 0.01)
    estimator = RowEstimator(recording().grid, Settings(forgetting=1.0))
    estimator.update(recording().frames)
    estimator.update(after.frames[:1])
    estimator.restart(CASE.topology.ends[4].tolist(), in_service)
    assert rows_with(estimator.jacobian(), "unobservable") == {"P:2", "P:5", "Q:5"}
    estimator.update(after.frames[1:])
    jacobian = estimator.jacobian()
    assert errors(jacobian, after.truth()).max() < 0.03
    np.testing.assert_array_equal(jacobian.matrix().toarray() != 0, after.truth() != 0)


def test_stillness_does_not_erase_what_was_learned():
    frames = recording().frames
    noise = 1 + 1e-7 * np.random.default_rng(0).standard_normal((3000, 2 * BUSES))
    phasors = np.vstack([frames.phasors, frames.phasors[-1] * noise])
    jacobian = estimate(Frames(np.arange(len(phasors)), phasors, phasors.real[:, :0]), forgetting=0.98)
    assert errors(jacobian, recording().truth()).max() < 0.02


def test_branch_currents_stand_in_for_an_injection():
    simulation = Simulation("case6ww", replace(EXACT, currents=Currents.BRANCHES))
    jacobian = estimate(simulation.run(10), grid=simulation.grid)
    loads = simulation.grid.topology.bus_types[simulation.grid.topology.row_buses] == BusType.PQ
    assert np.median(row_errors(jacobian, simulation.physics.jacobian())[loads]) < 0.2
    assert not rows_with(jacobian, "unobservable") & {"P:4", "Q:4"}


@pytest.mark.parametrize("method", ["wls", "wtls"])
@pytest.mark.parametrize("instruments", [Instruments(), EXACT], ids=["by noise", "by wandering regulators"])
def test_no_spoiled_row_is_called_good(method, instruments):
    simulation = Simulation("case118", instruments)
    jacobian = estimate(simulation.run(20), method, grid=simulation.grid)
    spoiled = row_errors(jacobian, simulation.physics.jacobian()) > 0.15
    assert spoiled.sum() > 20
    assert "good" not in np.array(jacobian.row_status)[spoiled]


def test_an_unknown_method_is_named():
    with pytest.raises(EstimationError, match="no row method 'rls'"):
        RowEstimator(recording().grid, Settings(), "rls")
