"""The estimate is right, or says that it is not."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.grid.matpower.builtin import BUILTIN_CASES, builtin_case
from estimators.interface import Settings
from estimators.metering import ABSENT
from service.simulator import EXACT, Currents, Instruments
from tests.support.watched import Watched, assert_honest, branch_between, learned, summary, with_parameters


@pytest.mark.parametrize("case", [case for case in BUILTIN_CASES if case != "case300"])
def test_it_converges_from_no_prior(case):
    grid = Watched(case, Instruments(voltage_noise=1e-7, current_noise=1e-7, error=0))
    assert grid.run(6) == []
    good = grid.status() == "good"
    assert good.mean() > 0.8  # case30 has a branch that carries nothing
    assert np.quantile(grid.errors()[good], 0.9) < 0.01


@pytest.mark.parametrize("currents", Currents)
def test_field_noise_and_instrument_errors(currents):
    grid = learned(currents=currents)
    assert np.median(grid.errors()) < 0.006
    assert set(grid.status()) == {"good"}
    assert_honest(grid)


def test_the_jacobian_is_that_of_the_newest_frame():
    grid = Watched("case9", EXACT, wander=0.1)
    grid.run(12.5)
    assert grid.estimator.jacobian().time_us == grid.physics.jacobian().time_us
    assert grid.errors().max() < 1e-4


def test_branch_currents_give_r_x_b_and_the_tap():
    grid = learned(currents=Currents.BRANCHES)
    found, true = grid.estimator.learned(), grid.physics.case.parameters
    impedance_error = 1 / found.parameters.series - 1 / true.series
    assert np.mean(abs(impedance_error.real) < 2 * found.r_stderr) > 0.8
    assert np.mean(abs(impedance_error.imag) < 2 * found.x_stderr) > 0.8
    assert np.mean(abs(found.parameters.charging - true.charging) < 2 * found.b_stderr) > 0.8
    np.testing.assert_allclose(found.parameters.series, true.series, rtol=0.02)
    np.testing.assert_allclose(found.parameters.charging, true.charging, atol=0.05)
    np.testing.assert_allclose(found.parameters.ratio, true.ratio, atol=0.005)


def test_charging_is_not_claimed_where_it_cannot_be_told_from_the_bus_shunts():
    assert np.isnan(learned().estimator.learned().parameters.charging).all()


def test_autocorrelated_and_unequal_noise():
    grid = Watched("case39", Instruments(5e-5, 3e-4, autocorrelation=0.9, noise_spread=3))
    assert grid.run(180) == []
    assert np.median(grid.errors()) < 0.03
    assert_honest(grid)


def test_holes_and_spikes_in_nearly_every_frame_raise_nothing_and_leave_it_honest():
    grid, luck = Watched("case39"), np.random.default_rng(1).random((1800, 78))

    def spoil(phasors):
        phasors[luck < 0.04] = np.nan
        phasors[luck > 0.998] *= 1.05

    assert (luck < 0.04).any(axis=1).mean() > 0.9
    clean = Watched("case39")
    assert grid.run(60, spoil) == clean.run(60) == []
    assert np.median(grid.estimator.jacobian().stderr) < 1.5 * np.median(clean.estimator.jacobian().stderr)
    assert_honest(grid)


def test_readings_that_are_no_numbers():
    def spoil(phasors):
        phasors[5, 3], phasors[50, 4], phasors[200:205, 6], phasors[300] = np.inf, 1e300, -1e30j, np.nan

    grid = Watched("case9")
    assert grid.run(60, spoil) == []
    assert grid.errors().max() < 0.03


def test_a_pmu_that_joins_late():
    grid = Watched("case14")

    def spoil(phasors):
        phasors[:, grid.columns("BUS5/V", "BUS5/I")] = np.nan

    assert grid.run(30, spoil) == []
    assert "good" not in grid.status(5, 4)
    assert grid.run(90) == []
    assert grid.errors(5, 4).max() < 0.03


def test_a_trip_in_the_first_seconds_does_not_spoil_the_fit():
    grid = Watched("case14")
    grid.run(2)
    grid.switch(2, 5)
    grid.run(90)
    assert np.flatnonzero(~grid.estimator.in_service).tolist() == [grid.branch(2, 5)]
    assert np.median(grid.errors()) < 0.02


def test_a_site_with_no_currents_serves_unobservable_rows():
    grid = Watched("case9", describe=lambda grid: replace(grid, injection=np.full(9, ABSENT)))
    assert grid.run(10) == []
    assert set(grid.status()) == {"unobservable"}
    assert np.isnan(grid.estimator.learned().parameters.series).all()


def test_buses_declared_to_have_no_injection_need_no_current_channel():
    idle = np.isin(np.arange(1, 10), [4, 6, 8])
    grid = Watched(
        "case9",
        describe=lambda grid: replace(grid, injection=np.where(idle, ABSENT, grid.injection), zero_injection=idle),
    )
    assert grid.run(90) == []
    assert grid.errors().max() < 0.02
    grid.switch(4, 5)
    assert summary(grid.run(1)) == [("branch_opened", 4, 5)]


def test_branches_metered_at_one_end():
    grid = Watched(
        "case39",
        Instruments(currents=Currents.BRANCHES),
        describe=lambda grid: replace(grid, current=np.where([True, False], grid.current, ABSENT)),
    )
    assert grid.run(90) == []
    assert np.median(grid.errors()) < 0.01
    assert_honest(grid)
    grid.switch(4, 14)
    assert summary(grid.run(1)) == [("branch_opened", 4, 14)]


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(("currents", "degrees"), [(Currents.INJECTIONS, 10), (Currents.BRANCHES, -30)])
def test_a_phase_shifter_with_a_tap(declared, currents, degrees):
    shifter = branch_between(builtin_case("case39").topology, 3, 4)
    grid = Watched(
        with_parameters("case39", ratio=(shifter, 1.05 * np.exp(1j * np.deg2rad(degrees)))),
        Instruments(currents=currents),
        describe=lambda grid: replace(grid, phase_shifter=grid.phase_shifter & declared),
    )
    assert grid.run(90) == []
    assert grid.errors(3, 4).max() < 0.02
    assert np.angle(grid.estimator.learned().parameters.ratio[shifter], deg=True) == pytest.approx(degrees, abs=1)
    grid.switch(3, 4)
    assert summary(grid.run(2)) == [("branch_opened", 3, 4)]


def test_a_grid_that_stands_still_is_weak():
    grid = Watched("case39", wander=0)
    assert grid.run(60) == []
    assert np.mean(grid.status() == "weak") > 0.9
    assert grid.coverage()[0] > 0.8
    grid.assert_no_good_row_is_wrong()


def test_records_give_a_start_and_yield_to_the_data():
    case = builtin_case("case14")
    wrong = with_parameters(case, series=(3, 2 * case.parameters.series[3])).parameters
    still = Watched(case, wander=0, describe=lambda grid: replace(grid, prior=case.parameters))
    still.run(10)
    assert np.median(still.errors()) < 0.05
    moving = Watched(case, describe=lambda grid: replace(grid, prior=wrong))
    moving.run(90)
    assert moving.estimator.learned().parameters.series[3] == pytest.approx(case.parameters.series[3], rel=0.05)


def test_an_hour_of_stillness_neither_erases_nor_inflates_what_was_learned():
    """At one frame a second, with the usual memory of five minutes."""
    grid = Watched("case9", Instruments(1e-5, 3e-4), Settings(forgetting=0.997), rate=1)
    grid.run(300)
    grid.physics.wander = 0
    assert grid.run(3600) == []
    assert set(grid.status()) == {"good"}
    assert grid.errors().max() < 0.03


def test_a_shed_refit_is_counted_and_made_up():
    grid = Watched("case9")
    grid.run(40)
    early, series = np.median(grid.estimator.jacobian().stderr), grid.estimator.learned().parameters.series
    grid.estimator.update(grid.simulation.run(30), refit=False)
    assert grid.estimator.refits_shed > 0
    np.testing.assert_array_equal(grid.estimator.learned().parameters.series, series)
    grid.run(1.1)
    assert np.median(grid.estimator.jacobian().stderr) < 0.9 * early
