"""Text to rows of cells, whatever separates them."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from statistics import median_low
from typing import NamedTuple, TextIO

from pmu_adapters.errors import InputError
from pmu_adapters.tables.table import check_columns

MAX_LINE_CHARACTERS = 4 << 20
_SEPARATORS = "\t;|, "  # a comma may be a decimal mark and a space padding, so they come last
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_SAMPLE_CHARACTERS = 1 << 18
_SAMPLE_LINES = 12  # at the least, however long they are


class Row(NamedTuple):
    """The cells of one row, with its line number."""

    line: int
    cells: list[str]  # not trimmed


def bounded_lines(text: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
        # Padding, the end-of-file mark of DOS, and the byte-order mark of a file that was appended.
        yield line.strip("\0\x1a\ufeff")


def split_rows(text: TextIO, separator: str | None = None, skip: int = 0) -> tuple[str, Iterator[Row]]:
    """The separator, given or detected, and the rows that hold anything after the first `skip` lines."""
    lines = islice(bounded_lines(text), skip, None)
    sample = _sample(lines)
    if any("\0" in line for line in sample[:1]):
        raise InputError("this is not text, nor a recording of a kind that gridjac reads")
    if sample and (declared := re.match(r'"?sep=([^"\r\n])', sample[0], re.I)):  # a hint for spreadsheets
        separator, sample[0] = separator or declared[1], ""
    separator = separator or _detect_separator(sample)
    return separator, _rows(chain(sample, lines), separator, skip)


def is_comment(row: Row) -> bool:
    first = row.cells[0].strip()
    return first.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(first)


def _sample(lines: Iterator[str]) -> list[str]:
    sample, size = [], 0
    for line in islice(lines, 400):
        sample.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS and len(sample) >= _SAMPLE_LINES:
            break
    return sample


def _detect_separator(sample: list[str]) -> str:
    """Judges by the later lines, since titles come first."""
    text = re.sub('"[^"]{0,1000}"', "x", "".join(line for line in sample if not line.startswith("#")))
    lines = [line.strip(" ") for line in text.split("\n") if line.strip()]
    lines = lines[len(lines) // 2 :] or [""]
    counts = {separator: median_low(line.count(separator) for line in lines) for separator in _SEPARATORS}
    return next((separator for least in (2, 1) for separator in _SEPARATORS if counts[separator] >= least), ",")


def _rows(lines: Iterator[str], separator: str, skipped: int) -> Iterator[Row]:
    number = skipped
    for line in lines:
        number += 1
        start = number
        if ('"' not in line or line.startswith("#")) and separator != " ":
            cells = line.rstrip("\n").split(separator)
        else:
            cells, more = _quoted_row(line, lines, separator, start)
            number += more
        check_columns(len(cells))
        if any(map(str.strip, cells)):
            yield Row(start, cells)


def _quoted_row(line: str, following: Iterator[str], separator: str, number: int) -> tuple[list[str], int]:
    """The cells, and how many more lines they took: a quoted cell may hold line breaks."""

    def pieces() -> Iterator[str]:
        yield line.strip() if separator == " " else line
        size = len(line)
        for piece in following:
            if (size := size + len(piece)) > MAX_LINE_CHARACTERS:
                break
            yield piece
        raise csv.Error

    reader = csv.reader(pieces(), delimiter=separator, skipinitialspace=True)
    try:
        return next(reader), reader.line_num - 1
    except csv.Error:
        raise InputError(f"line {number}: a quotation mark is not closed") from None
