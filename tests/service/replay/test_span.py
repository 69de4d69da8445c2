from datetime import datetime

import numpy as np
import pytest

from estimators import Frames
from service.documents.alerts import Alert
from service.errors import UsageError
from service.replay.span import Span, Ticks


def frames(*seconds):
    return Frames(np.array(seconds, int) * 10**6, np.zeros((len(seconds), 0), complex), np.zeros((len(seconds), 0)))


def seconds(runs):
    return [second for run, _ in runs for second in (run.time_us // 10**6).tolist()]


@pytest.mark.parametrize(
    ("start", "until"),
    [(2, "4.0"), ("1970-01-01T00:00:12Z", "1970-01-01 01:00:14+01:00"), (datetime(1970, 1, 1, 0, 0, 12), 4)],
)
def test_a_span_has_both_its_ends_and_reads_no_further(start, until):
    runs = iter([(frames(), []), (frames(10, 11), []), (frames(12, 13), []), (frames(14, 15), []), (frames(16), [])])
    assert seconds(Span.parsed(start, until).of(runs)) == [12, 13, 14]
    assert seconds(runs) == [16]


def test_alerts_outside_the_span_are_left_out_and_a_jump_back_is_followed():
    early, inside, late = (Alert.about_time(0, second * 10**6) for second in (10, 1, 30))
    kept = list(Span(start=2, until=5).of([(frames(10, 11, 12), [early]), (frames(1, 2, 30), [inside, late])]))
    assert seconds(kept) == [12, 1, 2]
    assert [alert for _, alerts in kept for alert in alerts] == [inside]


@pytest.mark.parametrize(
    ("start", "until", "words"),
    [
        (5, None, "end at 1970-01-01T00:00:11"),
        (None, "1970-01-01T00:00:05", "begin at 1970-01-01T00:00:10"),
        (1, 0, "before the start"),
        *((wrong, None, "neither a time") for wrong in ("noon", -1, "nan", "1767225600", "12:00")),
    ],
)
def test_a_span_with_no_frames_says_why(start, until, words):
    with pytest.raises(UsageError, match=words):
        list(Span.parsed(start, until).of([(frames(10, 11), [])]))


@pytest.mark.parametrize("size", [1, 3, 100])
def test_snapshots_fall_on_the_same_frames_however_they_come(size):
    whole, ticks = frames(3, 4, 5, 6, 9, 10, 27, 28, 30), Ticks(5)
    pieces = [piece for head in range(0, len(whole), size) for piece in ticks.cut(whole[head : head + size])]
    assert seconds(pieces) == seconds([(whole, [])])
    assert [piece.time_us[-1] // 10**6 for piece, due in pieces if due] == [5, 10, 27, 30]
