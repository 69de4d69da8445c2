from dataclasses import replace

import numpy as np
import pytest

from estimators import solve_power_flow
from estimators.grid.admittance import admittance_matrix
from service.cases import load_case
from service.simulator import CLASS_0_3, EXACT, Currents, PmuClass, Protection, Simulation, Switching, row_errors
from service.simulator.dynamics.operations import Breaker, LoadStep, Unit

CASE = load_case("case39")
L3 = 2
RELAYS = Protection()


def truth(operations, seconds, case=CASE, instruments=EXACT, **options):
    physics = Simulation(case, instruments, operations=operations, **{"wander": 0} | options).physics
    return physics.advance(round(seconds * physics.rate))


def test_an_undisturbed_grid_stays_at_its_power_flow():
    assert truth([], 3).voltage[-1] == pytest.approx(solve_power_flow(CASE), abs=1e-7)


def test_after_a_trip_the_machines_swing_and_settle_near_the_new_power_flow():
    swinging = truth(RELAYS.trip(1, "L3"), 40)
    steady = Simulation(CASE, EXACT, wander=0, switchings=[Switching(0, "L3")]).physics.advance(1)
    distance = abs(abs(swinging.current) - abs(steady.current)).max(axis=(1, 2))
    assert distance[45:90].max() > 0.3
    assert distance[-1] < 0.06  # the further losses are shared by all units, and not left to the slack


def test_ohms_law_holds_at_the_frequency_of_the_moment_through_a_unit_trip():
    run = truth([Unit(0.5, "32")], 4, wander=0.01)
    lowest = run.excursion_hz.argmin()
    assert -0.8 < run.excursion_hz[lowest] < -0.3
    turning = np.angle(run.voltage[lowest + 1] / run.voltage[lowest]).mean() * 30 / (2 * np.pi)
    assert turning == pytest.approx(run.excursion_hz[lowest], abs=0.03)
    speed, values = 1 + run.excursion_hz[lowest] / 60, CASE.parameters
    impedance = (1 / values.series).real + 1j * speed * (1 / values.series).imag
    admittance = admittance_matrix(
        CASE.topology, replace(values, series=1 / impedance, charging=speed * values.charging)
    )
    assert run.injection[lowest] == pytest.approx(admittance @ run.voltage[lowest], abs=1e-5)
    assert abs(run.injection[:, CASE.load == 0][:, :10]).max() < 1e-5  # the first ten have no unit either
    assert abs(run.injection[lowest, 31]) < 1e-5


def test_a_line_open_at_one_end_draws_its_charging_current_and_rises_at_the_other():
    run = truth([Breaker(0.1, "L3", end=1)], 1)
    (near, far), current = run.line_voltage[-1, L3], run.current[-1, L3]
    assert (near, current[1]) == (pytest.approx(run.voltage[-1, 1]), 0)
    assert current[0] / near == pytest.approx(1j * CASE.parameters.charging[L3], rel=0.01)
    assert 1 < abs(far / near) < 1.01
    assert not run.in_service[-1, L3]


@pytest.mark.parametrize(
    ("sequence", "states"),
    [
        (Protection.trip, "load fault open"),
        (Protection.reclose, "load fault open load"),
        (Protection.lock_out, "load fault open fault open"),
        (Protection.single_pole, "load fault load"),
    ],
)
def test_protection_goes_through_its_sequence(sequence, states):
    fine = truth(sequence(replace(RELAYS, stagger=0), 0.51, "L3"), 2, rate=60)
    through, into_fault = abs(fine.current[:, L3, 0]), abs(fine.current[:, L3].sum(axis=1))
    seen = np.where(into_fault > 1, "fault", np.where(through > 0, "load", "open"))
    lasting = [state for state, *following in zip(seen, seen[1:], seen[2:]) if following == [state, state]]
    assert [state for state, before in zip(lasting, ["", *lasting]) if state != before] == states.split()


def test_an_open_pole_leaves_the_line_carrying_less():
    current = abs(truth(RELAYS.single_pole(0.2, "L3"), 0.6).current[:, L3, 0])
    assert 0.5 < current[-1] / current[0] < 0.95


@pytest.mark.parametrize(("pmu_class", "frames", "rings"), [(PmuClass.P, 1, False), (PmuClass.M, 9, True)])
def test_the_filter_spreads_a_step_about_its_time(pmu_class, frames, rings):
    current = truth([Switching(1, "L3")], 2, instruments=replace(EXACT, pmu_class=pmu_class)).current[:, L3, 0]
    share = (current / current[0]).real
    assert share[30] == pytest.approx(0.5, abs=0.01)
    assert ((abs(share - 1) > 1e-6) & (share != 0)).sum() == frames
    assert (share.max() > 1.02) == rings


def test_a_bus_that_was_cut_off_comes_back_with_its_unit():
    case = load_case("case14")
    run = truth([*RELAYS.trip(0.5, "L14"), *RELAYS.switch(2, "L14", closed=True)], 30, case)
    assert run.voltage[45, 7] == 0
    assert abs(run.injection[150, 7]) < 1e-6 < abs(run.voltage[150, 7])
    assert abs(run.voltage[-1, 7]) == pytest.approx(abs(case.voltage[7]), abs=1e-3)


def test_a_load_steps_to_its_new_power():
    run = truth([LoadStep(0.1, "4", 1.2)], 15)
    assert -(run.voltage * run.injection.conj())[-1, 3] == pytest.approx(1.2 * CASE.load[3], rel=2e-3)


def test_the_true_jacobian_is_of_the_last_frame_though_the_filter_sees_further():
    physics = Simulation(CASE, replace(EXACT, pmu_class=PmuClass.M), operations=[Switching(1, "L3")]).physics
    before = physics.jacobian()
    physics.advance(29)
    assert row_errors(physics.jacobian(), before).max() < 0.02
    physics.advance(3)
    assert row_errors(physics.jacobian(), before).max() > 0.2
    assert row_errors(physics.jacobian(physics.start_us + 900_000), before).max() < 0.02


@pytest.mark.parametrize("rate", [10, 60])
def test_the_same_seed_gives_the_same_frames_however_they_are_cut(rate):
    instruments = replace(CLASS_0_3, currents=Currents.BOTH, pmu_class=PmuClass.M)
    whole, cut = (Simulation("case14", instruments, operations=RELAYS.lock_out(1, "L3"), rate=rate) for _ in range(2))
    cut.longest_run = 7
    assert np.vstack([run.phasors for run in cut.runs(3)]) == pytest.approx(whole.run(3).phasors, abs=1e-9)


def test_an_open_line_reads_the_noise_floor_and_no_line_side_voltage():
    instruments = replace(CLASS_0_3, currents=Currents.BRANCHES, line_side=("2",))
    simulation = Simulation(CASE, instruments, operations=[Switching(0, "L3")])
    phasors, grid = simulation.run(10).phasors[3:], simulation.grid
    assert phasors[:, grid.current[L3]].real.std() == pytest.approx(instruments.current_floor, rel=0.1)
    assert not phasors[:, grid.line_voltage[L3, 0]].any()
    assert abs(phasors[:, grid.line_voltage[0, 1]]).min() > 1
