import random

import numpy as np
import pytest

from pmu_adapters.errors import InputError
from pmu_adapters.tables import table
from tests.support.tables import DEGREES, HEADER, MAGNITUDES, PHASORS, TIME_US, assert_clean, iso, joined, read, rows

BY_TIME = [[row[0], tag, value] for row in rows() for tag, value in zip(HEADER[1:], row[1:])]
ORDERS = {
    "by time": BY_TIME,
    "by tag": sorted(BY_TIME, key=lambda row: HEADER.index(row[1])),
    "shuffled": BY_TIME[:4] + random.Random(1).sample(BY_TIME[4:], len(BY_TIME) - 4),
    "repeated": BY_TIME * 2,
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_CELLS", 1)


@pytest.mark.parametrize("order", ORDERS)
def test_a_row_for_each_value_in_any_order(csv, order):
    assert_clean(read(csv, joined([["Timestamp", "Tag", "Value"], *ORDERS[order]]))[0])


def test_a_row_for_each_phasor_with_its_station_and_unit(csv):
    body = [
        ["Zürich", name, iso(us + jitter), str(MAGNITUDES[frame, k] / scale), str(DEGREES[frame, k]), unit, "Good"]
        for frame, us in enumerate(TIME_US)
        for k, (name, unit, scale, jitter) in enumerate([("V", "kV", 1e3, 0), ("I", "A", 1, 1000)])
    ]
    assert_clean(read(csv, joined([["PMU", "Signal", "Time", "Magnitude", "Angle", "Unit", "Quality"], *body]))[0])


def test_a_row_for_each_station(csv):
    body = [[row[0], station, *cells] for row in rows() for station, cells in (("7", row[1:3]), ("9", row[3:]))]
    assert_clean(read(csv, joined([["time", "PMU ID", "V.mag", "V.ang"], *body]))[0], ("7/V", "9/V"))


def test_its_columns_and_tags_can_be_mapped(csv):
    body = [[time, str(100 + HEADER.index(tag)), value] for time, tag, value in BY_TIME]
    channels = {"V": {"magnitude": "101", "angle": "102"}, "I": {"magnitude": "103", "angle": "104"}}
    batch, _ = read(csv, joined([["a", "b", "c"], *body]), long={"channel": "b", "value": 3}, channels=channels)
    assert_clean(batch, ("V", "I"))


def test_a_channel_that_starts_late_is_missing_until_then(csv):
    body = [row for row in BY_TIME if "/V" in row[1] or row[0] >= iso(TIME_US[35])]
    batch, _ = read(csv, joined([["time", "channel", "value"], *body]))
    assert np.isnan(batch.phasors[:35, 1]).all()
    np.testing.assert_allclose(batch.phasors[35:], PHASORS[35:], rtol=1e-6)


@pytest.mark.parametrize("order", ["by time", "by tag"])
def test_several_values_at_one_time_are_refused(csv, order):
    with pytest.raises(InputError, match="several values at one time"):
        read(csv, joined([["time", "tag", "value"], *([time[:-4], *rest] for time, *rest in ORDERS[order])]))


def test_a_wide_table_with_the_newest_row_first_is_turned_round_across_blocks(csv):
    assert_clean(read(csv, joined([HEADER, *rows()[::-1]]))[0])


def test_a_row_for_each_phasor_in_rectangular_form(csv):
    body = [
        [iso(us), name, str(value.real), str(value.imag)]
        for us, phasors in zip(TIME_US, PHASORS)
        for name, value in zip("VI", phasors)
    ]
    assert_clean(read(csv, joined([["time", "channel", "real", "imag"], *body]))[0], ("V", "I"))


@pytest.mark.parametrize("by_station", [False, True])
def test_stations_under_an_unknown_heading_are_not_laid_over_each_other(csv, by_station):
    body = [[row[0], station, *cells] for row in rows() for station, cells in (("7", row[1:3]), ("9", row[3:]))]
    text = joined([["time", "node", "VM", "VA"], *sorted(body, key=lambda row: row[by_station])])
    with pytest.raises(InputError, match=r"long\.station"):
        read(csv, text)
    assert_clean(read(csv, text, long={"station": "node"})[0], ("7/V", "9/V"))
