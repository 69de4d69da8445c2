"""What users of other C37.118 tools have run into, between the codec and the estimators."""

import numpy as np
import pytest

from service.commands.inspection import Survey
from service.pipeline import Intake
from service.replay import Playback, run_replay
from service.simulator import Simulation, Wire
from service.site import Site
from tests.support.c37118 import cfg2, counting, decode, floats, pmu, times

VOLTS = 1000 / 3**0.5  # one per unit


def taken_in(*frames, voltage="A/V"):
    buses = [{"id": "1", "type": "slack", "base_kv": 1, "voltage": voltage}, {"id": "2", "type": "pq", "base_kv": 1}]
    intake = Intake(Site.model_validate({"bus": buses}), ["pdc"])
    for batch in decode(*frames).batches:
        intake.add("pdc", batch)
    intake.finish("pdc")
    return intake.drain()[0], intake


def surveyed(*frames):
    survey, decoded = Survey(), decode(*frames)
    for batch in decoded.batches:
        survey.add(batch)
    return survey.report("pdc", "finished", decoded.tally)


def test_truncated_timestamps_leave_no_holes():
    frames, _ = taken_in(cfg2(base=1000), *(floats(fraction=slot * 1000 // 30) for slot in range(30)))
    assert frames.time_us.tolist() == times(30).tolist()


def test_stamps_that_are_off_their_slots_or_collide_are_counted():
    (stream,) = surveyed(cfg2(), *(floats(fraction=fraction) for fraction in (0, 33_333, 45_000, 66_667))).streams
    assert (stream.off_slot_frames, stream.repeated_frames, stream.missing_frames) == (1, 1, 0)


def test_a_renamed_pmu_is_noticed_and_its_old_name_gets_no_values():
    old, new = pmu(station="A"), pmu(station="A2")
    _, intake = taken_in(old.cfg2(), *counting(old, 5))
    assert intake.problem() is None
    intake.add("pdc", *decode(new.cfg2(), *counting(new, 5, 5)).batches)
    assert not np.isfinite(intake.drain()[0].phasors).any()
    assert "no source has channel 'A/V'" in intake.problem()
    assert "'A2/V'" in intake.problem()


def test_channels_are_followed_by_name_when_their_order_changes():
    old, new = pmu(channels=("V", "VB")), pmu(channels=("VB", "V"))
    frames, _ = taken_in(old.cfg2(), *old.data(times(5), [VOLTS, 0]), new.cfg2(), *new.data(times(5, 5), [0, VOLTS]))
    assert frames.phasors[:, 0] == pytest.approx([1] * 10)


def test_a_label_that_carries_another_phase_is_found_implausible(tmp_path):
    simulation = Simulation("case9", wander=0.05)
    wire, frames = Wire(simulation), simulation.run(40)
    frames.phasors[:, simulation.grid.channels.index("BUS5/V")] *= np.exp(2j * np.pi / 3)
    playback = Playback(wire.site(), wire.record(tmp_path / "pmus.c37", [frames]))
    report = run_replay(wire.site(), playback, "network").report
    assert any("BUS5/V" in advice.message and "wrong phase" in advice.message for advice in report.advice)


def test_phases_are_those_that_the_site_file_names_whatever_they_are_called():
    odd = pmu(channels=("VA", "blue", "red", "yellow"))
    values = VOLTS * np.array([9, np.exp(2j * np.pi / 3), 1, np.exp(-2j * np.pi / 3)])
    frames, _ = taken_in(odd.cfg2(), *odd.data(times(5), values), voltage={"phases": ["A/red", "A/yellow", "A/blue"]})
    assert frames.phasors[:, 0] == pytest.approx([1] * 5, abs=1e-6)


def test_a_rate_changed_without_notice_is_compared_with_the_declared_one():
    frames = [pmu().cfg2(), *pmu().data(times(60, rate=15), VOLTS)]
    assert surveyed(*frames).warnings == ["stream 7 should have 30 frames a second, and has 15"]
    health = taken_in(*frames)[1].health("pdc")
    assert (health.rate, health.observed_rate) == (30, pytest.approx(15, rel=0.02))
