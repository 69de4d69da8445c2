import gc
import gzip
import io
import tempfile
import zipfile
from datetime import datetime

import pytest
from openpyxl import Workbook

from pmu_adapters.errors import InputError
from pmu_adapters.files import members
from tests.support.comtrade import CONFIG, packed, samples
from tests.support.tables import HEADER, assert_clean, joined, read, rows

TEXT = joined([HEADER, *rows()])
CELLS = [HEADER, *([datetime.fromisoformat(time), *map(float, rest)] for time, *rest in rows())]
COMTRADE = {"a.cfg": CONFIG.format(kind="BINARY").encode(), "a.dat": packed("BINARY", samples())}


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(stray=None, **sheets):
    book = Workbook()
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
        if stray:
            sheet[stray] = 1
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT.encode("utf-16")),
        zipped({"export/a.csv": TEXT, "__MACOSX/export/._a.csv": "\0"}),
        zipped({"a.csv.gz": gzip.compress(TEXT.encode())}),
        zipped(COMTRADE | {"a.hdr": "notes"}),
    ],
    ids=["gzip", "zip", "gzip in zip", "COMTRADE in zip"],
)
def test_a_packed_file_is_read_as_the_plain_one(tmp_path, content):
    batch, tally = read(tmp_path / "packed", content)
    assert_clean(batch)
    assert not tally.warnings


def test_both_files_of_comtrade_may_be_compressed(tmp_path):
    for name, content in COMTRADE.items():
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(content))
    assert_clean(read(tmp_path / "a.cfg.gz")[0])


def test_a_member_that_is_no_recording_is_left_out_with_a_warning(tmp_path):
    batch, tally = read(tmp_path / "a.zip", zipped({"read\x1bme.txt": "Exported\nby hand\n", "a.csv": TEXT}))
    assert_clean(batch)
    assert "left out" in tally.warnings[0] and "a.zip/read?me.txt" in tally.warnings[0]


def test_unpacking_stays_in_its_folder_and_leaves_nothing(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert_clean(read(tmp_path / "a.zip", zipped({"../../../a.csv": TEXT}))[0])
    gc.collect()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "scratch"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"0" * 10**6), "unpacks to more than the limit"),
        (zipped({"a.csv": "0" * 10**6}), "unpacks to more than the limit"),
        (zipped({f"{number}.csv": "" for number in range(1001)}), "1,001 files"),
        (zipped({}), "holds no file"),
        (zipped({"b.zip": zipped({"a.csv": TEXT})}), "archive within an archive"),
        (zipped({"a.csv": TEXT})[:-30], "damaged or cut short"),
        (zipped({"xl/workbook.xml": "<"}), "workbook"),
        (workbook(stray="XFD1048576", data=CELLS), "cells"),
        (workbook(notes=[["nothing"]]), "no sheet holds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_damaged_or_past_a_limit_is_refused(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(members, "_ANY_RATIO_BYTES", 1000)
    with pytest.raises(InputError, match=f"packed.*{cause}"):
        read(tmp_path / "packed", content)


@pytest.mark.parametrize(
    "cells",
    [
        [["Export"], [], *CELLS],
        [["Date", *HEADER], *([time.date(), time.time(), *rest] for time, *rest in CELLS[1:])],
        [HEADER, *([time, *(cell.replace(".", ",") for cell in rest)] for time, *rest in rows())],
        [[], *([None, None, *row] for row in CELLS)],
    ],
    ids=["dates", "date and time", "numbers as text", "away from the corner"],
)
def test_a_sheet_is_read_like_a_table(tmp_path, cells):
    batch, tally = read(tmp_path / "a.xlsx", workbook(notes=[["From the historian"]], data=cells))
    assert_clean(batch)
    assert not tally.warnings


def test_sheets_complete_each_other_or_one_is_chosen(tmp_path):
    header = ["time", "Zürich/V", "Zürich/I"]
    sizes, angles = ([header, *([row[0], *row[first::2]] for row in CELLS[1:])] for first in (1, 2))
    assert_clean(read(tmp_path / "a.xlsx", workbook(Angles=angles, Magnitudes=sizes))[0])
    assert_clean(read(tmp_path / "a.xlsx", workbook(old=CELLS[:9], new=CELLS), sheet="new")[0])
    with pytest.raises(InputError, match="did you mean 'new'"):
        read(tmp_path / "a.xlsx", sheet="news")
