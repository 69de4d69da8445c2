"""The contract on sites of every kind, the checkpoint's format, and checkpoints that do not fit."""

import io
import pickle
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from estimators.errors import EstimationError
from estimators.metering import FLAGGED
from estimators.monitor import Monitor
from estimators.network import NetworkEstimator
from service.simulator import Currents, Instruments, PmuClass, Protection, Simulation, row_errors
from service.site import load_site
from service.store import Store
from tests.support.made_up import SERIES, frames_of, moving, noise, readings, site
from tests.support.servers import scratch_connection
from tests.support.substations import SPARSE, with_ties
from tests.support.watched import learned, scale, summary

RELEASED = Path(__file__).parents[2] / "service/store/format_1"

# Users have stored these. To change one, raise VERSION and write a migration.
KEYS_OF_VERSION_2 = {
    "site": "circuits buses meters channels",
    "schedule": "time_us clock_us tick_began_us tick_frames refit_at changed changed_at local_refits refits_shed",
    "quality": "last moves changes state measured_us gap_us unusable_seconds reported",
    "recent": "first values time_us clock period template correction dead_below",
    "learner": "fitted level",
    "learner.estimate": "value variance branch_covariance corridor_variance",
    "learner.blocks": "count seconds epoch mean frames time slip block_epoch closed",
    "learner.noise": "components own inflation",
    "learner.prior": "typical_current typical_admittance gain_spread slack adopted_shift remembered "
    "remembered_variance",
    "audit": "cursor cleared_until tripped dark recheck_due",
    "audit.trusted": "frame frames closed slip clock",
    "audit.odds": "opened_at fault_at",
    "audit.anchors": "frame frames closed slip clock",
    "audit.episode": "open onset_us steady_from examined examined_at tolerance blurred_at due clear_since "
    "troubled_since standing suspect switched",
    "audit.screen": "frame_variance tick_variance",
    "audit.ends": "current voltage drop noise open_since stirring_since emptied has_switched",
    "switchgear": "closed breakers tick_bits noticeable confirmed rival_of withheld_us",
    "sensors": "distrust blamed_at since_check repeated",
}


@cache
def recording(kind):
    """With a switching, a gap, a flagged PMU, a spike and a sensor's step, all after frame 240."""
    if kind == "ties":
        _, grid, frames = with_ties(seconds=14, trip=8.2)
    else:
        instruments = Instruments(currents=Currents.BRANCHES, unmetered=SPARSE, pmu_class=PmuClass.M, breakers=True)
        simulation = Simulation("case14", instruments, operations=Protection().reclose(8.2, "L5"), record_error=0.04)
        grid, frames = simulation.grid, simulation.run(14)
    phasors = frames.phasors.copy()
    phasors[100, 1] *= 1.1
    phasors[130:140, 2], phasors[150:220, 0] = np.nan, FLAGGED
    phasors[345:, 1] *= 1.02
    return grid, replace(frames, phasors=phasors)


@cache
def in_one_run(kind):
    grid, frames = recording(kind)
    estimator = NetworkEstimator(grid)
    return estimator.update(frames), estimator.jacobian()


def assert_same_as_in_one_run(kind, events, jacobian):
    expected_events, expected = in_one_run(kind)
    assert {"branch_opened", "sensor_fault"} <= {event.kind for event in expected_events}
    assert events == expected_events
    assert jacobian.row_reason == expected.row_reason
    np.testing.assert_allclose([jacobian.value, jacobian.stderr], [expected.value, expected.stderr], 1e-6)


@pytest.mark.parametrize("kind", ["sparse", "ties"])
def test_frame_by_frame_and_asked_all_along_it_gives_the_same(kind):
    grid, frames = recording(kind)
    estimator, events = NetworkEstimator(grid), []
    for frame in range(len(frames)):
        events += estimator.update(frames[frame : frame + 1])
        if frame % 9 == 0:
            estimator.jacobian(), estimator.learned(), estimator.advice()
    assert_same_as_in_one_run(kind, events, estimator.jacobian())


