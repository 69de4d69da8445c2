from dataclasses import replace

import numpy as np
import pytest

from estimators.errors import EstimationError
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType
from estimators.interface import Settings
from estimators.metering import ABSENT, Frames, MeteredGrid, Tie
from estimators.network import NetworkEstimator
from estimators.results import CHANNEL_STATES, Calibration, ChannelState, LearnedGrid
from estimators.state import gain, live, live_state
from estimators.state.tracked import tracked_state
from service.simulator import Currents, Instruments, Simulation
from tests.support.made_up import noise
from tests.support.state import currents

CASE = builtin_case("case14")
GRID = MeteredGrid(
    topology=CASE.topology,
    channels=(*(f"V{k}" for k in range(1, 15)), *(f"I{k}" for k in range(1, 15)), *(f"F{k}" for k in range(40))),
    voltage=np.arange(14),
    injection=14 + np.arange(14),
    current=28 + np.arange(40).reshape(20, 2),
    breaker=np.full(20, ABSENT),
    zero_injection=np.zeros(14, bool),
    phase_shifter=np.zeros(20, bool),
)


def observe(opened=()):
    """The true voltages, what has been learned, and a frame turned by an arbitrary angle."""
    case = builtin_case("case14")
    case.parameters.in_service[list(opened)] = False
    voltage = solve_power_flow(case)
    injections, flows = currents(case, voltage)
    phasors = np.concatenate([voltage, injections, flows.ravel()]) * np.exp(-3j)
    stderr = np.full(20, 1e-5)
    learned = LearnedGrid(0, case.topology, case.parameters, stderr, stderr, stderr, phasors[:14].copy())
    return voltage, learned, Frames(np.zeros(1, int), phasors[None], np.empty((1, 0)))


@pytest.mark.parametrize("opened", [(), (3,)])
def test_the_state_follows_the_topology_with_angles_against_the_slack_bus(opened):
    voltage, learned, frame = observe(opened)
    result = live_state(GRID, learned, frame)
    assert result.voltage == pytest.approx(voltage, abs=1e-7)
    assert result.consistent


@pytest.mark.parametrize("metered", list(Currents))
def test_on_parameters_learned_through_real_instruments_it_is_honest_and_still_finds_a_bad_channel(metered):
    simulation = Simulation("case14", Instruments(currents=metered), seed=1, wander=0.005)
    estimator, frames = NetworkEstimator(simulation.grid, Settings()), simulation.run(30)
    estimator.update(frames)
    result = live_state(simulation.grid, estimator.learned(), frames)
    assert result.degrees_of_freedom >= 28
    assert result.consistent
    assert not result.bad_data
    held = CASE.topology.bus_types != BusType.PQ  # their true magnitudes are the set points
    assert np.all(abs(abs(result.voltage) - abs(CASE.voltage))[held] < 4 * result.magnitude_stderr[held])
    frames.phasors[-1, simulation.grid.voltage[3]] *= 1.03
    assert live_state(simulation.grid, estimator.learned(), frames).bad_data[0].name == "BUS4/V (magnitude)"


@pytest.mark.parametrize("dense_states", [0, 600])
@pytest.mark.parametrize("missing", [[], [4, 18]])
def test_a_sound_frame_takes_one_solve_which_gives_what_the_iteration_would(monkeypatch, dense_states, missing):
    _, learned, frame = observe()
    frame.phasors[:] *= 1 + noise(frame.phasors.shape, 5e-4)
    frame.phasors[0, missing] = np.nan
    with monkeypatch.context() as patched:
        patched.setattr(gain, "DENSE_STATES", dense_states)
        linear = live_state(GRID, learned, frame)
    monkeypatch.setattr(live, "sound_state", lambda *_: None)
    polar = live_state(GRID, learned, frame)
    assert linear.iterations == 1 < polar.iterations
    assert (linear.degrees_of_freedom, linear.bad_data) == (polar.degrees_of_freedom, polar.bad_data)
    assert linear.chi_square == pytest.approx(polar.chi_square, rel=1e-3)
    assert linear.voltage == pytest.approx(polar.voltage, abs=1e-6)
    assert linear.angle_stderr == pytest.approx(polar.angle_stderr, rel=0.01)


