"""Which samples count, how frames are turned, and when things are due."""

import numpy as np
import pytest

from estimators.metering import FLAGGED
from estimators.network.preprocessing.quality import Quality
from estimators.network.preprocessing.recent import Recent
from estimators.network.schedule import Schedule
from tests.support.made_up import frames_of, model_of, moving, noise, readings

MODEL = model_of("12 23 34", "V1 V2 V3 V4 L1@1 L2@2 L3@3 L3@4")
EVERY = np.ones(MODEL.channels, bool)


def phasors(count):
    return readings(MODEL.grid, moving(count, 4))


def through_quality(values, rate=30):
    """In ticks of 30 frames. Returns the stage, what it let through, and what it reported in which tick."""
    quality, passed, reported = Quality(MODEL), [], []
    for tick, first in enumerate(range(0, len(values), 30)):
        run = frames_of(values[first : first + 30], first, rate)
        passed.append(quality.measured(run, np.full(len(run), 1 / rate), 1 / rate))
        quality.end_tick(len(run))
        reported += [(tick, channels.tolist(), frozen) for channels, frozen, _ in quality.newly_unusable(2.5)]
    return quality, np.vstack(passed), reported


def test_a_reading_past_all_reason_is_missing():
    values = phasors(30)
    values[3, :3] = np.inf, 1e300, 1e9j
    assert np.argwhere(np.isnan(through_quality(values)[1])).tolist() == [[3, 0], [3, 1], [3, 2]]


def test_frozen_pmus_are_left_out_at_once_and_reported_once_each_though_all_freeze():
    values = phasors(150)
    values[50:] = values[49]
    _, passed, reported = through_quality(values)
    assert np.isnan(passed).all(axis=1).tolist() == [False] * 50 + [True] * 100
    assert reported == [(2, [bus, bus + 4], True) for bus in range(4)]


def test_a_pmu_that_freezes_again_is_reported_again():
    values = phasors(180)
    values[30:90, 0], values[120:, 0] = values[29, 0], values[119, 0]
    assert through_quality(values)[2] == [(1, [0], True), (4, [0], True)]


def test_constant_data_and_a_current_of_zero_are_not_frozen():
    values = phasors(90)
    values[40:, 4] = 0
    assert not np.isnan(through_quality(values)[1]).any()
    assert not np.isnan(through_quality(phasors(1).repeat(90, axis=0))[1]).any()


def test_a_pmu_that_has_stood_still_from_the_start_among_moving_ones_is_frozen():
    values = phasors(90)
    values[:, [1, 5, 6]] = values[0, [1, 5, 6]]
    assert through_quality(values)[2] == [(1, [1, 5], True)]


def test_a_flagged_pmu_is_reported_after_the_set_time_and_a_missing_one_is_not():
    values = phasors(150)
    values[30:, [0, 4]], values[30:, [1, 5]] = FLAGGED, np.nan
    assert through_quality(values)[2] == [(3, [0, 4], False)]


@pytest.mark.parametrize(("rate", "missing", "is_gap"), [(30, 3, False), (30, 6, True), (1, 1, False), (1, 2, True)])
def test_a_gap_is_longer_than_a_moment_and_than_a_lost_frame(rate, missing, is_gap):
    values = phasors(60)
    values[40 : 40 + missing, 0] = np.nan
    quality, time_us = through_quality(values, rate)[0], frames_of(values, rate=rate).time_us
    assert quality.gap_of(EVERY, 0, time_us[-1]) == ((time_us[39], time_us[40 + missing]) if is_gap else None)
    assert quality.gap_of(EVERY, time_us[50], time_us[-1]) is None


def recent_of(values, in_service=(True, True, True), rate=30):
    recent = Recent(MODEL)
    recent.follow(np.array(in_service))
    recent.append(values.astype(np.complex64), frames_of(values, rate=rate).time_us, np.arange(len(values)) / rate)
    recent.end_tick(len(values), keep_from=0)
    return recent


def turning(hertz, rate=30):
    return phasors(1) * np.exp(2j * np.pi * np.arange(30)[:, None] / rate * hertz)


def test_each_island_is_turned_to_stand_still_whichever_pmu_is_missing():
    values = turning(np.where(MODEL.channel_bus < 2, 0.3, -0.2))
    values[10:, 0] = np.nan
    window = recent_of(values, (True, False, True)).read(0, 30)
    np.testing.assert_allclose(window.values[:, 1:], values[[0] * 30, 1:], atol=2e-3)
    np.testing.assert_allclose(window.values[-1] * window.turn, values[-1], atol=1e-5)


