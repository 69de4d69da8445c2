"""What is not a switching is not reported as one."""

from dataclasses import replace

import numpy as np
import pytest

from service.simulator import Currents
from tests.support.watched import learned, scale, summary


def with_load(grid, bus, load):
    loads = grid.physics.case.load.copy()
    loads[grid.bus(bus)] = load
    return replace(grid.physics.case, load=loads)


def test_a_load_step_and_a_unit_trip():
    grid = learned()
    grid.physics.change(with_load(grid, 8, 2 + 1j))
    assert grid.run(3) == []
    case = grid.physics.case
    power = np.where(case.generators.bus == grid.bus(37), 0, case.generators.power)
    grid.physics.change(replace(case, generators=replace(case.generators, power=power)))
    assert grid.run(10) == []
    assert np.median(grid.errors()) < 0.01


def test_an_oscillation():
    grid = learned("case14")
    events, load = [], grid.physics.case.load[grid.bus(3)]
    for frame in range(90):
        grid.physics.change(with_load(grid, 3, load * (1 + 0.4 * np.sin(2 * np.pi * 0.7 * frame / 30))))
        events += grid.run(1 / 30)
    assert events + grid.run(2) == []


@pytest.mark.parametrize("frames", [1, 3, 6, 15])
def test_a_fault_that_clears(frames):
    grid = learned()
    before, healthy = grid.errors().max(), grid.physics.case
    grid.change(shunt=(grid.bus(16), 2 - 15j))
    events = grid.run(frames / 30)
    grid.physics.change(healthy)
    assert events + grid.run(20) == []
    assert grid.errors().max() < 1.5 * before


def test_a_fault_that_is_cleared_by_opening_its_line():
    grid = learned()
    healthy = grid.physics.case
    grid.change(shunt=(grid.bus(4), 2 - 15j))
    events = grid.run(0.1)
    grid.physics.change(healthy)
    grid.switch(4, 14)
    assert summary(events + grid.run(3)) == [("branch_opened", 4, 14)]


def test_a_frequency_excursion():
    turn = np.exp(-2j * np.pi * np.cumsum(np.linspace(0, 1.5, 300)) / 30)[:, None]
    assert learned().run(10, scale(slice(None), turn)) == []


def test_a_gap_and_a_spike():
    grid = learned()
    grid.simulation.run(30)
    assert grid.run(3, scale(grid.columns("BUS4/V"), 1.2, slice(40, 42))) == []
    assert grid.run(10) == []
    assert grid.errors(4).max() < 0.02


def test_a_channel_that_turns_noisy():
    grid = learned()
    noise = 1 + 2e-3 * np.random.default_rng(0).standard_normal((300, 1))
    assert grid.run(10, scale(grid.columns("BUS4/V"), noise)) == []


@pytest.mark.parametrize(
    ("channels", "factor", "words"),
    [
        (["BUS4/V"], 1.01, "BUS4/V stepped by +1.0"),
        (["BUS4/I"], 0.9, "BUS4/I stepped by -"),
        (["BUS4/V", "BUS4/I"], np.exp(0.02j), "clock stepped by +1.1"),
        (["BUS4/V", "BUS4/I"], 0, "fell to zero"),
        (["BUS4/V"], 0, "fell to zero"),
        (["BUS4/I"], 0, "BUS4/I fell to zero"),
    ],
)
def test_a_sensor_that_steps_or_dies_is_named_and_the_estimate_holds(channels, factor, words):
    grid = learned()
    (event,) = grid.run(8, scale(grid.columns(*channels), factor))
    assert (event.kind, event.buses) == ("sensor_fault", ("4",))
    assert words in event.message
    assert grid.errors(3, 4, 5, 14).max() < 0.02
    assert {event.kind for event in grid.run(8)} <= {"sensor_fault"}
    assert grid.errors(3, 4, 5, 14).max() < 0.02


def test_a_frozen_channel():
    grid = learned()

    def freeze(phasors):
        phasors[:, grid.columns("BUS4/V")] = phasors[0, grid.columns("BUS4/V")]

    (event,) = grid.run(8, freeze)
    assert (event.kind, event.buses) == ("sensor_fault", ("4",))
    assert "froze" in event.message
    assert grid.errors(3, 4, 5, 14).max() < 0.02


def test_a_dead_branch_current_is_not_an_open_branch():
    grid = learned(currents=Currents.BRANCHES)
    column = grid.grid.current[grid.branch(4, 14), 0]
    assert summary(grid.run(10, scale(column, 0))) == [("sensor_fault", 4)]
    assert grid.estimator.in_service.all()


@pytest.mark.parametrize("currents", [Currents.INJECTIONS, Currents.BRANCHES])
@pytest.mark.parametrize(
    ("name", "ends", "factor", "words"),
    [("ratio", (12, 13), 1.0125, "tap ratio by about 1.2"), ("series", (26, 29), 1.6, "series impedance by about -3")],
)
def test_a_tap_and_a_series_capacitor(name, ends, factor, words, currents):
    grid = learned(currents=currents)
    branch = grid.branch(*ends)
    grid.change(**{name: (branch, getattr(grid.physics.case.parameters, name)[branch] * factor)})
    (event,) = grid.run(10)
    assert (event.kind, event.branch) == ("parameter_changed", grid.branch_id(*ends))
    assert words in event.message
    assert grid.errors(*ends).max() < 0.03
    assert grid.estimator.in_service.all()


def test_a_shunt():
    grid = learned()
    grid.change(shunt=(grid.bus(8), 1j))
    (event,) = grid.run(10)
    assert (event.kind, event.buses) == ("parameter_changed", ("8",))
    assert "shunt changed by +" in event.message
    assert grid.errors(8).max() < 0.02


@pytest.mark.parametrize("buses", [(16,), tuple(range(2, 39, 3))])
def test_a_clock_that_is_soon_set_right_is_taken_back_at_once_and_exactly(buses):
    grid = learned(currents=Currents.BRANCHES)
    before = grid.errors().max()
    assert len(grid.run(2.5, scale(grid.pmus(*buses), np.exp(0.4j))) + grid.run(1.5)) == 1
    assert abs(grid.estimator.state()["recent.correction"] - 1).max() < 1e-9
    assert grid.errors().max() < 2 * before


def test_a_concentrators_clock_that_keeps_stepping_is_corrected_as_one_in_the_end():
    grid = learned(currents=Currents.BRANCHES)
    late = scale(grid.pmus(*range(2, 39, 3)), np.exp(0.4j))
    events = grid.run(3, late) + grid.run(3) + grid.run(3, late) + grid.run(60)
    assert [len(event.buses) for event in events] == [13]
    assert grid.errors().max() < 0.1
