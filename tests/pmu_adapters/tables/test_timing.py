from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pmu_adapters.errors import InputError
from pmu_adapters.tables.timing.rate import find_rate
from tests.support.tables import HEADER, START_US, TIME_US, assert_clean, iso, joined, read, rows

DAY_US = 86_400e6


def written(pattern, hours=0):
    return lambda us: (datetime(1970, 1, 1) + timedelta(hours=hours, microseconds=int(us))).strftime(pattern)


def table(stamp, heading="time"):
    return joined([[heading, *HEADER[1:]], *rows(stamp)])


def at(times_us, stamp=iso):
    return joined([HEADER, *([stamp(us), str(100 + row), "90", "5", "20"] for row, us in enumerate(times_us))])


SPELLINGS = {
    "offset": written("%Y-%m-%dT%H:%M:%S.%f-05:00", -5),
    "nine digits": written("%Y-%m-%d %H:%M:%S.%f000Z"),
    "named utc": written("%Y/%m/%d %H:%M:%S.%f UTC"),
    "gmt offset": written("%d %b %Y %H:%M:%S.%f GMT+0100", 1),
    "day first": written("%d/%m/%Y %H:%M:%S.%f"),
    "american": written("%m/%d/%y %I:%M:%S.%f %p"),
    "german": written('"%d.%m.%Y %H:%M:%S,%f"'),
    "historian": written("%d-%b-%y %H:%M:%S.%f"),
    "month named": written('"%B %d, %Y %H:%M:%S.%f"'),
    "compact": written("%Y%m%dT%H%M%S.%f"),
    "seconds": lambda us: f"{us / 1e6:.3f}",
    "milliseconds": lambda us: str(us // 1000),
    "microseconds": str,
    "nanoseconds": lambda us: str(us * 1000),
    "ticks": lambda us: str(us * 10 + 621_355_968 * 10**9),
    "serial": lambda us: f"{25_569 + us / DAY_US:.12f}",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_times(csv, name):
    assert_clean(read(csv, table(SPELLINGS[name]))[0])


@pytest.mark.parametrize(
    ("heading", "stamp"),
    [
        ("Date,Time", written("%d/%m/%Y,%H:%M:%S.%f")),
        ("Datum,Uhrzeit", written("%d.%m.%Y,%H:%M:%S.%f")),
        ("Date,Time", written("%Y%m%d,%H:%M:%S.%f")),
        ("Date,Time", lambda us: f"{25_569 + us // DAY_US},{us % DAY_US / DAY_US}"),
        ("Date,Time", lambda us: f"2026-01-15,{iso(us)}"),
    ],
)
def test_the_date_may_have_a_column_of_its_own(csv, heading, stamp):
    assert_clean(read(csv, table(stamp, heading))[0])


@pytest.mark.parametrize(
    ("stamp", "options"),
    [
        (lambda us: str((us - START_US) / 1e6), {"start": datetime(2026, 1, 15, 12, 30, tzinfo=UTC)}),
        (written("%H:%M:%S.%f"), {"start": "2026-01-15"}),
        (written("%Y-%m-%d %H:%M:%S.%f", -5), {"timezone": "America/New_York"}),
        (written("%Y-%m-%d %H:%M:%S.%f EST", -5), {"timezone": "America/New_York"}),
        (written("%Y-%m-%d %H:%M:%S.%fZ"), {"timezone": "Asia/Tokyo"}),
        (str, {"timezone": "Asia/Tokyo"}),
        (written("%j/%Y %Hh%Mm%S.%f"), {"time_format": "%j/%Y %Hh%Mm%S.%f"}),
        (written("%Y%m%d%H%M%S.%f"), {"time_format": "%Y%m%d%H%M%S.%f"}),
    ],
)
def test_the_site_file_says_what_the_table_does_not(csv, stamp, options):
    assert_clean(read(csv, table(stamp), **options)[0])


@pytest.mark.parametrize(
    ("stamp", "asked", "answer", "first"),
    [
        (written("03/04/2026 %H:%M:%S.%f"), "line 2: .*day_first", {"day_first": True}, "2026-04-03T12:30"),
        (written("03/04/2026 %H:%M:%S.%f"), "line 2: .*day_first", {"day_first": False}, "2026-03-04T12:30"),
        (lambda us: str((us - START_US) // 1000), "time_format", {"time_format": "ms"}, "1970-01-01T00:00"),
        (written("%M:%S.%f"), "lost its date", {"time_format": "%M:%S.%f"}, "1970-01-01T00:30"),
        (written("%Y-%m-%d %H:%M:%S.%f IST"), "timezone", {"timezone": "Asia/Kolkata"}, "2026-01-15T07:00"),
    ],
)
def test_an_ambiguous_time_says_what_to_set(csv, stamp, asked, answer, first):
    with pytest.raises(InputError, match=asked):
        read(csv, table(stamp))
    batch, _ = read(csv, **answer)
    assert (iso(batch.time_us[0])[:16], batch.layout.rate) == (first, 25)


def test_a_column_with_no_heading_is_the_time(csv):
    assert_clean(read(csv, joined([*row[1:], row[0]] for row in [["", *HEADER[1:]], *rows(str)]))[0])


def test_an_hour_that_came_twice_is_refused(csv):
    with pytest.raises(InputError, match="change of the clocks"):
        read(csv, table(written("2026-11-01 01:%M:%S.%f")), timezone="America/New_York")


def test_a_clock_with_no_date_runs_on_through_midnight(csv):
    times_us = int(DAY_US) + np.arange(-5, 5) * 40_000
    assert read(csv, at(times_us, written("%H:%M:%S.%f")))[0].time_us.tolist() == times_us.tolist()


@pytest.mark.parametrize("frame", [0, 9])
@pytest.mark.parametrize("text", ["soon", "", "#DIV/0!", "2016-12-31T23:59:60.000", "9999-01-01T00:00:00"])
def test_a_row_with_no_usable_time_is_left_out_and_named(csv, frame, text):
    body = rows()
    body[frame][0] = text
    batch, tally = read(csv, joined([HEADER, *body]))
    assert batch.time_us.tolist() == np.delete(TIME_US, frame).tolist()
    assert tally.dropped == {"bad_timestamp": 1}
    assert f"line {frame + 2}: {text!r}" in tally.warnings[0]


def test_a_column_that_holds_no_times_is_refused(csv):
    with pytest.raises(InputError, match=r"line 2: 'noon' .* set time or time_format"):
        read(csv, table(lambda _: "noon"))


@pytest.mark.parametrize(
    ("rate", "first", "stamp"),
    [
        (25, 0, lambda us: f"{25_569 + round(us, -5) / DAY_US:.12f}"),
        (30, 0, written("%Y-%m-%d %H:%M:%S")),
        (30, 11, written("%Y-%m-%d %H:%M:%S")),
    ],
)
def test_coarse_times_ask_for_the_rate_and_are_then_spread(csv, rate, first, stamp):
    times_us = START_US + np.round(np.arange(first, 130) * 1e6 / rate).astype(int)
    with pytest.raises(InputError, match=f"too coarse .* set rate .* look like {rate}"):
        read(csv, at(times_us, stamp))
    np.testing.assert_allclose(read(csv, rate=rate)[0].time_us, times_us, rtol=0, atol=2)
    with pytest.raises(InputError, match="more rows than rate = 5"):
        read(csv, rate=5)


def test_a_gap_between_coarse_times_is_kept(csv):
    times_us = START_US + np.r_[0:75, 150:200] * 40_000
    batch, _ = read(csv, at(times_us, written("%Y-%m-%d %H:%M:%S")), rate=25)
    assert batch.time_us.tolist() == times_us.tolist()


def test_repeated_rows_are_not_taken_for_coarse_times(csv):
    batch, _ = read(csv, joined([HEADER, *sorted(rows() * 2)]))
    assert (batch.time_us.tolist(), batch.layout.rate) == (TIME_US.repeat(2).tolist(), 25)


@pytest.mark.parametrize("rate", [0.1, 1, 10, 12, 25, 30, 50, 60, 100, 120, 240])
@pytest.mark.parametrize("frames", [8, 300])
def test_the_rate_is_found_through_rounding_and_gaps(rate, frames):
    kept = np.delete(np.arange(frames), [3, 4])
    assert find_rate(np.round(kept * 1e3 / rate).astype(int) * 1000) == pytest.approx(rate)
