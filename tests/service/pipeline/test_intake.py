from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from pmu_adapters.batch import Batch, Layout
from pmu_adapters.tally import Drop, Tally
from service.pipeline import Intake
from service.site import Site

START = 1_767_225_600
SITE = Site.model_validate(
    {
        "bus": [
            {"id": bus, "type": kind, "base_kv": 3**0.5, "voltage": f"{bus}/V"}
            for bus, kind in zip("abc", ("slack", "pq", "pq"))
        ]
    }
)
LAYOUTS = {bus: Layout((f"{bus}/V",)) for bus in "abc"}


def frame(source, index, value=1000):
    nothing = np.zeros((1, 0), np.float32)
    time_us = np.array([START * 10**6 + round(index * 1e6 / 30)])
    return Batch(LAYOUTS[source], time_us, np.array([[value]], np.complex64), nothing, nothing)


def run(seconds, third, intake=None):
    """Two good sources, and a third that sends what `third` gives for each frame's number."""
    intake, runs, alerts = intake or Intake(SITE, "abc"), [], []
    for index in range(seconds * 30):
        now = START + index / 30 + 0.05
        for source, batch in (("a", frame("a", index)), ("b", frame("b", index)), ("c", third(index))):
            if batch:
                intake.add(source, batch, now)
        frames, found = intake.drain(now)
        runs.append(frames.phasors)
        alerts += found
    return intake, np.vstack(runs), alerts


def test_frames_come_out_in_per_unit_and_health_counts_what_was_invalid():
    intake, phasors, alerts = run(4, lambda index: frame("c", index, 1000 if index % 4 else np.nan))
    assert phasors[1] == pytest.approx([1, 1, 1])
    health = intake.health("c")
    assert (health.state, health.buses, health.completeness, health.observed_rate) == ("receiving", ("c",), 0.75, 30)
    assert health.clock_offset_seconds == pytest.approx(-0.05, abs=1e-3)
    assert not alerts


def test_a_late_source_is_told_why_it_is_of_no_use():
    intake, _, alerts = run(12, lambda index: frame("c", index - 30) if index >= 120 else frame("c", index))
    health = intake.health("c")
    assert (health.state, health.lateness_seconds) == ("dropping", pytest.approx(1, abs=0.01))
    assert "wait_seconds" in health.last_error
    assert [(alert.kind, alert.source, alert.buses) for alert in alerts] == [("source_lost", "c", ("c",))]
    assert "wait_seconds" in alerts[0].message


def test_a_source_that_has_stopped_is_not_called_streaming():
    intake, _, _ = run(7, lambda index: frame("c", index) if index < 120 else None)
    healths = [intake.health(source, connection="streaming") for source in "ac"]
    assert [(health.state, health.connection) for health in healths] == [("receiving", "streaming"), ("lost", "silent")]


def test_a_source_that_comes_back_is_not_blamed_for_its_clock_meanwhile():
    intake, states = Intake(SITE, "a"), []
    for index in range(15 * 30):
        now = START + index / 30 + 0.05
        if not 120 <= index < 360:
            intake.add("a", frame("a", index), now)
        intake.drain(now)
        states.append(intake.health("a").state)
    assert [state for state, _ in groupby(states)] == ["receiving", "lost", "receiving"]


def test_a_wrong_clock_shows_as_an_offset():
    intake, _, _ = run(14, lambda index: frame("c", index + 3600 * 30))
    health = intake.health("c")
    assert (health.state, health.clock_offset_seconds) == ("dropping", pytest.approx(3600, abs=0.1))
    assert "check its clock" in health.last_error


def test_a_source_that_was_lost_before_a_restart_is_restored_and_not_lost_again():
    restarted = Intake(SITE, "abc", after_us=START * 10**6 - 1, lost=["c"])
    _, _, alerts = run(9, lambda index: frame("c", index) if index > 240 else None, restarted)
    assert [alert.kind for alert in alerts] == ["source_restored"]


def test_a_missing_channel_is_named_once_every_source_has_shown_its_own():
    intake, _, _ = run(1, lambda index: None)
    assert (intake.problem(), intake.health("c").state) == (None, "waiting")
    intake.add("c", replace(frame("c", 30), layout=Layout(("c/V1",))), START + 1.1)
    assert "did you mean 'c/V1'" in intake.problem()
    intake.add("c", frame("c", 31), START + 1.2)
    assert intake.problem() is None


def test_a_flagged_sample_is_told_from_one_whose_source_sent_nothing():
    layout = Layout(("a/V", "b/V"))
    intake = Intake(SITE, "ac")
    for index in range(6):
        values = np.array([[1000, np.nan if index == 2 else 1000]], np.complex64)
        intake.add("a", replace(frame("a", index), layout=layout, phasors=values))
        if index != 4:
            intake.add("c", frame("c", index))
    for source in "ac":
        intake.finish(source)
    frames, _ = intake.drain()
    assert np.argwhere(np.isnan(frames.phasors)).tolist() == [[2, 1], [4, 2]]
    assert np.argwhere(frames.flagged).tolist() == [[2, 1]]


@pytest.mark.parametrize("good", [0, 90])
@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda index: frame("a", 89), "repeats timestamps"),
        (lambda index: frame("a", index, np.nan), "missing or unusable"),
        (lambda index: replace(frame("a", index), layout=Layout(("other",))), "names none of its channels"),
        (lambda index: None, "bad checksum"),
    ],
)
def test_the_only_source_says_why_none_of_its_frames_is_of_use(spoil, why, good):
    intake, tally, alerts = Intake(SITE, "a"), Tally(), []
    for index in range(15 * 30):
        now = START + index / 30 + 0.05
        if index == 12 * 30:
            health = intake.health("a", tally)
            assert (health.state, why in health.last_error) == ("dropping", True)
        if batch := spoil(index) if good <= index < 12 * 30 else frame("a", index):
            intake.add("a", batch, now)
        else:
            tally.drop(Drop.CHECKSUM, error="a frame has a bad checksum")
        intake.note_faults("a", tally, now)
        frames, found = intake.drain(now)
        assert not frames.flagged.any()
        alerts += found
    assert [alert.kind for alert in alerts] == ["source_lost", "source_restored"]
    assert why in alerts[0].message
    assert intake.health("a").state == "receiving"