def test_an_island_with_no_voltage_turns_with_the_rest():
    values = turning(0.3)
    values[:, 3] = np.nan
    window = recent_of(values, (True, True, False)).read(0, 30)
    np.testing.assert_allclose(window.values[:, 7], values[0, 7], atol=1e-5)


@pytest.mark.parametrize(("rate", "hertz", "slip"), [(30, 0.3, 0.005), (50, 0.3, 0.006), (30, 12, 0.05)])
def test_the_frequency_is_measured_against_the_nominal_one_that_the_rate_implies(rate, hertz, slip):
    np.testing.assert_allclose(recent_of(turning(hertz, rate), rate=rate).read(0, 30).slip, slip, rtol=1e-3)


def test_a_short_hole_is_filled_and_a_long_one_is_not():
    values = phasors(30)
    values[10:20, 4] = np.nan
    window = recent_of(values).read(11, 30)
    assert np.flatnonzero(np.isnan(window.values[:, 4])).tolist() == list(range(2, 9))


def test_a_dead_channel_is_left_out_until_it_has_read_for_a_while():
    values = phasors(30)
    values[:, 4] = noise((30,), 1e-3)
    recent = recent_of(values)
    recent.mark_dead(np.array([4]), np.array([0.1]))
    assert np.isnan(recent.read(0, 30).values[:, 4]).all()
    for first, dead in (30, True), (60, False):
        recent.append(phasors(30), np.arange(30), np.arange(first, first + 30) / 30)
        recent.end_tick(30, keep_from=first)
        assert recent.dead[4] == dead


def ticks(time_us, schedule=None, allowed=lambda clock: True, settled=False):
    """For each tick: its frames, the clock at its end, and the buses that are then due for a refit."""
    schedule, found = schedule or Schedule(3, phase=0.5), []
    while len(time_us):
        _, clock, frames = schedule.take(time_us, 1 / 30)
        time_us = time_us[len(clock) :]
        found += [(frames, clock[-1], schedule.due(allowed(clock[-1]), np.full(3, not settled)))] if frames else []
    return found


@pytest.mark.parametrize(("rate", "frames"), [(120, 120), (30, 30), (1, 8), (0.1, 8)])
def test_a_tick_is_a_second_long_and_has_several_frames(rate, frames):
    assert {count for count, _, _ in ticks(frames_of(np.zeros(500), rate=rate).time_us)[1:]} == {frames}


def test_a_jump_of_the_time_either_way_moves_the_clock_a_little_forward():
    time_us = frames_of(np.zeros(300)).time_us + 3_600_000_000 * (np.arange(300) // 100 == 1)
    clocks = [clock for _, clock, _ in ticks(time_us)]
    assert clocks == sorted(clocks)
    assert len(clocks) > 8
    assert clocks[-1] < 60


def refits(seconds, schedule=None, first=0, **options):
    found = ticks(frames_of(np.zeros(10 * seconds), 10 * first, rate=10).time_us, schedule, **options)
    return [(round(clock), buses.tolist()) for _, clock, buses in found if buses is not None]


def test_refits_come_often_at_first_and_then_at_a_steady_pace():
    intervals = np.diff([second for second, _ in refits(400)])
    assert intervals[0] <= 3
    assert len(refits(60, settled=True)) < len(refits(60))
    assert 30 < intervals[-1] == intervals.max() <= 45
    assert refits(100, Schedule(3, phase=0.0))[-1][0] != refits(100, Schedule(3, phase=0.9))[-1][0]


def test_a_change_brings_two_early_refits_around_it():
    schedule = Schedule(3, phase=0.5)
    last = refits(120, schedule)[-1][0]
    assert last + 40 > 130
    schedule.changed((1,))
    assert refits(9, schedule, first=120) == [(122, [False, True, False]), (125, [False, True, False])]
    schedule.changed((1,))
    assert [second for second, _ in refits(7, schedule, first=129, settled=True)] == [131]


def test_a_refit_that_is_not_allowed_waits():
    schedule = Schedule(3, phase=0.5)
    assert refits(10, schedule, allowed=lambda clock: clock > 6.5)[0][0] == 7
    assert schedule.refits_shed == 4
