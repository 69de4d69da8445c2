"""From findings to verdicts, switch states and remedies, on findings that are written out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.network.detection.anchors import Anchors, Snapshot
from estimators.network.detection.episode import Episode
from estimators.network.detection.findings import Cause, Finding, switching
from estimators.network.detection.screen import Screen, Signals, Tick
from estimators.network.learning.learner import Learner
from estimators.network.preprocessing.recent import Recent
from estimators.network.remedies import SensorFaults, change_parameter
from estimators.network.reporting.events import Wording
from estimators.network.switchgear import Switchgear
from tests.support.made_up import all_closed, model_of, noise, records

MODEL = model_of("12 23 31", "V1 V2 V3 I1 I2 I3", prior=records(3, 3))
NEITHER, BOTH = np.zeros(2, bool), np.ones(2, bool)


def finding(cause, subject=0, evidence=100.0, **more):
    return Finding(cause, subject, (subject % 3,), evidence, **more)


def verdict(*findings):
    """When an episode that sees these every eighth of a second acts, and on which causes."""
    episode = Episode(3, 2, 6)
    episode.begin(0, 0, 0.0)
    for second in np.arange(80) / 8:
        if due := episode.weigh(list(findings), second):
            return second, *(one.cause for one in due)
    return None


def test_a_clear_switching_is_acted_on_at_the_second_look():
    assert verdict(finding(Cause.OPENED, margin=20)) == (0.125, Cause.OPENED)


def test_a_switching_that_is_not_clear_or_comes_with_a_fault_must_outlast_the_protection():
    assert verdict(finding(Cause.OPENED, margin=2)) == (0.75, Cause.OPENED)
    assert verdict(finding(Cause.OPENED, margin=20), finding(Cause.FAULT, 1)) == (0.75, Cause.OPENED)


def test_a_sensor_must_outlast_a_fault_and_an_impedance_the_dead_time_of_a_pole():
    assert verdict(finding(Cause.GAIN)) == (0.75, Cause.GAIN)
    assert verdict(finding(Cause.SERIES)) == (2.5, Cause.SERIES)


def test_a_fault_or_a_load_step_is_never_acted_on():
    assert verdict(finding(Cause.FAULT)) is verdict(finding(Cause.LOAD)) is None


def test_what_the_main_cause_leaves_over_is_ignored():
    assert verdict(finding(Cause.GAIN, evidence=1e5), finding(Cause.FAULT, 1)) == (0.75, Cause.GAIN)


def test_an_episode_is_given_up_some_seconds_after_its_latest_trouble_began():
    episode = Episode(3, 2, 6)
    episode.begin(0, 0, 0.0)
    for second, findings in (0, [finding(Cause.FAULT)]), (1, []), (1.5, [finding(Cause.FAULT, 2)]):
        episode.weigh(findings, second)
    assert episode.suspect.tolist() == [False, False, True]
    assert [episode.is_hopeless(second) for second in (6, 7)] == [False, True]
    assert [episode.has_lasting_fault(second) for second in (2, 2.5)] == [False, True]


def test_a_finding_does_not_stand_the_longer_for_a_gap_in_the_data():
    episode, series = Episode(3, 2, 6), [finding(Cause.SERIES)]
    episode.begin(0, 0, 0.0)
    episode.weigh(series, 0)
    episode.skip(4, 15, 4.6)
    assert [episode.weigh(series, second) for second in (4.6, 6.4, 6.5)] == [[], [], series]
    assert not episode.is_hopeless(6.5)


def test_an_older_anchor_is_kept_for_the_channels_that_the_newer_ones_lack():
    anchors = Anchors()
    for clock, frame in enumerate([[1, 1], *[[1, np.nan]] * 9]):
        anchors.renew(Snapshot(np.array(frame), 30, BOTH, 0, clock))
    assert anchors.state()["clock"].tolist() == [9, 0]
    anchors.go_back_for(np.array([False, True]))
    assert anchors.newest.clock == 0


def screen_after(*sizes):
    """Of ticks with this noise. Also gives the signals, and a tick of unit noise."""
    signals = Signals(MODEL, Learner(MODEL, 1e-3), all_closed(MODEL), MODEL.is_channel)
    screen, shape = Screen(MODEL), (30, len(signals.place))
    for seed, size in enumerate(sizes):
        screen.learn(signals, Tick.of(noise(shape, size, seed)))
    return screen, signals, noise(shape, 1, seed=99)


def test_the_screen_passes_noise_and_finds_in_a_ticks_mean_a_step_that_no_frame_shows():
    screen, signals, tick = screen_after(*[1] * 10)
    assert screen.scores(signals, tick + 2.5).max() < 1 < screen.scores(signals, tick + 12).min()
    assert screen.tick_scores(signals, Tick.of(tick)).max() < 1 < screen.tick_scores(signals, Tick.of(tick + 2.5)).min()


def test_the_screen_is_sharp_again_soon_after_a_swing():
    screen, signals, tick = screen_after(*[1] * 10, 1000, 1, 1, 1, 1, 1, 1)
    assert screen.scores(signals, tick + 20).min() > 1
    assert screen.tick_scores(signals, Tick.of(tick + 4)).min() > 1


def test_rounding_in_data_with_no_noise_does_not_trip_the_screen():
    screen, signals, tick = screen_after(0, 0)
    assert screen.scores(signals, 1e-7 * tick).max() < 1


def test_many_harmless_deviations_dull_the_screen_and_no_one_of_them_does():
    screen, signals, tick = screen_after(1, 1, 1)
    tripped = []
    for _ in range(10):
        screen.tolerate(signals, np.full(tick.shape[1], 100))
        tripped.append(screen.scores(signals, tick + 30).min() > 1)
    assert (tripped[0], tripped[-1]) == (True, False)


def told(*ticks, in_service=True, noticeable=False):
    """The ends that a line's two breakers say are closed, where that is news. Each tick lists its frames' bits."""
    model = model_of("12", "V1 V2", end_breaker=np.array([[0, 1]]))
    switchgear = Switchgear(model)
    switchgear.apply([switching(model, 0, BOTH & in_service)])
    switchgear.assess(np.array([noticeable]), np.zeros(1, bool), np.zeros(1, bool))
    for tick in ticks:
        for bits in tick:
            switchgear.observe(np.array([bits], float))
        switchgear.end_tick()
    return [one.ends_closed for one in switchgear.by_breakers(np.ones(1, bool), unless_noticeable=True)]


def test_a_breakers_bit_counts_once_it_has_stood_for_a_tick_and_until_another_has():
    assert told([(1, 1), (1, 0), (1, 0)]) == []
    assert told([(1, 0), (1, 0)], [(np.nan, np.nan)]) == [(True, False)]


def test_a_branch_is_closed_only_when_every_breaker_says_so():
    assert told([(1, np.nan)], in_service=False) == []
    assert told([(1, 1)], in_service=False) == [(True, True)]


def test_a_breaker_does_not_overrule_phasors_that_would_have_noticed():
    assert told([(0, 0)], noticeable=True) == []


def test_a_second_end_that_opens_or_a_first_that_closes_is_no_switching():
    switchgear, states = Switchgear(MODEL), [(True, False), (False, False), (False, True), (True, True)]
    assert [switchgear.apply([switching(MODEL, 1, np.array(ends))]) for ends in states] == [[1], [], [], [1]]


@pytest.mark.parametrize(
    ("doubt", "ambiguous"), [({"rivals": (1,)}, [0, 1]), ({"evidence": 50, "margin": 1}, [0]), ({}, [])]
)
def test_an_opening_that_has_a_rival_is_ambiguous_until_it_closes(doubt, ambiguous):
    switchgear = Switchgear(MODEL)
    switchgear.apply([replace(switching(MODEL, 0, NEITHER), **doubt)])
    assert np.flatnonzero(switchgear.ambiguous).tolist() == ambiguous
    switchgear.apply([switching(MODEL, 0, BOTH)])
    assert not switchgear.ambiguous.any()


@pytest.mark.parametrize(
    ("cause", "small", "notable"), [(Cause.TAP, 1e-3, 6e-3), (Cause.SERIES, 0.02, 0.1), (Cause.SHUNT, 0.01j, 0.1j)]
)
def test_a_small_change_of_a_parameter_is_followed_in_silence(cause, small, notable):
    learner = Learner(MODEL, 1e-3)
    for change in small, notable:
        before = learner.estimate.value.copy()
        learner.add(np.ones((1, 6), complex), np.zeros(1), np.zeros(1), all_closed(MODEL))
        assert change_parameter(finding(cause, change=change), learner) == (change == notable)
        assert abs(learner.estimate.value - before).max() == pytest.approx(abs(change), rel=0.05)


def stepping(channel, *steps):
    """After steps of a channel, each a second and a size: the stage, its learner, and which were worth an event."""
    sensors, recent, learner = SensorFaults(MODEL), Recent(MODEL), Learner(MODEL, 1e-3)
    told = [sensors.correct(finding(Cause.GAIN, channel, change=by), recent, learner, at) for at, by in steps]
    assert recent.correction[channel] == pytest.approx(np.prod([1 - by for _, by in steps]))
    return sensors, learner, [channels is not None for channels in told]


@pytest.mark.parametrize(("channel", "small", "notable"), [(0, 5e-4, 2e-3), (3, 3e-3, 1e-2)])
def test_a_small_step_of_a_sensor_is_corrected_in_silence(channel, small, notable):
    assert stepping(channel, (0, small), (1, notable))[2] == [False, True]


def test_a_sensor_that_keeps_stepping_is_reported_once_until_it_has_been_quiet():
    assert stepping(0, (0, 0.01), (20, 0.01), (45, 0.01), (200, 0.01))[2] == [True, False, False, True]


def test_the_quiet_time_of_a_sensor_begins_when_it_is_trusted_again():
    sensors, learner, _ = stepping(0, (0, 0.05), (1, 0.05))
    for _ in range(70):
        sensors.recheck(1.0, learner)
    assert sensors.correct(finding(Cause.GAIN, 0, change=0.01), Recent(MODEL), learner, 71) is None


@pytest.mark.parametrize("doubt", [{"faint": True}, {"may_hide": (1,)}])
def test_a_doubtful_step_of_a_sensor_is_corrected_in_silence(doubt):
    recent, faint = Recent(MODEL), replace(finding(Cause.GAIN, 0, change=0.02), **doubt)
    assert SensorFaults(MODEL).correct(faint, recent, Learner(MODEL, 1e-3), 0) is None
    assert recent.correction[0] == pytest.approx(0.98)


def test_a_sensor_that_stepped_is_not_learned_from_for_a_time_and_for_longer_if_it_did_so_again():
    def seconds_spoiled(*steps):
        sensors, learner, _ = stepping(0, *steps)
        assert np.flatnonzero(sensors.spoiled(learner)).tolist() == [0]
        rechecks = [(sensors.recheck(1, learner), sensors.spoiled(learner)[0]) for _ in range(100)]
        assert rechecks[4] == (True, True)
        return sum(spoiled for _, spoiled in rechecks)

    assert 5 < seconds_spoiled((0, 0.01)) < seconds_spoiled((0, 0.01), (1, 0.01)) - 15 < 60


def test_only_a_few_anchors_are_kept():
    anchors = Anchors()
    for frame in np.where(np.eye(20), 1, np.nan):
        anchors.renew(Snapshot(frame, 30, BOTH, 0, 0))
    assert len(anchors.state()["clock"]) < 10


def test_loads_are_taken_to_wander_as_the_metered_currents_do_and_never_less_than_real_ones():
    model = model_of("12 23", "V1 L1@1", prior=records(2, 3))
    learner, wander = Learner(model, 1e-3), []
    for size in (1e-5, 0.2):
        signals, screen = Signals(model, learner, all_closed(model), model.is_channel), Screen(model)
        screen.learn(signals, Tick.of(noise((30, len(signals.place)), size)))
        wander.append(screen.wander(learner.level))
    assert 1e-3 < wander[0] < 0.01 < 0.05 < wander[1]


def test_an_episode_ends_only_on_a_look_that_is_well_after_the_last_blurred_one():
    episode = Episode(3, 2, 6)
    episode.begin(0, 0, 0.0)
    episode.blur(30, 1.0)
    for episode.examined_at, second, is_over in (1.2, 1.2, False), (1.2, 1.5, False), (1.5, 1.5, True):
        assert episode.is_over(second) == is_over


def test_a_sensor_is_corrected_before_the_lesser_findings_are_judged():
    assert verdict(finding(Cause.GAIN, evidence=500), finding(Cause.SERIES, 1)) == (0.75, Cause.GAIN)


def test_a_sensors_alert_names_the_channels_that_fit_as_well():
    step = replace(finding(Cause.GAIN, 0, change=0.02), rivals=(1,))
    event = Wording(MODEL, 0, 0).sensor(step, np.array([0]))
    assert (event.channels, event.buses) == (("V1", "V2"), ("1", "2"))
    assert "or else V2 stepped" in event.message


def test_a_record_that_has_yielded_is_in_dispute_until_the_data_are_beyond_doubt():
    model = model_of("12", prior=records(1, 2))
    learner = Learner(model, 1e-3)
    learner.estimate.branch[0, 0] += 0.4
    assert learner.disputed[0] == 0
    learner.prior.slack[0] = 0.16
    for stderr, disputed in (0.06, 0.4), (0.02, 0):
        learner.estimate.variance[:2] = stderr**2
        assert learner.disputed[0] == pytest.approx(disputed)


def test_a_closing_has_the_rivals_of_the_opening_before_it():
    switchgear = Switchgear(MODEL)
    switchgear.apply([replace(switching(MODEL, 0, NEITHER), rivals=(1,))])
    assert switchgear.with_rivals(switching(MODEL, 0, BOTH)).rivals == (1,)


def guessed():
    """L1 is taken to have opened, and L2 may have done so in its place."""
    model = model_of("12 23 34", "V1 V2 V3 L1@1 L2@3 L3@3")
    switchgear = Switchgear(model)
    switchgear.apply([replace(switching(model, 0, NEITHER), rivals=(1,))])
    return model, switchgear


def test_a_guess_is_not_vouched_for_while_its_rival_is_in_doubt():
    _, switchgear = guessed()
    switchgear.vouch_for(np.array([True, False, False]))
    assert switchgear.ambiguous.tolist() == [True, True, False]
    switchgear.vouch_for(np.array([True, True, False]))
    assert not switchgear.ambiguous.any()


def test_a_rival_that_proves_open_takes_the_place_of_the_guess_which_stays_in_doubt():
    model, switchgear = guessed()
    assert not switchgear.take_back_guess(switching(model, 2, NEITHER))
    assert switchgear.take_back_guess(switching(model, 1, NEITHER))
    switchgear.apply([switching(model, 1, NEITHER)])
    assert (switchgear.in_service.tolist(), switchgear.ambiguous.tolist()) == (
        [True, False, True],
        [True, False, False],
    )
    assert not switchgear.take_back_guess(switching(model, 0, NEITHER))


def test_a_step_next_to_a_circuit_in_doubt_is_doubtful_and_one_elsewhere_is_not():
    _, switchgear = guessed()
    steps = Finding(Cause.TAP, 2, (2, 3)), Finding(Cause.GAIN, 0, (0,)), Finding(Cause.SHUNT, 3, (3,))
    assert [switchgear.with_doubts(step, switchgear.closed).is_doubtful for step in steps] == [True, True, False]


def test_a_step_next_to_a_circuit_that_has_just_switched_is_doubtful():
    switchgear, step = Switchgear(MODEL), Finding(Cause.GAIN, 0, (0,))
    before = switchgear.closed
    switchgear.apply([switching(MODEL, 0, NEITHER)])
    assert [switchgear.with_doubts(step, was).is_doubtful for was in (before, switchgear.closed)] == [True, False]


def test_a_further_doubt_leaves_a_guess_its_rivals():
    model, switchgear = guessed()
    switchgear.doubt((0, 1))
    assert switchgear.with_rivals(switching(model, 0, BOTH)).rivals == (1,)


@pytest.mark.parametrize(("left", "doubtful"), [(400, False), (600, True)])
def test_a_sensor_that_leaves_more_unexplained_than_it_explains_is_only_a_guess(left, doubtful):
    episode, findings = Episode(3, 2, 6), [finding(Cause.CLOCK, evidence=500), finding(Cause.FAULT, 1, left)]
    episode.begin(0, 0, 0.0)
    assert episode.weigh(findings, 0.0) == []
    assert [one.is_doubtful for one in episode.weigh(findings, 1.0)] == [doubtful]


def test_the_channels_that_depend_on_the_guess_are_in_question():
    model, switchgear = guessed()
    assert np.array(model.grid.channels)[switchgear.in_question()].tolist() == ["V2", "L2@3"]


@pytest.mark.parametrize("cause", [Cause.TAP, Cause.SERIES])
def test_a_branch_that_is_not_yet_known_changes_with_no_event(cause):
    learner = Learner(model_of("12 23 31", "V1 V2 V3 I1 I2 I3"), 1e-3)
    learner.add(np.ones((1, 6), complex), np.zeros(1), np.zeros(1), all_closed(MODEL))
    assert not change_parameter(finding(cause, change=0.1), learner)


def test_a_channel_that_dies_loses_its_correction_so_that_a_wrong_one_cannot_keep_it_dead():
    sensors, recent, learner = SensorFaults(MODEL), Recent(MODEL), Learner(MODEL, 1e-3)
    sensors.correct(finding(Cause.GAIN, 0, change=0.95), recent, learner, 0)
    sensors.correct(finding(Cause.DEAD, 0), recent, learner, 1)
    assert recent.correction[0] == pytest.approx(1)
