import numpy as np
import pytest

from pmu_adapters.errors import InputError
from pmu_adapters.files import open_together
from pmu_adapters.tables.options import TableOptions
from tests.support.tables import HEADER, START_US, assert_clean, assert_missing, joined, rows


@pytest.fixture
def opened(tmp_path):
    def open_files(files, in_use=(), options_of=lambda _: TableOptions()):
        for name, cells in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(joined(cells), "utf-8")
        readers = open_together([tmp_path / name for name in files], options_of, in_use=in_use)
        return [next(iter(reader)) for reader in readers], [text for one in readers for text in one.tally.warnings]

    return open_files


def pmu(angle, first=0, frames=40, columns=(0, 1, 2)):
    body = ([str(START_US + 40_000 * k), "79000", str(angle)] for k in range(first, first + frames))
    return [[row[column] for column in columns] for row in (["time", "V.mag", "V.ang"], *body)]


@pytest.mark.parametrize(
    ("files", "names"),
    [
        ({"pmu_oak.csv": pmu(20), "pmu_elm.csv": pmu(21)}, ["oak/V", "elm/V"]),
        (
            {"oak_120001.csv": pmu(20), "elm_120050.csv": pmu(21, 1250), "ash_9.csv": pmu(22, 0, 1400)},
            ["oak/V", "elm/V", "ash/V"],
        ),
        ({"pmu 1.csv": pmu(20), "pmu 2.csv": pmu(21)}, ["1/V", "2/V"]),
        ({"oak/data.csv": pmu(20), "elm/data.csv": pmu(21)}, ["oak/V", "elm/V"]),
        ({"oak_1.csv": pmu(20), "elm_1.csv": pmu(21), "oak_2.csv": pmu(30, 40)}, ["oak/V", "elm/V", "oak/V"]),
        ({"first.csv": pmu(20), "second.csv": pmu(30, 40)}, ["V", "V"]),
        ({"main.csv": pmu(20), "backup.csv": pmu(20.01)}, ["V", "V"]),
    ],
    ids=["names", "late start", "numbers", "folders", "PMUs and hours", "hours", "copies"],
)
def test_the_same_headings_are_different_pmus_only_if_their_values_differ_at_one_time(opened, files, names):
    assert [batch.layout.phasors[0] for batch in opened(files)[0]] == names


def test_a_station_can_be_given_and_headings_in_use_are_kept(opened):
    files = {"a.csv": pmu(20), "b.csv": pmu(21)}
    batches, warnings = opened(files, options_of=lambda path: TableOptions(station=path.stem.upper()))
    assert ([batch.layout.phasors for batch in batches], warnings) == ([("A/V",), ("B/V",)], [])
    batches, warnings = opened(files, in_use={"V"})
    assert [batch.layout.phasors for batch in batches] == [("V",)] * 2 and "the first is used" in warnings[0]


def halves(sizes, angles):
    return [
        [["time", *header], *([row[0], *row[first::2]] for row in rows())]
        for first, header in ((1, sizes), (2, angles))
    ]


@pytest.mark.parametrize(
    ("names", "sizes", "angles"),
    [
        (("a.csv", "b.csv"), HEADER[1::2], HEADER[2::2]),
        (("a.csv", "b.csv"), ["Zürich/V [V]", "Zürich/I [A]"], ["Zürich/V [deg]", "Zürich/I [deg]"]),
        (("run_magnitudes.csv", "run_angles.csv"), ["Zürich/V", "Zürich/I"], ["Zürich/V", "Zürich/I"]),
        (("Vm.csv", "Va.csv"), ["Zürich/V", "Zürich/I"], ["Zürich/V", "Zürich/I"]),
    ],
)
def test_magnitudes_and_angles_in_separate_files_are_joined(opened, names, sizes, angles):
    (batch,), _ = opened(dict(reversed(list(zip(names, halves(sizes, angles))))))
    assert_clean(batch)


def test_they_are_joined_by_time_and_not_by_row(opened):
    sizes, angles = halves(HEADER[1::2], HEADER[2::2])
    (batch,), _ = opened({"a.csv": sizes, "b.csv": [angles[0], *angles[3:]]})
    assert_missing(batch, slice(2))


def test_each_pmu_may_have_two_files(opened):
    parts = {"mag": (0, 1), "ang": (0, 2)}
    files = {
        f"{name}_{part}.csv": pmu(angle, columns=parts[part])
        for part in parts
        for name, angle in (("oak", 20), ("elm", 30))
    }
    angles = {batch.layout.phasors[0]: np.angle(batch.phasors[0, 0], deg=True) for batch in opened(files)[0]}
    assert angles == pytest.approx({"oak/V": 20, "elm/V": 30})


def test_a_half_with_no_other_is_refused(opened):
    with pytest.raises(InputError, match=r"b\.csv: no two columns make a phasor"):
        opened({"a.csv": pmu(20), "b.csv": pmu(20, columns=(0, 1))})
