"""However a recording is cut into files and streams, it gives the same frames."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pytest

from service.pipeline.batch import joined
from service.replay import Playback
from service.simulator import Simulation, Wire

SECONDS, RATE = 120, 30


@pytest.fixture(scope="module")
def recorded():
    """Nine PMUs in three streams."""
    wire = Wire(Simulation("case9"), pmus_per_stream=3)
    frames = wire.simulation.run(SECONDS)
    return wire, frames, wire.encode(frames)


@pytest.fixture
def play(recorded, tmp_path):
    wire = recorded[0]

    def play(*files):
        paths = [tmp_path / f"{number}.c37" for number in range(len(files))]
        for path, data in zip(paths, files):
            path.write_bytes(b"".join([*(encoder.cfg2() for encoder in wire.encoders), *data]))
        playback = Playback(wire.site(), paths)
        runs, alerts = zip(*playback)
        assert playback.fraction_read == 1
        return joined(runs), list(chain(*alerts)), playback.health()

    return play


def interleaved(*streams):
    return [stream[index] for index in range(SECONDS * RATE) for stream in streams if index < len(stream)]


@pytest.mark.parametrize("cut", ["by stream", "by time", "by stream and time", "one file", "overlapping"])
def test_any_cut_gives_the_same_frames(recorded, play, cut):
    _, sent, streams = recorded
    whole = interleaved(*streams)
    files = {
        "by stream": streams,
        "by time": [whole[6000:], whole[:6000]],
        "by stream and time": [part for stream in streams for part in (stream[:1000], stream[1000:])],
        "one file": [whole],
        "overlapping": [whole[:7500], whole[3000:]],
    }[cut]
    frames, alerts, health = play(*files)
    assert np.array_equal(frames.time_us, sent.time_us)
    np.testing.assert_allclose(frames.phasors, sent.phasors, atol=1e-5)
    assert not alerts
    assert all(source.completeness == 1 and not source.dropped for source in health)


@pytest.mark.parametrize("one_file", [False, True])
def test_a_stream_that_stops_is_lost_and_the_rest_go_on(recorded, play, one_file):
    first, second, third = recorded[2]
    streams = first, second, third[:300]
    frames, alerts, _ = play(interleaved(*streams)) if one_file else play(*streams)
    assert np.isfinite(frames.phasors).sum(axis=1).tolist() == [18] * 300 + [12] * 3300
    assert [(alert.kind, alert.time[11:19], alert.buses) for alert in alerts] == [
        ("source_lost", "00:00:10", ("7", "8", "9"))
    ]


def test_a_gap_in_every_stream_is_bridged(recorded, play):
    frames, alerts, _ = play(*(stream[:100] + stream[3500:] for stream in recorded[2]))
    assert len(frames) == 200
    assert sorted(alert.kind for alert in alerts) == ["source_lost"] * 3 + ["source_restored"] * 3


@pytest.mark.parametrize("hours", [-10_000, 5, 10_000])
def test_a_file_with_a_wrong_clock_is_left_out_and_named(recorded, play, hours):
    wire, sent, streams = recorded
    wrong = wire.encode(replace(sent, time_us=sent.time_us + hours * 3600 * 10**6))[2]
    frames, _, health = play(streams[0], streams[1], wrong)
    assert np.array_equal(frames.time_us, sent.time_us)
    assert [source.last_error for source in health[:2]] == [None, None]
    assert "3,600 of 3,600 frames were left out" in health[2].last_error
    assert "check its clock" in health[2].last_error
