from pathlib import Path

import numpy as np
import pytest

from estimators.grid.matpower.builtin import builtin_case
from estimators.metering import ABSENT
from estimators.state import Quantity
from pmu_adapters.errors import InputError
from service.cases import load_case
from service.commands.tools.measurements import read_measurements

EXAMPLES = Path(__file__).parents[4] / "examples"
CLEAN = (EXAMPLES / "four_bus.csv").read_text()
FOUR_BUS, CASE57 = load_case(EXAMPLES / "four_bus.m"), builtin_case("case57")


@pytest.fixture
def read(tmp_path):
    def read(content, case=FOUR_BUS):
        (tmp_path / "meters.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        measured, empty = read_measurements(tmp_path / "meters.csv", case)
        return np.transpose([measured.quantity, measured.bus, measured.branch, measured.value, measured.sigma]), empty

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-8-sig"),
        ("Zählerstände\n\n" + CLEAN.replace(",", ";").replace(".", ",")).encode("cp1252"),
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace(",", " , ") + ",,,,\n# the end\n",
        CLEAN.replace(",,", ",N/A,").replace(",2,", ",2.0,"),
        "\n".join(",".join([*line.split(",")[::-1], "note"]) for line in CLEAN.splitlines()),
    ],
    ids=["utf-16", "bom", "german", "tabs", "padded", "dataframe", "reordered"],
)
def test_a_file_saved_another_way_reads_the_same(read, content):
    assert read(content)[0].tolist() == read(CLEAN)[0].tolist()


def test_angles_far_ends_parallel_circuits_and_empty_values(read):
    rows = "kind,bus,to,branch,value,sigma\nva_deg,1,,,180,1.8\np,2,1,,-1,0.01\nq,18,4,L20,0.5,0.01\nv,1,,,,0.004"
    found, empty = read(rows, CASE57)
    assert found == pytest.approx(
        np.array(
            [
                [Quantity.ANGLE, 0, ABSENT, np.pi, np.pi / 100],
                [Quantity.P, 1, 0, -1, 0.01],
                [Quantity.Q, 17, 19, 0.5, 0.01],
            ]
        )
    )
    assert empty == [5]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("w,1,,,1,0.1", "the kind 'w' is not one of v, va_deg"),
        ("v,99,,,1,0.1", "case57 has no bus '99'"),
        ("v,1,,,138,0.1", "a voltage of 138 is not in per unit"),
        ("v,1,2,,1,0.1", "a voltage belongs to a bus"),
        ("p,1,50,,1,0.1", "no branch joins buses 1 and 50"),
        ("p,4,18,,1,0.1", "L19 and L20 are in parallel here"),
        ("p,4,18,L1,1,0.1", "branch L1 joins buses 1 and 2"),
        ("p,4,18,19,1,0.1", "case57 has no branch '19'; did you mean 'L19'"),
        ("p,1,,,one,0.1", "the value 'one' is not a number"),
        ("p,1,,,1", "sigma must be a positive number"),
        ("p,1,,,1,5,0,1", "there are more cells than headings"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(read, row, message):
    with pytest.raises(InputError, match=f"meters.csv: line 2: {message}"):
        read(f"kind,bus,to,branch,value,sigma\n{row}", CASE57)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header row"),
        (CLEAN.splitlines()[0], "no measurements"),
        (CLEAN.replace("sigma", "weight"), "no column 'sigma'"),
        (CLEAN.replace(",to,", ",far,"), "no column 'to' .* is it 'far'"),
    ],
)
def test_a_bad_header_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
