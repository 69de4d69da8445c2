"""Each source has one channel, whose value is the true time of its frame, so a misplaced sample shows."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_adapters.alignment import Aligner, Jump
from pmu_adapters.batch import Batch, Layout

START = 1_767_225_600
DAY = 86_400
TICK = 0.02


def batch(layout, stamps, values):
    nothing = np.zeros((len(stamps), 0), np.float32)
    time_us = START * 10**6 + np.round(np.array(stamps) * 1e6).astype(np.int64)
    return Batch(layout, time_us, np.array(values, np.complex64)[:, None], nothing, nothing)


@dataclass
class Device:
    """By default it sends every frame 10 ms after its time. `delay` may give None, for a frame that is never sent."""

    name: str
    rate: int = 30
    delay: object = lambda t: 0.01
    stamp: object = lambda t: t
    repeats: int = 1
    channel: str | None = None

    def __post_init__(self):
        self.layout = Layout((self.channel or self.name,), rate=self.rate)

    def sends(self, seconds):
        for t in np.arange(round(seconds * self.rate)) / self.rate:
            if (delay := self.delay(t)) is not None:
                yield from [(t + delay, self, t)] * self.repeats


@dataclass
class Window:
    aligner: Aligner
    times: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    released: list = field(default_factory=list)
    outages: list = field(default_factory=list)
    jumps: list = field(default_factory=list)
    positions: list = field(default_factory=list)

    def release(self, now=None):
        frames, news = self.aligner.release(None if now is None else START + now)
        outages = [one for one in news if not isinstance(one, Jump)]
        self.jumps += [round(one.to_us / 1e6 - START, 2) for one in news if isinstance(one, Jump)]
        self.outages += [(o.source, "lost" if o.lost else "back", round(o.time_us / 1e6 - START, 2)) for o in outages]
        if frames:
            self.times += ((frames.time_us - START * 10**6) / 1e6).tolist()
            self.rows += frames.phasors.real.tolist()
            self.released += [now] * len(frames)
            self.positions += (frames.time_us + self.aligner.shift_us).tolist()
        return frames

    def present(self, column):
        return int(np.isfinite(np.array(self.rows)[:, column]).sum())

    def dropped(self, name):
        return dict(self.aligner.buffers[name].dropped)

    def assert_aligned(self):
        assert (np.diff(self.times) > 0).all()
        assert np.nanmax(abs(np.array(self.rows) - np.array(self.times)[:, None])) < 1e-4


def window_of(devices, **options):
    wanted = Layout(tuple(dict.fromkeys(device.layout.phasors[0] for device in devices)))
    return Window(Aligner(wanted, [device.name for device in devices], **options))


def live(devices, seconds, **options):
    window = window_of(devices, **options)
    arrivals = sorted((send for device in devices for send in device.sends(seconds)), key=lambda send: send[0])[::-1]
    for now in np.arange(0, seconds + 1, TICK):
        while arrivals and arrivals[-1][0] <= now:
            _, device, t = arrivals.pop()
            window.aligner.add(device.name, batch(device.layout, [device.stamp(t)], [t]), START + now)
        window.release(now)
    return window


def between(start, stop, then, otherwise):
    return lambda t: then(t) if start <= t < stop else otherwise(t)


def silent(start, stop):
    return between(start, stop, lambda t: None, lambda t: 0.01)


def test_a_frame_goes_out_as_soon_as_every_source_has_sent_it():
    window = live([Device("a"), Device("b", delay=lambda t: 0.1)], 3)
    window.assert_aligned()
    assert window.present(0) == window.present(1) == 90
    assert (np.array(window.released) - window.times)[30:].max() <= 0.1 + TICK + 1e-6


def test_a_late_source_is_waited_for_no_longer_than_the_bound():
    window = live([Device("a"), Device("b"), Device("late", delay=lambda t: 0.01 if t < 3 else 0.7)], 8)
    window.assert_aligned()
    assert window.present(0) == 240
    assert (np.array(window.released) - window.times)[90:].max() < 0.2 + 0.01 + 3 * TICK
    assert window.dropped("late") == {"late": 150}
    assert window.outages == [("late", "lost", 3.0)]


def test_a_longer_wait_takes_in_the_late_source():
    window = live([Device("a"), Device("b"), Device("late", delay=lambda t: 0.7)], 4, wait_seconds=1)
    assert window.present(2) == 120


def test_repeats_are_counted_and_used_once():
    window = live([Device("a"), Device("b", repeats=2)], 2)
    window.assert_aligned()
    assert window.present(1) == 60
    assert window.dropped("b") == {"repeated": 60}


@given(st.integers(0, 2**32))
def test_frames_out_of_order_within_the_wait_are_all_used(seed):
    rng = np.random.default_rng(seed)
    window = live([Device(name, delay=lambda t: rng.uniform(0, 0.12)) for name in "ab"], 1.5)
    window.assert_aligned()
    assert window.present(0) == window.present(1) == 45


@pytest.mark.parametrize(("rates", "common"), [((30, 60), 30), ((50, 60), 10), ((25, 30), 5), ((50, 25), 25)])
def test_different_rates_meet_on_their_common_instants(rates, common):
    window = live([Device("a", rates[0]), Device("b", rates[1])], 2)
    window.assert_aligned()
    assert len(window.times) == window.present(0) == window.present(1) == 2 * common


def test_a_slow_source_does_not_thin_or_delay_the_others():
    window = live([Device("a"), Device("slow", 1)], 8)
    assert (window.present(0), window.present(1)) == (240, 8)
    assert (np.array(window.released) - window.times)[120:].max() < 0.1
    assert not window.outages


@pytest.mark.parametrize("time_base", [1000, 720, 2**24 - 1])
def test_timestamps_are_rounded_to_their_slot(time_base):
    window = live([Device("a"), Device("b", stamp=lambda t: np.floor(t * time_base) / time_base)], 2)
    window.assert_aligned()
    assert len(window.times) == window.present(1) == 60


def test_a_leap_second_that_is_stamped_twice_costs_only_that_second():
    leaping = between(3, 99, lambda t: t - 1, lambda t: t)
    window = live([Device(name, stamp=leaping) for name in "ab"], 6)
    assert np.diff(window.times) == pytest.approx(1 / 30, abs=2e-6)
    assert window.present(0) == window.present(1) == 150
    assert not window.outages


def test_a_leap_second_that_the_decoder_leaves_out_is_no_outage():
    leaping = between(4, 99, lambda t: t - 1, lambda t: t)
    window = live([Device(name, delay=silent(3, 4), stamp=leaping) for name in "ab"], 6)
    assert window.present(0) == window.present(1) == len(window.times) == 150
    assert not window.outages


@pytest.mark.parametrize("others", ["a", "ab"])
@pytest.mark.parametrize("error", [-400 * DAY, -60, 60, 3600, 400 * DAY])
def test_a_wild_clock_does_not_drag_the_window(error, others):
    wild = Device("wild", stamp=between(4, 17, lambda t: t + error, lambda t: t))
    window = live([*map(Device, others), wild], 20)
    window.assert_aligned()
    assert window.present(0) == len(window.times) == 600
    assert (np.array(window.released) - window.times)[90:].max() < 0.4
    assert [outage[:2] for outage in window.outages] == [("wild", "lost"), ("wild", "back")]
    assert window.present(-1) >= 205


@pytest.mark.parametrize("error", [-400 * DAY, -60, 60, 400 * DAY])
def test_a_clock_that_is_wild_from_the_start_is_left_out(error):
    window = live([Device("wild", delay=lambda t: 0, stamp=lambda t: t + error), Device("a"), Device("b")], 20)
    window.assert_aligned()
    assert window.present(1) == window.present(2) == len(window.times) == 600
    assert [outage[:2] for outage in window.outages] == [("wild", "lost")]


def test_a_clock_a_little_ahead_does_not_make_the_others_late():
    window = live([Device("a"), Device("b"), Device("fast", stamp=lambda t: t + 2)], 6)
    assert window.present(0) == window.present(1) == 180


def test_one_stray_timestamp_from_the_only_source_is_dropped():
    window = live([Device("a", stamp=between(1, 1.01, lambda t: t + 3600, lambda t: t))], 3)
    window.assert_aligned()
    assert window.present(0) == 89
    assert window.dropped("a") == {"wild_clock": 1}


@pytest.mark.parametrize("step", [-7168 * DAY, -3600, -18, 3600, 7168 * DAY])
@pytest.mark.parametrize("names", ["a", "ab"])
def test_a_step_that_all_clocks_make_begins_a_new_window_and_so_does_their_return(names, step):
    stepped = between(2, 9, lambda t: t + step, lambda t: t)
    window = live([Device(name, stamp=stepped) for name in names], 16)
    assert window.present(0) == window.present(-1) == 480
    assert (window.jumps, window.outages) == ([2 + step, 9], [])
    assert np.diff(window.positions) == pytest.approx(1e6 / 30, abs=2)


def test_a_short_excursion_of_all_clocks_is_not_followed():
    window = live([Device(name, stamp=between(2, 5, lambda t: t - 3600, lambda t: t)) for name in "ab"], 12)
    window.assert_aligned()
    assert (window.jumps, window.dropped("a")) == ([], {"behind_window": 90})


def test_a_source_that_is_dead_does_not_keep_the_others_from_jumping():
    stepped = between(8, 99, lambda t: t - 3600, lambda t: t)
    window = live([Device("a", stamp=stepped), *(Device(name, delay=silent(1, 99)) for name in "bc")], 15)
    assert (window.jumps, window.present(0)) == ([8 - 3600], 450)


def test_a_wild_clock_is_not_followed_when_the_others_fall_silent():
    wild = Device("wild", stamp=between(1, 99, lambda t: t - 3600, lambda t: t))
    window = live([*(Device(name, delay=silent(9, 17)) for name in "ab"), wild], 19)
    window.assert_aligned()
    assert (window.jumps, window.present(0)) == ([], 330)


def test_after_a_restart_sources_that_begin_again_earlier_begin_a_new_window():
    window = live([Device("a"), Device("b")], 7, after_us=(START + 600) * 10**6)
    assert (window.jumps, window.outages, window.present(1)) == ([0], [], 210)


def test_a_backlog_that_the_window_has_already_is_no_jump_however_slowly_it_comes():
    window = live([Device("a", delay=lambda t: t / 8 - t)], 80, after_us=(START + 70) * 10**6)
    assert (window.jumps, window.times[0]) == ([], pytest.approx(70 + 1 / 30))
    assert ("a", "lost", 70) not in window.outages


def played(stamps, piece=200):
    """Files with these times, each read on when it is the furthest behind."""
    window = window_of(devices := [Device(name) for name in stamps])
    buffers, unread = window.aligner.buffers, {device.name: 0 for device in devices}
    while unread:
        device = min((device for device in devices if device.name in unread), key=lambda d: buffers[d.name].covered_us)
        at = unread[device.name] = unread[device.name] + piece
        if len(times := stamps[device.name][at - piece : at]):
            window.aligner.add(device.name, batch(device.layout, times, times))
        else:
            window.aligner.finish(device.name)
            del unread[device.name]
        while window.release():
            pass
    return window


def spans(*pairs):
    return np.concatenate([np.arange(start * 30, stop * 30) / 30 for start, stop in pairs])


@pytest.mark.parametrize("seconds", [20, 700])
def test_files_that_all_go_back_begin_a_new_window(seconds):
    times = spans((3600, 3630), (0, seconds))
    window = played({"a": times, "b": times})
    assert (window.jumps, window.outages) == ([0], [])
    assert window.present(0) == window.present(1) == len(window.times) == len(times)


def test_one_file_that_goes_back_is_left_out():
    window = played({"a": spans((3600, 3660)), "b": spans((3600, 3630), (0, 30))})
    assert (window.jumps, window.present(0), window.dropped("b")) == ([], 1800, {"behind_window": 900})


def test_a_file_that_repeats_a_stretch_gives_it_once():
    window = played({"a": spans((0, 60), (20, 70))})
    window.assert_aligned()
    assert (window.jumps, len(window.times)) == ([], 2100)


def test_a_silent_source_is_lost_and_restored_while_the_others_go_on():
    window = live([Device("a"), Device("b", delay=silent(3, 9))], 11)
    window.assert_aligned()
    assert (window.present(0), window.present(1)) == (330, 150)
    assert window.outages == [("b", "lost", 3.0), ("b", "back", 9.0)]


def test_the_only_source_is_timed_out_by_the_hosts_clock_and_taken_back_at_once():
    window = live([Device("a", delay=silent(2, 12))], 14)
    assert window.outages == [("a", "lost", 2.0), ("a", "back", 12.0)]
    assert window.present(0) == 120
    assert window.released[60] < 12.4


def test_a_source_that_never_sends_is_waited_for_only_at_the_start():
    window = live([Device("a"), Device("never", delay=lambda t: None)], 8)
    assert window.present(0) == 240
    assert [outage[:2] for outage in window.outages] == [("never", "lost")]


def test_backlogs_that_come_at_different_speeds_lose_nothing():
    """Both start 20 s behind, and catch up at ten and at six times real time."""
    devices = [
        Device(name, delay=lambda t, speed=speed: max(t / speed - t, -20), stamp=lambda t: t)
        for name, speed in (("a", 10), ("b", 6))
    ]
    window = live(devices, 26)
    window.assert_aligned()
    assert window.present(0) == window.present(1) == 780


def test_a_second_source_of_the_same_channel_fills_the_first_ones_holes():
    window = live([Device("main", delay=silent(1, 2), channel="v"), Device("spare", channel="v")], 3)
    assert window.present(0) == 90


def test_after_a_restart_frames_already_in_the_window_are_not_given_again():
    window = live([Device("a")], 3, after_us=(START + 1) * 10**6)
    assert window.times[0] == pytest.approx(31 / 30)
    assert window.present(0) == 59


def test_a_source_with_no_wanted_channel_adds_no_frames_and_holds_nothing_up():
    aligner = Aligner(Layout(("a",)), ["a", "other"])
    window, times = Window(aligner), np.arange(30) / 30
    aligner.add("other", batch(Layout(("x",)), times - 9, times))
    aligner.add("a", batch(Layout(("a",)), times, times))
    aligner.finish("a")
    window.release()
    assert len(window.times) == window.present(0) == 30
    assert window.dropped("other") == {"no_wanted_channel": 30}


def test_a_live_source_that_is_never_taken_from_holds_bounded_memory():
    aligner, layout = Aligner(Layout(("a", "b")), ["a", "b"]), Layout(("a",))
    for second in range(100):
        times = second + np.arange(30) / 30
        aligner.add("a", batch(layout, times, times), START)
    assert aligner.buffers["a"].full
    assert len(aligner.buffers["a"].times) + aligner.buffers["a"].dropped["overflow"] == 3000
    assert len(aligner.buffers["a"].times) < 1300


@given(st.lists(st.tuples(st.sampled_from("ab"), st.floats(-30, 30) | st.floats(-1e8, 1e8), st.integers(1, 400))))
def test_whatever_the_timestamps_positions_rise_and_every_frame_is_accounted_for(runs):
    devices = {name: Device(name) for name in "ab"}
    window = window_of(devices.values())
    for name, start, count in runs:
        times = start + np.arange(count) / 30
        window.aligner.add(name, batch(devices[name].layout, times, times))
        window.release()
    for name in devices:
        window.aligner.finish(name)
    while window.release():
        pass
    assert (np.diff(window.positions) > 0).all()
    for buffer in window.aligner.buffers.values():
        assert buffer.used_frames + buffer.dropped.total() == buffer.frames


def test_frames_from_before_a_pmu_was_renamed_are_kept():
    window, times = window_of([Device("a")]), np.arange(10) / 30
    window.aligner.add("a", batch(Layout(("a",)), times[:5], times[:5]))
    window.aligner.add("a", batch(Layout(("renamed",)), times[5:], times[5:]))
    window.aligner.finish("a")
    window.release()
    assert (window.present(0), window.dropped("a")) == (5, {"no_wanted_channel": 5})