@pytest.mark.parametrize("kind", ["sparse", "ties"])
def test_it_goes_on_from_a_checkpoint_at_any_frame_and_in_the_middle_of_an_episode(kind):
    grid, frames = recording(kind)
    estimator, events, in_episode, start = NetworkEstimator(grid), [], 0, 0
    for stop in sorted({*range(0, len(frames), 13), *range(245, 275), len(frames)}):
        events += estimator.update(frames[start:stop])
        state, estimator, start = estimator.state(), NetworkEstimator(grid), stop
        estimator.restore(state)
        in_episode += state["audit.episode.open"]
    assert in_episode > 10
    assert_same_as_in_one_run(kind, events, estimator.jacobian())


@pytest.mark.parametrize("kind", ["sparse", "ties"])
def test_memory_is_bounded_while_channels_come_and_go_and_nothing_fits(kind):
    grid, frames = recording(kind)
    estimator, rng, sizes = NetworkEstimator(grid), np.random.default_rng(0), []
    for turn in range(5):
        phasors = frames.phasors[:90].copy()
        phasors[30:, rng.integers(len(grid.channels))] = np.nan
        phasors[:, 1] *= 1 + 0.1 * (turn > 0) * np.sin(np.arange(90) / 3)
        estimator.update(replace(frames[:90], time_us=frames.time_us[:90] + 3_000_000 * turn, phasors=phasors))
        sizes.append(len(pickle.dumps(estimator)))
        assert len(estimator.state()["recent.values"]) < 5 * 30
    assert min(sizes[3:]) < max(sizes[:3])  # it varies with the frames in hand


def test_a_checkpoint_from_before_the_audit_kept_a_trusted_frame_goes_on():
    grid = learned("case9")
    later = ("audit.trusted.", "audit.recheck_due", "audit.ends.has_switched")
    state = {key: value for key, value in grid.estimator.state().items() if not key.startswith(later)}
    grid.estimator = NetworkEstimator(grid.grid)
    grid.estimator.restore(state)
    grid.switch(4, 5)
    assert [event.branch for event in grid.run(2)] == ["L2"]


def test_the_keys_of_version_2_and_that_each_is_a_plain_array():
    state, file = learned("case9").estimator.state(), io.BytesIO()
    expected = {f"{part}.{key}" for part, keys in KEYS_OF_VERSION_2.items() for key in keys.split()}
    assert (state["version"], set(state)) == (2, {"version", *expected})
    np.savez(file, allow_pickle=False, **state)


def test_a_checkpoint_need_not_list_withheld_openings_or_emptied_circuits():
    grid = learned("case9")
    state, before = grid.estimator.state(), grid.estimator.jacobian().value
    del state["switchgear.withheld_us"], state["audit.ends.emptied"]
    (restored := NetworkEstimator(grid.grid)).restore(state)
    np.testing.assert_array_equal(restored.jacobian().value, before)


def test_a_checkpoint_of_a_later_version_is_refused():
    grid = learned("case9")
    with pytest.raises(EstimationError, match="of version 3, and this gridjac reads up to 2"):
        grid.estimator.restore(grid.estimator.state() | {"version": np.array(3)})


