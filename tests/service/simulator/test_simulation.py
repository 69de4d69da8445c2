import numpy as np
import pytest

from estimators.grid.admittance import admittance_matrix
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType
from estimators.metering import ABSENT
from service.cases import load_case
from service.errors import UsageError
from service.simulator import EXACT, Currents, Instruments, Simulation, Switching, row_errors, tile

BOTH = Instruments(0, 0, error=0, currents=Currents.BOTH, breakers=True)


def against_truth(instruments, seconds):
    """Each measured phasor over the true one."""
    measured, true = (Simulation("case14", kind, seed=1).run(seconds).phasors for kind in (instruments, EXACT))
    return np.divide(measured, true, out=np.full_like(true, np.nan), where=abs(true) > 1e-6)


def test_exact_instruments_obey_ohms_law_while_the_loads_wander():
    simulation = Simulation("case39", EXACT)
    frames, grid, case = simulation.run(300), simulation.grid, simulation.physics.case
    voltage, current = frames.phasors[:, grid.voltage], frames.phasors[:, grid.injection]
    assert current == pytest.approx(voltage @ admittance_matrix(case.topology, case.parameters).T, abs=1e-9)
    loads = (case.topology.bus_types == BusType.PQ) & (case.load.real > 0)
    drawn = -(voltage * current.conj()).real[:, loads] / case.load.real[loads]
    assert drawn.mean() == pytest.approx(1, abs=0.003)
    assert drawn.std() == pytest.approx(0.01, rel=0.15)


def test_the_same_seed_gives_the_same_frames_however_they_are_cut():
    def simulation(seed):
        return Simulation("case14", Instruments(autocorrelation=0.8), seed=seed, switchings=[Switching(1.5, "L3")])

    whole, cut = simulation(1).run(3), simulation(1)
    cut.longest_run = 7
    assert np.vstack([run.phasors for run in cut.runs(3)]) == pytest.approx(whole.phasors, abs=1e-8)
    assert simulation(2).run(3).phasors != pytest.approx(whole.phasors, abs=1e-4)


def test_a_branch_is_open_from_its_trip_to_its_reclosing():
    simulation = Simulation("case14", BOTH, switchings=[Switching(2, "L3", closed=True), Switching(1, "L3")])
    frames, grid = simulation.run(3), simulation.grid
    closed = [True] * 30 + [False] * 30 + [True] * 30
    assert (frames.phasors[:, grid.current[2]] != 0).all(axis=1).tolist() == closed
    assert frames.breakers[:, grid.breaker[2]].tolist() == closed


def test_a_bus_that_is_cut_off_is_dead():
    simulation = Simulation("case14", switchings=[Switching(0.5, "L14")])
    last = simulation.run(1).phasors[-1, simulation.grid.voltage]
    assert np.flatnonzero(last == 0).tolist() == [7]


def test_a_trip_that_would_collapse_the_grid_is_refused_and_changes_nothing():
    physics = Simulation("case9").physics
    physics.switch("L9")
    with pytest.raises(UsageError, match="with L7 open, case9 has no power flow solution"):
        physics.switch("L7")
    assert physics.case.parameters.in_service[6]


def test_noise_has_the_stated_level_and_autocorrelation():
    noisy = Instruments(1e-4, 1e-3, autocorrelation=0.7, error=0, off_nominal_hz=0)
    noise = against_truth(noisy, 60).real - 1
    voltage, current = noise[:, 0::2], noise[:, 1::2]
    assert (voltage.std(), np.nanstd(current)) == pytest.approx((1e-4, 1e-3), rel=0.05)
    assert np.mean(voltage[1:] * voltage[:-1]) / voltage.var() == pytest.approx(0.7, abs=0.03)


def test_instrument_error_is_fixed():
    error = against_truth(Instruments(0, 0, error=1e-2, off_nominal_hz=0), 1)[:, 0::2] - 1
    assert error[-1] == pytest.approx(error[0])
    assert np.sqrt(np.mean(abs(error) ** 2) / 2) == pytest.approx(1e-2, rel=0.4)


def test_phasors_turn_at_the_frequency_that_is_reported():
    instruments = Instruments(0, 0, error=0, off_nominal_hz=-0.2)
    hertz = np.diff(np.unwrap(np.angle(against_truth(instruments, 150)[:, 0]))) * 30 / (2 * np.pi)
    reported = Simulation("case14", instruments).meters.off_nominal_hz((np.arange(len(hertz)) + 0.5) / 30)
    assert hertz == pytest.approx(reported, abs=1e-6)
    assert hertz.mean() == pytest.approx(-0.2, abs=1e-3)


def test_an_unmetered_bus_has_no_channel():
    grid = Simulation("case14", Instruments(currents=Currents.BOTH, unmetered=("2",))).grid
    assert grid.voltage[1] == grid.injection[1] == grid.current[0, 1] == ABSENT
    assert not [channel for channel in grid.channels if channel.startswith("BUS2/")]
    assert grid.channels[grid.current[0, 0]] == "BUS1/I1"


def test_tiles_keep_the_operating_point_and_one_slack_bus():
    case = load_case("case14")
    tiled = tile(case, 5)
    assert solve_power_flow(tiled) == pytest.approx(np.tile(solve_power_flow(case), 5), abs=1e-7)
    assert (tiled.topology.bus_types == BusType.SLACK).sum() == 1
    assert len(set(tiled.topology.branch_ids)) == tiled.topology.branches == 5 * 20 + 5


def test_a_trip_moves_the_true_rows_of_its_ends_most():
    simulation = Simulation("case14")
    before = simulation.physics.jacobian()
    simulation.physics.switch("L16")
    simulation.run(0.1)
    errors = row_errors(before, simulation.physics.jacobian())
    assert {before.rows[row] for row in np.flatnonzero(errors > 0.2)} == {"P:9", "Q:9", "P:10", "Q:10"}
