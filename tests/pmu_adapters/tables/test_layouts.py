import numpy as np
import pytest

from pmu_adapters.errors import InputError
from tests.support.tables import (
    FRAMES,
    HEADER,
    START_US,
    TIME_US,
    assert_clean,
    assert_missing,
    joined,
    read,
    rows,
    values,
)


@pytest.mark.parametrize(
    "header",
    [
        [[cell for tag in HEADER[1:] for cell in ("Timestamp", tag)]],
        [[cell for tag in HEADER[1:] for cell in (f"{tag} Time", tag)]],
        [[cell for tag in HEADER[1:] for cell in (tag, "")]],
        [[cell for tag in HEADER[1:] for cell in (tag, "")], ["Timestamp", "Value"] * 4],
    ],
    ids=["repeated", "named", "tag over the times", "two rows"],
)
def test_each_tag_may_have_its_own_times(csv, header):
    early, late = rows(), rows()[3:] + [[""] * 5] * 3
    body = [[v[0], v[1], v[0], v[2], i[0], i[3], i[0], i[4]] for v, i in zip(early, late)]
    batch, tally = read(csv, joined([*header, *body]))
    assert_missing(batch, slice(3), 1)
    assert (batch.layout.phasors, batch.time_us.tolist(), tally.warnings) == (("Zürich/V", "Zürich/I"), [*TIME_US], [])


def test_each_device_may_have_its_own_times_as_numbers(csv):
    stamped = rows(lambda us: str(us / 1e6))
    body = [[*v[:3], i[0], *i[3:]] for v, i in zip(stamped, [*stamped[1:], [""] * 5])]
    assert_missing(read(csv, joined([[*HEADER[:3], "time", *HEADER[3:]], *body]))[0], 0, 1)


def test_a_second_clock_for_the_whole_row_is_not_a_tags_own(csv):
    body = [[*row, f"2026-01-15 12:31:{frame:02}", "7"] for frame, row in enumerate(rows())]
    assert_clean(read(csv, joined([[*HEADER, "received", "delay"], *body]))[0])


def with_fractions(heading, base, frames=FRAMES, flags=0):
    times = (
        (str(START_US // 10**6 + k // 25), f"{k % 25 / 25 * base + flags:.{0 if base > 1 else 2}f}")
        for k in range(frames)
    )
    return joined([["SOC", heading, *HEADER[1:]], *([*time, *values(k)] for k, time in enumerate(times))])


@pytest.mark.parametrize(
    ("heading", "base", "flags"),
    [("FRACSEC", 1e6, 0), ("FRACSEC", 2**24, 0), ("FracSec", 1e6, 5 << 24), ("FRACSEC", 25, 0), ("FRACSEC", 720_000, 0),
     ("fraction", 1, 0), ("ms", 1e3, 0), ("frac", 1e9, 0)],
)  # fmt: skip
def test_the_fraction_of_a_second_may_have_its_own_column(csv, heading, base, flags):
    batch, _ = read(csv, with_fractions(heading, base, flags=flags))
    assert_clean(batch)
    assert not batch.layout.analogs


def test_within_one_second_the_steps_show_the_time_base_or_it_is_asked_for(csv):
    np.testing.assert_allclose(read(csv, with_fractions("FRACSEC", 2**24, 10))[0].time_us, TIME_US[:10], rtol=0, atol=1)
    with pytest.raises(InputError, match="set time_base"):
        read(csv, with_fractions("FRACSEC", 720_000, 10))
    assert read(csv, time_base=720_000)[0].time_us.tolist() == [*TIME_US[:10]]


def test_microseconds_are_counted_on_past_32_bits(csv):
    body = rows(lambda us: str((us - START_US - 500_000) % 2**32))
    batch, tally = read(csv, joined([["time [us]", *HEADER[1:]], *body]))
    assert set(np.diff(batch.time_us)) == {40_000} and "32 bits" in tally.warnings[0]


@pytest.mark.parametrize("title", [[], [["Export"], [""]]])
@pytest.mark.parametrize("labels", [["Average", "Maximum", "Minimum"], ["Min"]])
def test_summaries_above_the_header_are_skipped(csv, title, labels):
    batch, tally = read(csv, joined([*title, *([label, *values(0)] for label in labels), HEADER, *rows()]))
    assert_clean(batch)
    assert not tally.dropped