@pytest.mark.anyio
async def test_a_checkpoint_of_version_1_keeps_its_admittances_their_precision_and_its_open_branch(tmp_path):
    async with scratch_connection(shutil.copytree(RELEASED / "data", tmp_path / "data")) as connection:
        (area,) = Store(connection, load_site(RELEASED / "site.toml")).areas
        checkpoint, before = await area.checkpoint(), (await area.published()).result.learned
    monitor = Monitor(area.area.grid)
    monitor.restore(checkpoint.state)
    after, closed = monitor.learned(), before.parameters.in_service
    np.testing.assert_array_equal(after.parameters.in_service, closed)
    moved = abs((1 / after.parameters.series - 1 / before.parameters.series).imag)
    assert (moved < before.x_stderr).all()
    assert (after.x_stderr < 2 * before.x_stderr).all()
    # However precise version 1 was, its admittances hold the errors of the instruments, which it did not fit.
    precise = checkpoint.state | {"network/_learner.covariance": 0 * checkpoint.state["network/_learner.covariance"]}
    (other := Monitor(area.area.grid)).restore(precise)
    assert (other.learned().x_stderr * abs(after.parameters.series) > 1e-3).all()

    simulation = Simulation("case9", start_us=checkpoint.time_us + 33_333)
    simulation.physics.switch("L5")
    columns = [simulation.grid.channels.index(name) for name in area.area.grid.channels]
    events = []
    for closed in False, True:
        simulation.physics.switch("L5", closed)
        frames = simulation.run(4)
        events += monitor.update(replace(frames, phasors=frames.phasors[:, columns]))
    assert summary(events) == [("branch_closed", 6, 7)]
    assert monitor.state()["network/version"] == 2


def edited(grid, edit):
    topology, order = grid.topology, np.arange(9)[::-1]
    if edit == "branches renamed":
        return replace(grid, topology=replace(topology, branch_ids=tuple(f"Line {k}" for k in range(9))))
    if edit == "channels renamed":
        return replace(grid, channels=tuple(name.replace("/I", "/amps") for name in grid.channels))
    ids = tuple(topology.branch_ids[k] for k in order)
    return replace(grid, topology=replace(topology, branch_ids=ids, ends=topology.ends[order]))


@cache
def before_the_edit():
    """A monitor's state after L2 has opened and the voltage at bus 7 has stepped, and the frames that follow."""
    grid = learned("case9")
    grid.switch(4, 5)
    step = scale(grid.columns("BUS7/V"), 1.05)
    assert len(grid.run(3) + grid.run(4, step)) == 2
    frames = grid.simulation.run(1.5)
    step(frames.phasors)
    return grid, {f"network/{key}": array for key, array in grid.estimator.state().items()}, frames


@pytest.mark.parametrize("edit", ["branches renamed", "channels renamed", "branches in another order"])
def test_an_edited_site_adopts_the_admittances_the_open_branch_and_the_sensors_correction(edit):
    grid, state, frames = before_the_edit()
    adopting, fresh = Monitor(edited(grid.grid, edit)), Monitor(edited(grid.grid, edit))
    adopting.adopt(state)
    assert adopting.update(frames) == fresh.update(frames) == []
    assert row_errors(adopting.jacobian(), grid.physics.jacobian()).max() < 0.02
    assert set(adopting.jacobian().row_status) == {"good"} != set(fresh.jacobian().row_status)


def test_a_branch_with_another_name_and_other_buses_adopts_nothing():
    grid, state, _ = before_the_edit()
    topology = grid.grid.topology
    ids, ends = ("New", *topology.branch_ids[1:]), np.vstack([[0, 8], topology.ends[1:]])
    monitor = Monitor(replace(grid.grid, topology=replace(topology, branch_ids=ids, ends=ends)))
    monitor.adopt(state)
    remembered = np.isfinite(monitor.state()["network/learner.prior.remembered_variance"][:, 0])
    assert remembered.tolist() == [False] + [True] * 8


def test_parallel_circuits_of_which_only_the_sum_was_known_are_adopted():
    grid = site("12 12", "V1 V2 I1 I2")
    before, after = NetworkEstimator(grid), NetworkEstimator(grid)
    before.update(frames_of(readings(grid, moving(120, 2)) + noise((120, 4), 1e-5)))
    after.adopt(before.state())
    state = after.state()
    assert np.exp(state["learner.prior.remembered"] @ [1, 1j]).sum() == pytest.approx(2 * SERIES, rel=0.02)
