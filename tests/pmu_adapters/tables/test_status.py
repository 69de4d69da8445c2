import numpy as np
import pytest

from tests.support.tables import FRAMES, HEADER, assert_clean, assert_missing, joined, read, rows

BAD = slice(5, 8)
TWO = ["time", "Oak 1 V mag", "Oak 1 V ang", "Oak 10 V mag", "Oak 10 V ang"]


def marks(good, bad):
    return [bad if frame in range(FRAMES)[BAD] else good for frame in range(FRAMES)]


def marked(header, heading, good, bad):
    return joined([[*header, heading], *([*row, mark] for row, mark in zip(rows(), marks(good, bad)))])


@pytest.mark.parametrize(
    ("heading", "good", "bad", "reason"),
    [
        ("Status", "0", "8000", "invalid_or_test_mode"),
        ("STAT", "2048", "32768", "invalid_or_test_mode"),
        ("STAT", "800", "2000", "sync_lost"),
        ("StatusFlags", "0x0800", "0x4000", "device_error"),
        ("PMU Status (hex)", "0000", "C000", "marked_to_discard"),
        ("Status", "0", "8E00", "invalid_or_test_mode"),
        ("Status", "0.0", "-32768.0", "invalid_or_test_mode"),
        ("Status", "No error", "Sync lost", "bad_quality"),
        ("Data Quality", "Good", "Suspect", "bad_quality"),
        ("Quality", "192", "0", "bad_quality"),
        ("Quality", "0", "4", "bad_quality"),
        ("Quality", "1", "0", "bad_quality"),
        ("DataValid", "True", "False", "invalid"),
    ],
)
def test_a_plain_column_speaks_for_its_row(csv, heading, good, bad, reason):
    batch, tally = read(csv, marked(HEADER, heading, good, bad))
    assert_missing(batch, BAD)
    assert (tally.flagged, tally.dropped) == ({("Zürich", reason): 3}, {})


@pytest.mark.parametrize(
    ("header", "heading"),
    [
        (TWO, "Oak 1 Status"),
        (TWO, "STAT Oak 1"),
        (["time", "VM_1", "VA_1", "VM_2", "VA_2"], "STAT_1"),
        (["time", "X_A-PM1:V", "X_A-PA1:VH", "X_B-PM1:V", "X_B-PA1:VH"], "X_A:ABBS"),
        (["time", "[1] X_A-B_V1:MAG", "[2] X_A-B_V1:ANG", "[3] X_B-B_V1:MAG", "[4] X_B-B_V1:ANG"], "[5] X_A:FLAG"),
    ],
)
def test_a_named_column_speaks_for_its_station_alone(csv, header, heading):
    batch, tally = read(csv, marked(header, heading, "0", "32768"))
    assert_missing(batch, BAD, 0)
    assert tally.flagged.total() == 3


@pytest.mark.parametrize("leads", [True, False])
def test_repeated_columns_speak_for_their_neighbours(csv, leads):
    def arranged(row, first, second):
        return [row[0], first, *row[1:3], second, *row[3:]] if leads else [*row[:3], first, *row[3:], second]

    body = (arranged(row, "Good", mark) for row, mark in zip(rows(), marks("Good", "Bad")))
    assert_missing(read(csv, joined([arranged(TWO, "Quality", "Quality"), *body]))[0], BAD, 1)


@pytest.mark.parametrize(
    ("heading", "closed", "opened"), [("Status", "1", "0"), ("Zürich/CB Status", "Closed", "Open")]
)
def test_a_breakers_status_stays_a_digital_channel(csv, heading, closed, opened):
    batch, tally = read(csv, marked(HEADER, heading, closed, opened))
    assert_clean(batch)
    assert (batch.digitals[:, 0].tolist(), tally.warnings) == (marks(1, 0), [])


def test_a_column_that_fits_no_channel_is_pointed_out_and_not_counted(csv):
    batch, tally = read(csv, marked(HEADER, "Bern Status", "0", "8000"))
    assert_clean(batch)
    assert not tally.flagged and "is not applied" in tally.warnings[0]


@pytest.mark.parametrize("layout", ["values", "phasors", "stations", "status tag"])
def test_a_long_table_is_screened_row_by_row(csv, layout):
    pairs = list(zip(rows(), marks("Good", "Bad")))
    if layout == "values":
        body = [[row[0], HEADER[k], row[k], mark if k == 2 else "Good"] for row, mark in pairs for k in range(1, 5)]
        header = ["time", "tag", "value", "quality"]
    elif layout == "status tag":
        body = [
            [row[0], *cell]
            for row, mark in pairs
            for cell in zip([*TWO[1:], "Oak 1 STAT"], [*row[1:], str(8192 * (mark == "Bad"))])
        ]
        header = ["time", "tag", "value"]
    else:
        body = [
            cells for row, mark in pairs for cells in ([row[0], "A", *row[1:3], mark], [row[0], "B", *row[3:], "OK"])
        ]
        header = (
            ["time", "signal", "magnitude", "angle", "status"]
            if layout == "phasors"
            else ["time", "pmu", "VM", "VA", "status"]
        )
    batch, tally = read(csv, joined([header, *body]))
    assert_missing(batch, BAD, 0)
    assert tally.flagged.total() == 3 == np.isnan(batch.phasors).sum()
