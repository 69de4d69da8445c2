import numpy as np
import pytest

from estimators.errors import EstimationError
from estimators.grid.builtin import builtin_case
from estimators.grid.power_flow import solve_power_flow
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.results import LearnedGrid
from estimators.state import live_state
from tests.support.state import currents

GRID = MeteredGrid(
    topology=builtin_case("case14").topology,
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


def test_it_is_nearer_the_truth_than_the_voltage_channels_are():
    voltage, learned, frame = observe()
    frame.phasors[0] *= 1 + np.random.default_rng(0).normal(0, 1e-3, (68, 2)) @ [1, 1j]
    result = live_state(GRID, learned, frame)
    raw = abs(frame.phasors[0, :14]) - abs(voltage)
    assert np.linalg.norm(abs(result.voltage) - abs(voltage)) < 0.6 * np.linalg.norm(raw)
    assert result.consistent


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
