from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper_experiments.recordings import chen_recording
from estimators.errors import EstimationError
from estimators.grid.matpower.builtin import builtin_case
from estimators.metering import ABSENT
from estimators.monitor import Monitor
from service.simulator import Instruments, Simulation, row_errors, tile
from tests.support.metering import without_branches


def pairs(topology):
    return {frozenset(ends) for ends in topology.ends.tolist()}


def discovered(grid, frames):
    monitor = Monitor(without_branches(grid))
    monitor.update(frames)
    return monitor


def test_the_papers_excitation_decides_every_branch():
    data = chen_recording(builtin_case("case30"), np.random.default_rng(0), 100, 0.03, 0.01)
    monitor = discovered(data.grid, data.frames)
    assert pairs(monitor.learned().topology) == pairs(data.case.topology)
    assert np.mean((monitor.jacobian().matrix().toarray() - data.truth()) ** 2) < 1e-5
    assert monitor.advice() == []


def test_where_the_data_do_not_decide_it_says_so_and_guesses_nothing():
    """Bus 7 has no injection, so its neighbours 4, 8 and 9 might as well be joined directly."""
    simulation = Simulation("case14", Instruments(voltage_noise=1e-6, current_noise=1e-5))
    monitor = discovered(simulation.grid, simulation.run(40))
    (advice,) = monitor.advice()
    assert (advice.kind, set(advice.buses)) == ("topology", {"4", "7", "8", "9"})
    assert pairs(monitor.learned().topology) < pairs(simulation.grid.topology)
    jacobian = monitor.jacobian()
    undecided = np.array([row.split(":")[1] in advice.buses for row in jacobian.rows])
    np.testing.assert_array_equal(np.array(jacobian.row_status) == "unobservable", undecided)
    assert row_errors(jacobian, simulation.physics.jacobian())[~undecided].max() < 0.05


def test_a_still_grid_decides_nothing():
    simulation = Simulation("case14", wander=0)
    monitor = discovered(simulation.grid, simulation.run(10))
    assert set(monitor.jacobian().row_status) == {"unobservable"}
    assert monitor.learned() is None
    assert len(monitor.advice()[0].buses) == 14


def test_a_bus_with_no_voltage_is_named():
    data = chen_recording(builtin_case("case9"), np.random.default_rng(0), 70, 0.03, 0.01)
    monitor = discovered(replace(data.grid, voltage=np.append(np.arange(8), ABSENT)), data.frames)
    assert "no voltage channel: 9." in monitor.advice()[0].message
    assert monitor.learned() is None


def test_a_grid_too_large_is_refused():
    with pytest.raises(EstimationError, match="at most 300 buses, not 354"):
        Monitor(without_branches(Simulation(tile(builtin_case("case118"), 3)).grid))
