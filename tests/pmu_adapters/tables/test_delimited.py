"""The same table, saved in many ways, gives the same phasors."""

import re

import numpy as np
import pytest

from pmu_adapters.errors import InputError
from pmu_adapters.tables.delimited import parse_number, read_rows
from pmu_adapters.tables.delimited.rows import MAX_LINE_CHARACTERS
from pmu_adapters.tables.table import MAX_COLUMNS
from tests.support.tables import FRAMES, HEADER, PHASORS, assert_clean, joined, read, rows

TABLE = [HEADER, *rows()]
CLEAN = joined(TABLE)


def with_numbers(spell):
    return [HEADER, *([row[0], *map(spell, row[1:])] for row in rows())]


def quoted(table):
    return [[f'"{cell}"' for cell in row] for row in table]


COMMAS = with_numbers(lambda cell: cell.replace(".", ","))
RESAVED = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": joined(TABLE, "\t"),
    "bars": joined(TABLE, " | "),
    "spaces": joined(TABLE, "   "),
    "decimal commas": joined(COMMAS, ";"),
    "quoted decimal commas": joined(quoted(COMMAS)),
    "separator line": "sep=;\n" + joined(TABLE, ";"),
    "thousands": joined(quoted(with_numbers(lambda cell: f"{float(cell):,}"))),
    "german thousands": joined(with_numbers(lambda c: f"{float(c):_}".replace(".", ",").replace("_", ".")), ";"),
    "typeset minus": joined(with_numbers(lambda cell: cell.replace("-", "\u2212"))),
    "bracketed negatives": joined(with_numbers(lambda cell: re.sub("-(.*)", r"(\1)", cell))),
    "titles": "Export of phasors, west area\nRate,25,,,\n2026-01-15,,,,\n\n" + CLEAN,
    "long preamble": "Setting,12\n" * 60 + CLEAN,
    "comments": '# made by "a tool\n# ' + CLEAN.replace("\n", "\n# note\n", 3),
    "row commented out": joined([HEADER, ["# " + TABLE[1][0], *TABLE[1][1:]], *rows()]),
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separator in the header": CLEAN.replace("\n", ",\n", 1),
    "two files joined": joined([*TABLE[:20], HEADER, *TABLE[20:]]),
    "newest first": joined([HEADER, *rows()[::-1]]),
    "index column": joined([[str(index - 1) if index else "", *row] for index, row in enumerate(TABLE)]),
    "notes column": joined([[*row, '"a, b\nand c"' if index else "note"] for index, row in enumerate(TABLE)]),
    "time last": joined([[*row[1:], row[0]] for row in TABLE]),
}


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_table_reads_as_the_clean_one(csv, name):
    batch, tally = read(csv, RESAVED[name])
    assert_clean(batch)
    assert (tally.frames, tally.warnings) == (FRAMES, [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_are_detected_and_a_guess_is_owned_up_to(csv, encoding):
    batch, tally = read(csv, CLEAN.encode(encoding))
    assert_clean(batch)
    assert any("Windows-1252" in warning for warning in tally.warnings) == (encoding == "cp1252")


def test_another_code_page_can_be_named(csv):
    batch, _ = read(csv, CLEAN.replace("Zürich", "Київ").encode("cp1251"), encoding="cp1251")
    assert_clean(batch, ("Київ/V", "Київ/I"))


@pytest.mark.parametrize("frame", [0, 7])
@pytest.mark.parametrize(("cell", "counted"), [("", 0), ("N/A", 0), ("inf", 0), ("1e60", 0), ("Bad Input", 1)])
def test_a_cell_with_no_number_costs_only_its_own_phasor(csv, frame, cell, counted):
    table = rows()
    table[frame][3] = cell
    batch, tally = read(csv, joined([HEADER, *table]))
    expected = PHASORS.copy()
    expected[frame, 1] = np.nan
    np.testing.assert_allclose(batch.phasors, expected, rtol=1e-6)
    assert tally.dropped["unreadable_cells"] == counted
    assert sum(f"line {frame + 2}, column 4: 'Bad Input'" in warning for warning in tally.warnings) == counted


def test_a_row_of_another_width_is_left_out_and_named(csv):
    table = rows()
    del table[5][2]
    batch, tally = read(csv, joined([HEADER, *table])[:-20])
    np.testing.assert_allclose(batch.phasors, np.delete(PHASORS, [5, -1], axis=0), rtol=1e-6)
    assert tally.dropped == {"damaged_rows": 2}
    assert tally.warnings == ["line 7 has 4 cells, not 5, and is left out"]


def test_three_decimals_after_a_comma_need_the_user_to_say_which_it_is(csv):
    text = joined([HEADER, *([row[0], "230,125", "12,500", "412,250", "60,750"] for row in rows())], ";")
    with pytest.raises(InputError, match=r"line 2: .*'230,125'.* decimal"):
        read(csv, text)
    assert abs(read(csv, text, decimal=",")[0].phasors[0, 0]) == pytest.approx(230.125)
    assert abs(read(csv, text, decimal=".")[0].phasors[0, 0]) == pytest.approx(230_125)


def test_the_rows_to_skip_can_be_given(csv):
    assert_clean(read(csv, "1,2,3,4,5\na,b,c,d,e\n" + CLEAN, skip_rows=2, header_rows=1)[0])


REFUSED = {
    "no rows of data": joined([HEADER]),
    "line 2 has 9 cells under 5 headings": joined(COMMAS),
    "line 4: a quotation mark is not closed": joined([*TABLE[:3], ['"open', "1"], *TABLE[3:]]),
    "not a table of times and numbers": "Dear reader,\nthis is a letter.\n",
    "not text": "\1\0\0\2\3\4\5\6\7" * 9,
    "line 1 is longer than the limit": "1" * (MAX_LINE_CHARACTERS + 1),
    "columns, and the limit is": "1," * MAX_COLUMNS,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_names_the_file_and_the_cause(csv, cause):
    with pytest.raises(InputError, match=f"data.csv: .*{cause}"):
        read(csv, REFUSED[cause])


def test_a_small_file_comes_as_trimmed_rows_with_their_lines(csv):
    csv.write_bytes("Title\n\nkind; value\n# note\nv ;1,0065\n".encode("utf-16"))
    found, decimal = read_rows(csv)
    assert found == [(1, ["Title"]), (3, ["kind", "value"]), (5, ["v", "1,0065"])]
    assert parse_number(found[2].cells[1], decimal) == 1.0065
