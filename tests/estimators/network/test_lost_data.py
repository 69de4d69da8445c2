"""PMUs that go away, freeze or lose their clocks, and what happens to the grid meanwhile."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.metering import FLAGGED
from estimators.network import NetworkEstimator
from estimators.results import CHANNEL_STATES
from service.simulator import Currents
from tests.support.substations import SPARSE
from tests.support.watched import Watched, learned, lose, scale, summary

WEST, EAST = (1, 4, 5, 9), (2, 3, 6, 7, 8)  # of case9

each_metering = pytest.mark.parametrize("currents", [Currents.INJECTIONS, Currents.BRANCHES])


def states(grid, columns):
    return {CHANNEL_STATES[state] for state in grid.estimator.learned().calibration.state[columns]}


@each_metering
def test_two_concentrators_that_come_back_apart_change_nothing(currents):
    grid = learned("case9", currents=currents)
    grid.simulation.run(10)
    assert grid.run(2, lose(grid.pmus(*WEST))) + grid.run(10) == []
    assert set(grid.status()) == {"good"}
    assert grid.errors().max() < 0.02


@each_metering
def test_a_trip_while_its_concentrator_is_away_leaves_no_good_row_wrong_and_is_found_on_its_return(currents):
    grid = learned("case9", currents=currents)
    away, lost_us = lose(grid.pmus(*WEST)), grid.now_us
    events = grid.run(2, away)
    assert "good" not in grid.status(*WEST[1:])
    grid.switch(4, 5)
    events += grid.run(3, away)
    grid.assert_no_good_row_is_wrong()
    back_us = grid.now_us
    (event,) = events + grid.run(4)
    assert (event.kind, event.branch) == ("branch_opened", "L2")
    assert lost_us - 100_000 < (event.earliest_us or event.time_us) <= lost_us + 2_000_000 <= event.time_us <= back_us
    grid.switch(4, 5, closed=True)
    assert summary(grid.run(2)) == [("branch_closed", 4, 5)]


@pytest.mark.parametrize("line", [(6, 11), (10, 11)])  # they look alike, so one of the guesses is wrong
def test_a_trip_that_the_other_pmus_see_but_cannot_place_is_named_once_its_own_is_back(line):
    grid = learned("case14")
    away = lose(grid.pmus(11))
    events = grid.run(2, away)
    grid.switch(*line)
    assert events + grid.run(8, away) == []
    grid.assert_no_good_row_is_wrong()
    (event,) = grid.run(4)
    assert (summary([event]), event.candidates) == ([("branch_opened", *line)], ())


def test_such_a_trip_is_reported_with_its_candidates_if_the_pmu_stays_away_and_across_a_checkpoint():
    grid = learned("case14")
    away = lose(grid.pmus(11))
    grid.run(2, away)
    grid.switch(6, 11)
    assert grid.run(8, away) == []
    state, grid.estimator = grid.estimator.state(), NetworkEstimator(grid.grid)
    grid.estimator.restore(state)
    (event,) = grid.run(25, away)
    assert set(event.candidates) == {grid.branch_id(6, 11), grid.branch_id(10, 11)}


def test_the_charging_of_an_open_line_whose_meter_is_away_is_not_taken_for_a_shunt():
    learner = learned("case9", currents=Currents.BRANCHES).estimator._learner
    model = learner._model
    closed, read = np.ones((model.circuits, 2), bool), model.is_channel.copy()
    closed[1] = False
    assert not learner.stray_charging(closed, read).any()
    read[model.end_current[1, 0]] = False
    assert np.flatnonzero(learner.stray_charging(closed, read)).tolist() == [model.ends[1, 0]]


@pytest.mark.parametrize("buses", [EAST, (*WEST, *EAST)], ids=["most", "all"])
def test_frozen_pmus_are_named_however_many_they_are(buses):
    grid = learned("case9")
    columns, frames = grid.pmus(*buses), grid.simulation.run(4)
    frames.phasors[:, columns] = frames.phasors[0, columns]
    assert summary(grid.estimator.update(frames)) == [("sensor_fault", bus) for bus in sorted(buses)]
    assert "good" not in grid.status(*buses)
    assert states(grid, columns) == {"frozen"}
    assert grid.run(4) == []
    assert set(grid.status()) == {"good"}


def test_a_flagged_pmu_is_a_sensor_fault_and_its_branch_is_still_watched_from_the_other_end():
    grid = learned("case9", currents=Currents.BRANCHES)
    flag = lose(grid.pmus(5), FLAGGED)
    assert grid.run(1.9, flag) == []
    (event,) = grid.run(2, flag)
    assert (event.kind, event.buses, len(event.channels)) == ("sensor_fault", ("5",), 3)
    assert states(grid, grid.pmus(5)) == {"missing"}
    grid.switch(4, 5)
    assert summary(grid.run(2, flag)) == [("branch_opened", 4, 5)]


@each_metering
def test_a_concentrators_clock_that_steps_is_one_sensor_fault_and_opens_no_line(currents):
    grid = learned("case9", currents=currents)
    (event,) = grid.run(6, scale(grid.pmus(*WEST), np.exp(0.1j)))
    assert (event.kind, "clock stepped" in event.message) == ("sensor_fault", True)
    assert set(map(int, event.buses)) in (set(WEST), set(EAST))
    assert grid.errors().max() < 0.02


def test_a_clock_that_slews_is_one_sensor_fault_and_changes_no_impedance():
    grid = learned("case9", currents=Currents.BRANCHES)
    slew = np.exp(2e-3j * np.arange(210) / 30)[:, None]
    assert summary(grid.run(7, scale(grid.pmus(5), slew))) == [("sensor_fault", 5)]
    assert grid.errors().max() < 0.03


def test_two_sensors_that_step_together_are_both_named():
    grid = learned("case9", currents=Currents.BOTH)
    events = grid.run(4, scale(grid.columns("BUS5/V", "BUS8/I8"), [1.02, 0.9]))
    assert sorted(event.channels for event in events) == [("BUS5/V",), ("BUS8/I8",)]


@pytest.mark.parametrize("hours", [1, -1])
def test_a_jump_of_all_the_timestamps_keeps_the_learning_and_the_watch(hours):
    grid = learned("case9")
    events = grid.run(0.5)
    grid.physics.switch("L2")
    frames = grid.simulation.run(3)
    events += grid.estimator.update(replace(frames, time_us=frames.time_us + hours * 3_600_000_000))
    assert summary(events) == [("branch_opened", 4, 5)]
    assert grid.errors().max() < 0.02


def test_a_voltage_that_is_dead_from_the_start_is_named_and_teaches_nothing():
    grid = Watched("case9")
    assert summary(grid.run(20, lose(grid.columns("BUS5/V"), 0))) == [("sensor_fault", 5)]
    assert states(grid, grid.columns("BUS5/V")) == {"dead"}
    grid.assert_no_good_row_is_wrong()


def test_a_spike_of_a_few_frames_at_a_high_rate_demotes_no_row():
    grid = Watched("case9", rate=120)
    grid.run(4)
    assert grid.run(0.5, scale(grid.columns("BUS4/V"), 1.2, slice(-6, None))) == []
    assert "misfit" not in grid.reasons()


def test_the_jacobian_is_not_that_of_a_spike():
    grid = learned("case9")
    assert grid.run(0.5, scale(grid.columns("BUS4/V"), 1.3, slice(-1, None))) == []
    assert grid.errors().max() < 0.02


def test_a_sensor_that_stepped_while_it_was_away_is_found_on_its_return():
    grid = learned("case9", currents=Currents.BRANCHES)
    assert grid.run(4, lose(grid.pmus(5))) == []
    (event,) = grid.run(4, scale(grid.columns("BUS5/I2"), 1.004 + 0.006j))
    assert (event.kind, event.channels) == ("sensor_fault", ("BUS5/I2",))


def test_rows_are_not_good_while_a_channel_that_watches_their_branches_is_away():
    grid = learned("case9")
    assert grid.run(3, lose(grid.columns("BUS5/I"))) == []
    assert (grid.reasons(5), grid.reasons(8)) == ({"unwatched"}, {None})


def test_nothing_is_learned_from_a_sensor_that_has_just_stepped():
    grid = learned("case9")
    columns = grid.columns("BUS5/V")
    assert len(grid.run(5, scale(columns, 1.05))) == 1
    state = grid.estimator.state()
    assert np.flatnonzero(np.isnan(state["learner.blocks.mean"][state["learner.blocks.count"] - 1])).tolist() == columns


def test_a_concentrators_clock_that_steps_far_and_back_is_undone_exactly_on_rough_records():
    grid = learned("case14", currents=Currents.BRANCHES, unmetered=SPARSE, record_error=0.04)
    before = grid.errors().max()
    (event,) = grid.run(6, scale(grid.pmus(6, 9), np.exp(0.5j)))
    assert (event.kind, event.buses) == ("sensor_fault", ("6", "9"))
    assert float(event.message.split()[-2]) == pytest.approx(np.degrees(0.5), abs=0.05)
    assert grid.run(6) == []
    assert grid.errors().max() < before + 0.01


@each_metering
def test_the_correction_of_a_clock_that_slews_away_and_back_is_taken_back(currents):
    grid = learned("case39", currents=currents)
    slew = np.exp(0.04j * np.interp(np.arange(120), [0, 24, 119], [0, 1, 0]))[:, None]
    assert summary(grid.run(4, scale(grid.pmus(7), slew)) + grid.run(90)) == [("sensor_fault", 7)]
    assert abs(np.angle(grid.estimator._recent.correction)).max() < 5e-4


def test_a_branch_is_not_watched_by_balances_that_lack_their_neighbours_voltages():
    grid = learned("case14")
    grid.run(2, lose(grid.pmus(6, 9)))
    watched = grid.estimator.learned().watched
    assert (watched[grid.branch(10, 11)], watched[grid.branch(1, 2)]) == (False, True)


def test_a_guessed_opening_that_is_seen_to_end_is_reported_with_its_closing():
    grid = learned("case14")
    away = lose(grid.pmus(11))
    grid.run(2, away)
    grid.switch(6, 11)
    assert grid.run(5, away) == []
    grid.switch(6, 11, closed=True)
    events = grid.run(3, away)
    assert [event.kind for event in events] == ["branch_opened", "branch_closed"]
    assert all(grid.branch_id(6, 11) in event.candidates for event in events)


def test_a_light_branch_is_watched_only_if_a_distrusted_anchor_would_still_show_its_opening():
    grid = learned("case14")
    estimator, light = grid.estimator, grid.branch(10, 11)
    assert estimator.learned().watched[light]
    estimator._sensors.distrust[grid.columns("BUS10/I", "BUS11/I")] = 1e-3
    assert grid.run(5) == []
    assert not estimator.learned().watched[light]
    assert grid.run(40) == []
    assert estimator.learned().watched[light]


@each_metering
def test_channels_that_come_back_begin_no_episode(currents):
    grid = learned("case14", currents=currents)
    grid.run(5, lose(grid.pmus(1, 2, 3, 4, 5)))
    grid.run(1.2)
    for _ in range(20):
        assert grid.run(0.2) == []
        assert not grid.estimator._audit.episode.open


def test_a_sensor_that_recovers_long_after_its_step_raises_no_second_alert():
    grid = learned("case9")
    assert summary(grid.run(100, scale(grid.columns("BUS5/V"), 1.02))) == [("sensor_fault", 5)]
    assert grid.run(5) == []
    assert abs(grid.estimator._recent.correction - 1).max() < 1e-3