@pytest.mark.parametrize("channel", [8, 16, 33])
@pytest.mark.parametrize("direction", [1, 1j])
def test_the_one_solve_suspects_a_channel_from_the_same_error_on_as_the_iteration(monkeypatch, channel, direction):
    def suspected():
        for error in np.geomspace(1e-3, 3, 40):
            _, learned, frame = observe()
            frame.phasors[0, channel] *= 1 + direction * error
            if found := live_state(GRID, learned, frame).bad_data:
                return error, found[0].name
        pytest.fail("no error was found")

    linear = suspected()
    monkeypatch.setattr(live, "sound_state", lambda *_: None)
    assert linear == suspected()


def test_two_buses_that_only_a_current_joins_are_unobservable():
    _, learned, frame = observe()
    seen = frame.phasors[0, [0, 28 + 2 * 19]]
    frame.phasors[:] = np.nan
    frame.phasors[0, [0, 28 + 2 * 19]] = seen
    assert len(live_state(GRID, learned, frame).unobservable) == 13


def test_a_bus_with_no_pmu_is_seen_from_its_neighbours():
    voltage, learned, frame = observe()
    frame.phasors[0, [4, 18]] = learned.voltage[4] = np.nan
    assert live_state(GRID, learned, frame).voltage == pytest.approx(voltage, abs=1e-7)


def test_a_bus_with_no_pmu_beyond_an_unlearned_branch_is_unobservable():
    _, learned, frame = observe()
    frame.phasors[0, 7] = learned.voltage[7] = learned.parameters.series[13] = np.nan
    assert live_state(GRID, learned, frame).unobservable == ("8",)


def test_a_wrong_channel_is_named_and_left_out():
    voltage, learned, frame = observe()
    frame.phasors[0, 8] *= 1.05
    result = live_state(GRID, learned, frame)
    assert [bad.name for bad in result.bad_data] == ["V9 (magnitude)"]
    assert result.voltage == pytest.approx(voltage, abs=1e-6)


def test_a_bus_that_is_cut_off_reads_zero():
    voltage, learned, frame = observe(opened=[13])
    assert voltage[7] == 0
    assert live_state(GRID, learned, frame).voltage == pytest.approx(voltage, abs=1e-7)


def test_an_empty_frame_is_refused():
    _, learned, frame = observe()
    frame.phasors[:] = np.nan
    with pytest.raises(EstimationError, match="no usable voltage"):
        live_state(GRID, learned, frame)


def in_a_substation(frame):
    """Bus 4's voltage is on a line's side, and its injection is two channels less a tie's current."""
    line_voltage, tie, more = np.full((20, 2), ABSENT), 0.3 + 0.1j, -0.2j
    line_voltage[6, 0] = 3
    grid = replace(
        GRID,
        channels=(*GRID.channels, "more", "tie"),
        voltage=np.where(GRID.voltage == 3, ABSENT, GRID.voltage),
        line_voltage=line_voltage,
        further_injections=((3, 68),),
        ties=(Tie(id="T", bus=3, current=69),),
    )
    frame.phasors[0, 17] += tie - more
    return grid, replace(frame, phasors=np.append(frame.phasors, [[more, tie]], axis=1))


def test_line_side_voltages_summed_injections_and_ties_all_count():
    voltage, learned, frame = observe()
    freedom = live_state(GRID, learned, frame).degrees_of_freedom
    grid, frame = in_a_substation(frame)
    result = live_state(grid, learned, frame)
    assert result.voltage == pytest.approx(voltage, abs=1e-7)
    assert (result.degrees_of_freedom, result.bad_data) == (freedom, ())


def calibrated(learned, ratio_error=0.0, state=ChannelState.IN_USE):
    """With that error and state on channel V9."""
    v9, small = np.arange(68) == 8, np.full(68, 1e-4)
    calibration = Calibration(
        state=v9 * CHANNEL_STATES.index(state),
        noise=small,
        ratio_error=v9 * ratio_error,
        ratio_stderr=small,
        phase_error=0 * small,
        phase_stderr=small,
    )
    return replace(learned, calibration=calibration, voltage_stderr=np.full(14, 1e-3))


def test_a_suspect_is_removed_only_once_the_estimator_has_dropped_it_and_a_learned_error_is_no_suspect():
    voltage, learned, frame = observe()
    frame.phasors[0, 8] *= 1.05
    for known, removed in (({}, [False]), ({"state": ChannelState.FROZEN}, [True]), ({"ratio_error": 0.05}, [])):
        result = tracked_state(GRID, calibrated(learned, **known), frame, 1e-3)
        assert ([bad.removed for bad in result.bad_data], result.consistent) == (removed, all(removed))
        assert result.voltage == pytest.approx(voltage)
