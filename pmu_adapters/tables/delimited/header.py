"""Tells title rows, header rows and data apart."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from statistics import mode

from pmu_adapters.errors import InputError
from pmu_adapters.tables.delimited.numbers import number_or_none
from pmu_adapters.tables.delimited.rows import Row, is_comment
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.timing.stamps import is_stamp

_MOST_HEADER_ROWS = 8
_COLUMNS_JUDGED = 60
_SUMMARY = re.compile(r"average|avg|mean|median|max|min(?!ute)|sum|total|count\b|st\w*.?dev", re.I)


class Kind(Enum):
    """What a cell holds."""

    EMPTY = auto()
    VALUE = auto()  # a number or a time
    TEXT = auto()


@dataclass(frozen=True)
class Shape:
    """A table's first rows, sorted into header and data."""

    header: list[list[str]]  # trimmed, and each `width` long
    data: list[Row]
    width: int


def find_shape(sample: Sequence[Row], options: TableOptions) -> Shape:
    if options.skip_rows is not None and options.header_rows is not None:
        start = options.header_rows
    else:
        start = _first_data_row(sample)
        while summaries := _count_summaries(sample[start:]):
            sample = sample[start + summaries :]
            start = _first_data_row(sample)
    data = [row for row in sample[start:] if not is_comment(row)]
    if not data:
        raise InputError("it has no rows of data")
    width = mode(len(row.cells) for row in data)
    plain = [row for row in sample[:start] if not is_comment(row)]
    # Some programs write the header as a comment, but a comment below a header is only that.
    before = plain if any(len(row.cells) > width / 2 + 1 for row in plain) else sample[:start]
    above = [_trimmed(row) for row in before[-_MOST_HEADER_ROWS:]]
    count = _count_header_rows(above, width) if options.header_rows is None else options.header_rows
    header = above[max(0, len(above) - count) :]
    if header:
        _check_width(max(map(len, header)), data)
        width = min(width, max(map(len, header)))
    header = [(cells + [""] * width)[:width] for cells in header]
    # Separators at the end of each line make columns that no merged cell covers.
    rows, used = [*header, *(row.cells for row in data)], width
    while used > 1 and not any(cell.strip() for cells in rows for cell in cells[used - 1 : used]):
        used -= 1
    return Shape([_fill_merged(cells[:used]) + cells[used:] for cells in header[:-1]] + header[-1:], data, width)


def _kind(cell: str) -> Kind:
    for decimal in ".,":
        if (value := number_or_none(cell, decimal)) is not None:
            return Kind.EMPTY if math.isnan(value) else Kind.VALUE
    return Kind.VALUE if is_stamp(cell.strip()) else Kind.TEXT


def _kinds(row: Row) -> dict[int, Kind]:
    return {} if is_comment(row) else dict(enumerate(map(_kind, row.cells[:_COLUMNS_JUDGED])))


def _valued_columns(sample: Sequence[Row]) -> list[int]:
    return sorted({column for row in sample[-10:] for column, kind in _kinds(row).items() if kind is Kind.VALUE})


def _first_data_row(sample: Sequence[Row]) -> int:
    """The first that has values where the last rows have them."""
    valued = _valued_columns(sample)
    for index, row in enumerate(sample):
        kinds = _kinds(row)
        found = [kinds.get(column, Kind.EMPTY) for column in valued]
        values = found.count(Kind.VALUE)
        if values >= 2 and Kind.TEXT not in found:
            return index
        # In the top row this is a header of numbered columns; lower down, data with a damaged cell.
        could_be_header = not index and found[:1] == [Kind.TEXT] and not _SUMMARY.match(row.cells[0].strip())
        if values >= 2 and 2 * values > len(valued) and not could_be_header:
            return index
    raise InputError(
        "it is not a table of times and numbers, nor another kind of recording that gridjac reads"
        if len(sample) > 1
        else "it has no rows of data"
    )


def _count_summaries(rows: Sequence[Row]) -> int:
    """How many rows at the top have a label, such as Average, in place of a time, if headings follow them."""
    valued = _valued_columns(rows)
    for index, row in enumerate(rows):
        kinds = _kinds(row)
        found = [kinds.get(column, Kind.EMPTY) for column in valued]
        if not found or found[0] is Kind.VALUE:
            break
        if 2 * found[1:].count(Kind.TEXT) > len(found) - 1 and Kind.VALUE not in found:
            return index
    return 0


def _trimmed(row: Row) -> list[str]:
    cells = [cell.strip() for cell in row.cells]
    return [cells[0].lstrip("# "), *cells[1:]]


def _count_header_rows(above: list[list[str]], width: int) -> int:
    """The header begins at the first row that is about as full as the fullest. Titles are shorter."""
    filled = [sum(map(bool, cells[1:width])) for cells in above]
    if not any(filled):
        return 0
    top = next(index for index, count in enumerate(filled) if count >= 0.8 * max(filled))
    # Merged cells leave a sparse row of stations, which is needed only if names repeat without it.
    while top and filled[top - 1] and _names_repeat(above[top:]):
        top -= 1
    return len(above) - top


def _names_repeat(header: list[list[str]]) -> bool:
    names = [cells for cells in zip(*map(_fill_merged, header[:-1]), header[-1]) if cells[-1]]
    return len(set(names)) < len(names)


def _fill_merged(cells: list[str]) -> list[str]:
    """The first column is left out, since its heading is the time's alone."""
    filled = cells[:2]
    for cell in cells[2:]:
        filled.append(cell or filled[-1])
    return filled


def _check_width(headed: int, data: list[Row]) -> None:
    beyond = [row for row in data if any(map(str.strip, row.cells[headed:]))]
    if 2 * len(beyond) > len(data):
        raise InputError(
            f"line {beyond[0].line} has {len(beyond[0].cells)} cells under {headed} headings; if commas both separate "
            "cells and mark decimals, save it with semicolons, or else set separator or header_rows in [[table]]"
        )
