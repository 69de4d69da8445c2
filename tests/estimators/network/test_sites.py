"""The instruments that utilities really have: few, imperfect, and not one to a bus."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.topology import BusType
from estimators.interface import Settings
from estimators.metering import ABSENT, Frames
from estimators.network import NetworkEstimator
from estimators.network.detection import examination, lookout
from estimators.network.detection.findings import Cause, Finding, switching
from estimators.network.switchgear import Switchgear
from estimators.results import CHANNEL_STATES
from service.simulator import Currents, Instruments, Simulation, Switching, row_errors
from service.simulator.dynamics.operations import Breaker, LoadStep, Unit
from tests.support.made_up import SERIES, frames_of, model_of, moving, noise, readings, site
from tests.support.substations import SPARSE, with_ties
from tests.support.watched import Watched, assert_honest, branch_between, learned, scale, summary, with_parameters


def sparse(**options):
    return learned("case14", record_error=0.04, currents=Currents.BRANCHES, unmetered=SPARSE, **options)


def test_with_a_case_every_row_is_served_and_those_near_the_pmus_beat_the_case():
    grid = sparse()
    assert "unobservable" not in grid.status()
    assert_honest(grid)
    found, true, recorded = grid.estimator.learned(), grid.physics.case.parameters.series, grid.grid.prior.series
    spanned = (grid.grid.current != ABSENT).all(axis=1)
    assert found.measured[spanned].all()
    assert not found.measured[grid.branch(12, 13)]
    assert abs(found.parameters.series / true - 1)[spanned].mean() < abs(recorded / true - 1)[spanned].mean() / 3


def test_far_from_any_pmu_the_case_stands_in_and_the_rows_are_weak():
    grid = learned("case14", record_error=0.04, currents=Currents.BRANCHES, unmetered=tuple(map(str, range(3, 15))))
    assert grid.reasons(10, 12, 13, 14) == {"unmeasured"}
    assert grid.errors().max() < 0.15
    unwatched, *placement = grid.estimator.advice()
    assert (unwatched.kind, grid.branch_id(12, 13) in unwatched.message) == ("unwatched", True)
    assert [advice.kind for advice in placement] == ["placement"] * 3


def test_with_no_case_it_learns_through_an_unmetered_bus_and_no_further():
    grid = learned(currents=Currents.BRANCHES, unmetered=("4", "20", "34"))
    assert set(grid.status(34)) == {"unobservable"}
    assert grid.errors(3, 4, 5, 14).max() < 0.1
    assert_honest(grid)


def test_a_branch_with_no_meter_is_seen_to_open_and_close_from_the_inferred_injections():
    grid = sparse()
    hidden = grid.branch(3, 4)
    assert (grid.grid.current[hidden] == ABSENT).all()
    assert grid.estimator.learned().watched[hidden]
    for closed, kind in (False, "branch_opened"), (True, "branch_closed"):
        grid.switch(3, 4, closed)
        assert summary(grid.run(4)) == [(kind, 3, 4)]
        assert grid.errors(3, 4).max() < 0.1


def test_a_hidden_branch_is_likelier_to_close_soon_after_it_opened(monkeypatch):
    grid, costs = sparse(), []
    grid.switch(3, 4)
    grid.run(3)
    monkeypatch.setattr(lookout, "examine", lambda *arguments: costs.append(arguments[7].closing_cost) or [])
    grid.switch(3, 4, closed=True)
    grid.run(0.2)
    assert costs[0][grid.branch(3, 4)] < costs[0][grid.branch(2, 3)] - 5


def test_a_hidden_branch_that_may_have_opened_keeps_its_rows_weak(monkeypatch):
    grid = sparse()
    hidden = grid.branch(3, 4)
    close_call = Finding(Cause.LOAD, 2, (2,), 50.0, may_hide=(hidden,))
    with monkeypatch.context() as patched:
        patched.setattr(lookout, "examine", lambda *_: [close_call])
        grid.switch(3, 4)
        assert grid.run(5.4) == []
    grid.run(10)
    assert not grid.estimator.learned().watched[hidden]
    assert "good" not in grid.status(3, 4)


@pytest.mark.parametrize(
    "operations", [lambda at: [LoadStep(at, "4", 1.5)], lambda at: [Unit(at, "2")]], ids=["load", "unit"]
)
def test_a_load_step_or_a_unit_trip_among_hidden_branches_raises_nothing(operations):
    grid = sparse(dynamic=True)
    grid.operate(operations)
    assert grid.run(6) == []


def test_a_metered_end_is_watched_from_the_first_second_with_no_far_pmu_and_no_case():
    others = tuple(str(bus) for bus in range(1, 10) if bus != 4)
    grid = Watched("case9", Instruments(currents=Currents.BRANCHES, unmetered=others))
    assert grid.run(1.2) == []
    grid.switch(4, 5)
    assert summary(grid.run(0.2)) == [("branch_opened", 4, 5)]


def test_a_branch_that_no_phasor_watches_follows_its_breaker():
    grid = Watched(
        "case9",
        Instruments(breakers=True),
        describe=lambda grid: replace(grid, injection=np.full(9, ABSENT)),
        switchings=[Switching(0, "L2"), Switching(4, "L2", closed=True)],
    )
    assert grid.run(4) == []
    assert np.flatnonzero(~grid.estimator.in_service).tolist() == [1]
    (event,) = grid.run(4)
    assert (event.kind, event.branch, "by its breaker" in event.message) == ("branch_closed", "L2", True)


def test_a_tie_is_part_of_its_buss_injection_and_is_watched_like_a_branch():
    simulation, grid, frames = with_ties(seconds=40, trip=35)
    estimator = NetworkEstimator(grid)
    (event,) = estimator.update(frames)
    assert (event.kind, event.branch, event.buses) == ("branch_opened", "Unit", ("3",))
    assert (event.flow_before.real, event.flow_after) == pytest.approx((-0.85, 0), abs=0.05)
    assert estimator.learned().ties_closed.tolist() == [False]
    assert row_errors(estimator.jacobian(), simulation.physics.jacobian()).max() < 0.05


def test_several_voltages_and_summed_currents_at_a_bus():
    plain = site("12", "V1 V2 I1 I2")
    grid = site("12", "V1 V2 I1 I2 again part", further_voltages=((1, 4),), further_injections=((1, 5),))
    exact, part = readings(plain, moving(300, 2)), 0.3 + noise((300,), 0.02, seed=4)
    phasors = np.column_stack([exact[:, :3], exact[:, 3] - part, 1.004 * exact[:, 1], part]) + noise((300, 6), 1e-5)
    phasors[240:, 1] = np.nan
    estimator = NetworkEstimator(grid)
    assert estimator.update(frames_of(phasors[:240])) == []
    assert set(estimator.jacobian().row_status) == {"good"}
    assert estimator.update(frames_of(phasors[240:], first=240)) == []
    found = estimator.learned()
    assert found.parameters.series[0] == pytest.approx(SERIES, rel=0.02)
    assert np.diff(found.calibration.ratio_error[[1, 4]]) == pytest.approx(0.004, abs=1e-4)
    assert found.voltage[1] / found.voltage[0] == pytest.approx(exact[-1, 1] / exact[-1, 0], abs=3e-3)


def test_a_bus_whose_only_voltages_are_on_its_lines_keeps_its_rows_when_one_of_them_opens():
    grid = learned("case9", currents=Currents.BRANCHES, line_side=("4", "5"))
    grid.switch(4, 5)
    assert summary(grid.run(4)) == [("branch_opened", 4, 5)]
    assert set(grid.status(4, 5)) == {"good"}
    assert grid.errors(4, 5).max() < 0.02
    states = grid.estimator.learned().calibration.state[grid.columns("BUS4/V2", "BUS4/V1")]
    assert [CHANNEL_STATES[state] for state in states] == ["deenergised", "in_use"]
    grid.switch(4, 5, closed=True)
    assert summary(grid.run(4)) == [("branch_closed", 4, 5)]


@pytest.mark.parametrize("currents", [Currents.INJECTIONS, Currents.BRANCHES])
def test_a_branch_opens_with_its_first_end_and_closes_with_its_last(currents):
    grid = learned("case9", dynamic=True, currents=currents)
    found = []
    for end, closed in (0, False), (1, False), (1, True), (0, True):
        grid.operate(lambda at, end=end, closed=closed: [Breaker(at, "L8", end, closed)])
        found.append(grid.run(4))
        assert grid.errors(8, 9).max() < 0.05
    assert [[event.kind for event in events] for events in found] == [["branch_opened"], [], [], ["branch_closed"]]
    assert found[0][0].open_ends == (("8",) if currents == Currents.BRANCHES else ())


@pytest.mark.parametrize("degrees", [30, -150])
def test_a_transformer_of_any_vector_group_needs_no_declaring(degrees):
    grid, turn = site("12"), np.exp(1j * np.radians(degrees) * np.array([1, 0, 1, 0]))
    estimator = NetworkEstimator(grid)
    assert estimator.update(frames_of(readings(grid, moving(240, 2)) * turn + noise((240, 4), 1e-5))) == []
    found = estimator.learned().parameters
    assert (found.series[0], np.angle(found.ratio[0], deg=True)) == pytest.approx((SERIES, degrees), rel=0.02)
    assert estimator.advice() == []


@pytest.mark.parametrize("currents", [Currents.INJECTIONS, Currents.BRANCHES])
def test_the_measurements_overrule_the_records_on_what_is_open_at_the_start(currents):
    case = builtin_case("case14")
    first, second, third = (branch_between(case.topology, *ends) for ends in ((2, 5), (4, 9), (3, 4)))
    grid = Watched(
        with_parameters(case, in_service=([first, second], False)),
        Instruments(currents=currents),
        describe=lambda grid: replace(grid, prior=with_parameters(case, in_service=(third, False)).parameters),
    )
    assert grid.run(60) == []
    assert np.flatnonzero(~grid.estimator.in_service).tolist() == [first, second]
    grid.assert_no_good_row_is_wrong()


def test_an_island_needs_no_slack_bus():
    grid = site("12 34")
    phasors = readings(grid, moving(240, 4))
    phasors[:, [2, 3, 6, 7]] *= np.exp(0.05j * np.arange(240))[:, None]
    estimator = NetworkEstimator(grid)
    assert (grid.topology.bus_types[2:] == BusType.PQ).all()
    assert estimator.update(frames_of(phasors + noise(phasors.shape, 1e-5))) == []
    np.testing.assert_allclose(estimator.learned().parameters.series, SERIES, rtol=0.02)


@pytest.mark.parametrize(("error", "times"), [(1e-3, 1), (1e-2, 5)])
def test_the_noise_and_the_gains_are_learned_with_no_setting(error, times):
    grid = learned("case14", currents=Currents.BOTH, error=error, voltage_noise=times * 2e-5)
    found, volts, true = grid.estimator.learned().calibration, grid.grid.voltage, grid.simulation.meters.gain
    assert np.median(found.noise[volts]) == pytest.approx(times * 2e-5, rel=0.2)
    assert np.mean(abs(found.ratio_error - (abs(true) - 1)) < 2 * found.ratio_stderr) > 0.8
    assert np.mean(abs(found.phase_error - np.angle(true)) < 2 * found.phase_stderr) > 0.8
    assert np.std((found.phase_error - np.angle(true))[volts]) < error / 4  # what all share cannot be known
    assert_honest(grid)


def test_the_standard_errors_cover_from_the_first_seconds():
    grid = Watched("case14", Instruments(error=3e-3, current_floor=5e-5))
    for seconds in (1.1, 2, 3, 6, 12):
        grid.run(seconds)
        assert grid.coverage()[0] > 0.8
        grid.assert_no_good_row_is_wrong()


@pytest.mark.parametrize("factor", [0.01, 100])
def test_the_base_power_does_not_change_the_answer(factor):
    simulation = Simulation("case9", switchings=[Switching(18, "L2")])
    grid, frames = simulation.grid, simulation.run(20)
    rebased = frames.phasors * np.where(np.isin(np.arange(18), grid.injection), factor, 1)
    usual, other = NetworkEstimator(grid), NetworkEstimator(grid)
    (expected,), (event,) = usual.update(frames), other.update(replace(frames, phasors=rebased))
    assert (event.message, event.detected_us) == (expected.message, expected.detected_us)
    assert (abs(other.jacobian().value / factor - usual.jacobian().value) < 0.1 * usual.jacobian().stderr).all()
    assert other.jacobian().row_status == usual.jacobian().row_status


@pytest.mark.parametrize(("rate", "frames"), [(0.1, 200), (1, 200), (50, 1000), (120, 2400)])
def test_any_frame_rate_learns_the_grid_and_finds_a_trip_within_a_few_frames(rate, frames):
    grid = Watched("case9", rate=rate)
    assert grid.run(frames / rate) == []
    assert np.median(grid.errors()) < 0.02
    assert_honest(grid)
    grid.switch(4, 5)
    assert summary(grid.run(max(0.2, 5 / rate))) == [("branch_opened", 4, 5)]


@pytest.mark.parametrize("steps", [(1, 12), (12, 1)])
def test_a_change_of_rate_is_no_event(steps):
    simulation = Simulation("case9", rate=60, switchings=[Switching(36, "L2")])
    frames, estimator = simulation.run(40), NetworkEstimator(simulation.grid)
    kept = np.r_[0 : 1200 : steps[0], 1200 : 2400 : steps[1]]
    events = estimator.update(Frames(frames.time_us[kept], frames.phasors[kept], frames.breakers[kept]))
    assert summary(events) == [("branch_opened", 4, 5)]
    assert events[0].earliest_us is None
    assert np.median(row_errors(estimator.jacobian(), simulation.physics.jacobian())) < 0.02


def test_a_branch_to_the_wrong_bus_gets_advice_and_no_good_row_there():
    def misdescribed(grid):
        ends = grid.topology.ends.copy()
        ends[1, 1] = 6  # L2 joins buses 4 and 5, not 4 and 7
        return replace(grid, topology=replace(grid.topology, ends=ends), current=grid.current | [0, ABSENT])

    grid = Watched("case9", Instruments(currents=Currents.BRANCHES), describe=misdescribed)
    grid.run(30)
    assert grid.estimator.in_service.all()
    assert any(advice.kind == "wiring" and "4" in advice.buses for advice in grid.estimator.advice())
    assert grid.reasons(4) == {"implausible"}


def test_frames_that_are_minutes_old_count_for_less_unless_forgetting_is_off():
    grid, stderrs = site("12", "V1 V2 L1@1"), []
    frames = frames_of(readings(grid, moving(450, 2)) + noise((450, 3), 1e-4), rate=0.5)
    for forgetting in (None, 1):
        estimator = NetworkEstimator(grid, Settings(forgetting=forgetting, instrument_error=0))
        estimator.update(frames)
        stderrs.append(estimator.learned().x_stderr[0])
    assert stderrs[0] > 1.2 * stderrs[1]


def test_a_series_capacitor_with_no_record_is_learned_from_the_first_seconds():
    capacitor = branch_between(builtin_case("case39").topology, 21, 22)
    case = with_parameters("case39", series=(capacitor, 1 / -0.008j))
    grid = Watched(case, Instruments(currents=Currents.BRANCHES))
    assert grid.run(3) == []
    assert grid.estimator.learned().parameters.series[capacitor] == pytest.approx(1 / -0.008j, rel=0.2)
    assert grid.run(30) == []
    assert_honest(grid)


def test_a_branch_that_fits_neither_open_nor_closed_does_not_flap(monkeypatch):
    grid = learned("case9")

    def the_other_state(operators, anchor, now, *_):
        closes = not now.closed[7].all()
        return [replace(switching(operators.model, 7, np.array([closes, closes])), evidence=99.0, margin=20.0)]

    monkeypatch.setattr(lookout, "examine", the_other_state)
    grid.switch(8, 9)
    assert len(grid.run(0.9)) == 2
    assert "good" not in grid.status(8, 9)


def test_a_doubt_is_lifted_once_the_levels_show_that_the_branch_conducts(monkeypatch):
    grid = learned("case9")
    close_call = Finding(Cause.SHUNT, 7, (7,), 50.0, may_hide=(7,))
    with monkeypatch.context() as patched:
        patched.setattr(lookout, "examine", lambda *_: [close_call])
        grid.run(3, scale(grid.columns("BUS8/V"), 1.01))
    grid.run(0.5)
    assert not grid.estimator.learned().watched[7]
    grid.run(50)
    assert grid.estimator.learned().watched[7]


def test_an_open_branch_that_could_have_closed_unseen_stays_in_doubt_when_it_is_watched_again():
    switchgear, yes = Switchgear(model_of("12 23")), np.ones(2, bool)
    switchgear.closed[0] = False
    switchgear.assess(yes, ~yes, yes)
    assert not switchgear.ambiguous.any()
    switchgear.assess(~yes, ~yes, yes)
    switchgear.assess(yes, ~yes, yes)
    assert switchgear.ambiguous.tolist() == [True, False]


def test_the_step_of_a_hidden_branch_scores_highest_at_its_ends(monkeypatch):
    grid, scores = sparse(), []
    monkeypatch.setattr(examination, "region", lambda _, found, *more: scores.append(found()) or np.ones(14, bool))
    grid.switch(3, 4)
    grid.run(0.2)
    assert scores[0].max() > 100
    assert scores[0].argmax() in (grid.bus(3), grid.bus(4))


def test_an_open_branch_that_seemed_to_close_for_a_moment_keeps_its_rows_weak(monkeypatch):
    grid = learned("case9")
    grid.switch(8, 9)
    grid.run(8)
    assert set(grid.status(8, 9)) == {"good"}
    looks = iter([[switching(grid.estimator._model, 7, np.ones(2, bool))]])
    monkeypatch.setattr(lookout, "examine", lambda *_: next(looks, []))
    assert grid.run(4, scale(grid.columns("BUS8/V"), 1.01, slice(10))) == []
    assert grid.reasons(8, 9) == {"unwatched"}
