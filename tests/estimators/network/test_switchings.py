"""Switchings are found, named and followed."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.topology import BusType
from estimators.interface import Settings
from service.simulator import Currents, Instruments
from tests.support.watched import Watched, branch_between, learned, lose, scale, summary, with_parameters


@pytest.mark.parametrize("currents", Currents)
def test_a_branch_is_followed_out_and_back_in_within_a_fifth_of_a_second(currents):
    grid = learned(currents=currents)
    for closed, kind in ((False, "branch_opened"), (True, "branch_closed")):
        grid.switch(4, 14, closed)
        onset = grid.now_us
        (event,) = grid.run(0.2)
        assert (event.kind, event.branch, event.buses) == (kind, grid.branch_id(4, 14), ("4", "14"))
        assert (event.time_us, event.earliest_us) == (onset, None)
        assert grid.estimator.in_service[grid.branch(4, 14)] == closed
        assert grid.errors(4, 14).max() < 0.03
        assert grid.run(5) == []


def test_several_branches_out_at_once():
    grid = learned()
    for ends in ((4, 14), (3, 4), (26, 28)):
        grid.switch(*ends)
    assert summary(grid.run(0.2)) == [("branch_opened", 3, 4), ("branch_opened", 4, 14), ("branch_opened", 26, 28)]
    assert grid.run(3) == []


@pytest.mark.parametrize("delay", [1, 0.2])
def test_a_second_trip_soon_after_the_first(delay):
    grid = learned()
    grid.switch(4, 14)
    events = grid.run(delay)
    grid.switch(4, 5)
    assert summary(events + grid.run(0.2)) == [("branch_opened", 4, 5), ("branch_opened", 4, 14)]
    assert grid.run(3) == []
    assert grid.errors(4).max() < 0.05


def test_one_of_two_parallel_circuits_lists_both_and_leaves_the_other_in_service():
    grid = learned("case24_ieee_rts")
    grid.switch(15, 21, circuit=1)
    (event,) = grid.run(0.2)
    assert set(event.candidates) == {grid.branch_id(15, 21, 0), grid.branch_id(15, 21, 1)}
    assert grid.errors(15, 21).max() < 0.05
    grid.run(3)
    grid.switch(15, 21, closed=True, circuit=1)
    (closing,) = grid.run(3)
    assert (closing.kind, set(closing.candidates)) == ("branch_closed", set(event.candidates))


def test_both_parallel_circuits_at_once():
    grid = learned("case24_ieee_rts")
    grid.switch(15, 21, circuit=0)
    grid.switch(15, 21, circuit=1)
    assert summary(grid.run(3)) == [("branch_opened", 15, 21)] * 2
    assert grid.errors(15, 21).max() < 0.05


def test_branch_currents_tell_parallel_circuits_apart():
    grid = learned("case24_ieee_rts", currents=Currents.BRANCHES)
    grid.switch(15, 21, circuit=1)
    (event,) = grid.run(0.2)
    assert (event.branch, event.candidates) == (grid.branch_id(15, 21, 1), ())


@pytest.mark.parametrize("currents", [Currents.INJECTIONS, Currents.BRANCHES])
def test_a_branch_that_is_open_from_the_start_is_out_of_service_until_it_closes(currents):
    branch = branch_between(builtin_case("case39").topology, 4, 14)
    grid = Watched(with_parameters("case39", in_service=(branch, False)), Instruments(currents=currents))
    assert grid.run(60) == []
    assert np.flatnonzero(~grid.estimator.in_service).tolist() == [branch]
    grid.switch(4, 14, closed=True)
    assert summary(grid.run(0.2)) == [("branch_closed", 4, 14)]
    assert grid.run(60) == []
    assert grid.estimator.in_service.all()
    assert grid.errors(4, 14).max() < 0.05


def test_a_bus_that_is_cut_off_is_no_sensor_fault_and_can_come_back():
    grid = learned()
    grid.switch(26, 27)
    grid.switch(17, 27)
    assert summary(grid.run(5)) == [("branch_opened", 17, 27), ("branch_opened", 26, 27)]
    assert set(grid.status(27)) == {"unobservable"}
    assert grid.errors(17, 26).max() < 0.05
    grid.switch(17, 27, closed=True)
    assert summary(grid.run(5)) == [("branch_closed", 17, 27)]
    assert grid.errors(17, 27).max() < 0.05


def test_a_group_of_buses_that_goes_dark():
    grid = learned()
    grid.switch(16, 19)
    assert summary(grid.run(5)) == [("branch_opened", 16, 19)]
    assert set(grid.status(19, 20, 33, 34)) == {"unobservable"}


def test_an_island_that_runs_on_at_its_own_frequency():
    grid = learned()
    case, island = grid.physics.case, (19, 20, 33, 34)
    types = case.topology.bus_types.copy()
    types[grid.bus(33)] = BusType.SLACK
    split = with_parameters(case, in_service=(grid.branch(16, 19), False))
    grid.physics.change(replace(split, topology=replace(case.topology, bus_types=types)))
    columns = grid.columns(*(f"BUS{bus}/{channel}" for bus in island for channel in "VI"))

    def slip(phasors):
        phasors[:, columns] *= np.exp(2j * np.pi * 0.3 * np.arange(len(phasors)) / 30)[:, None]

    assert summary(grid.run(20, slip)) == [("branch_opened", 16, 19)]
    grid.physics.change(case)
    assert summary(grid.run(10)) == [("branch_closed", 16, 19)]
    assert grid.errors(16, *island).max() < 0.05


def test_a_trip_while_the_slack_bus_has_no_pmu():
    grid = learned()
    slack = lose(grid.columns("BUS31/V", "BUS31/I"))
    assert grid.run(10, slack) == []
    grid.switch(4, 14)
    assert summary(grid.run(5, slack)) == [("branch_opened", 4, 14)]
    assert np.median(grid.errors()) < 0.01
    assert grid.run(20) == []
    assert np.median(grid.errors()) < 0.01


def test_a_trip_during_a_gap_is_found_after_it_with_its_onset_as_a_span():
    grid = learned()
    grid.switch(4, 14)
    lost_us = grid.now_us
    grid.simulation.run(20)
    (event,) = grid.run(1)
    assert (event.kind, event.buses) == ("branch_opened", ("4", "14"))
    assert (event.earliest_us, event.time_us) == pytest.approx((lost_us - 33_333, lost_us + 20_000_000), abs=1)


def faint_trip(**settings):
    """Of a lightly loaded branch, in a hundred times the noise that PMUs have."""
    grid = Watched("case14", Instruments(3e-3, 3e-3), Settings(**settings), wander=0.2)
    assert grid.run(200) == []
    grid.switch(12, 13)
    return grid.now_us, grid.run(10)


def test_a_step_below_the_noise_of_a_few_frames_is_found_by_gathering_evidence():
    onset, (event,) = faint_trip()
    assert (event.kind, event.buses) == ("branch_opened", ("12", "13"))
    assert event.detected_us - onset > 200_000


def test_a_longer_time_between_false_alarms_asks_for_more_evidence():
    eager, wary = (
        min((event.detected_us for event in faint_trip(false_alarm_hours=hours)[1]), default=np.inf)
        for hours in (1, 1e20)
    )
    assert eager < wary


def test_a_trip_soon_after_a_harmless_disturbance_has_its_own_onset():
    grid = learned("case9", currents=Currents.BRANCHES)
    assert grid.run(0.7, scale(grid.columns("BUS7/V"), 1.05, slice(3))) == []
    grid.switch(4, 5)
    onset = grid.now_us
    assert [event.time_us for event in grid.run(0.2)] == [onset]


def test_the_frames_that_a_filter_could_have_spread_a_step_into_are_not_learned_from():
    grid = learned("case9")
    before = grid.estimator.state()
    grid.switch(4, 5)
    grid.run(0.2)
    after = grid.estimator.state()
    taken = [state["learner.blocks.frames"][: state["learner.blocks.count"]].sum() for state in (before, after)]
    assert 0 < taken[1] - taken[0] < before["audit.cursor"] - before["audit.cleared_until"] - 4


def test_a_refit_that_falls_due_on_the_first_frame_of_a_switching_waits_for_its_alert():
    grid = learned()
    grid.run(1)
    grid.switch(3, 4)
    grid.run(3)  # the refit around this one is due with the next frame, which ends a tick
    grid.switch(4, 14)
    before = grid.estimator.state()["learner.estimate.value"].copy()
    assert summary(grid.run(0.2)) == [("branch_opened", 4, 14)]
    assert (grid.estimator.state()["learner.estimate.value"] == before).all()
