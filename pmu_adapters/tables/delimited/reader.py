"""A delimited text file as a `Table`, or as plain rows."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.headings import headings_of
from pmu_adapters.tables.delimited.header import Shape, find_shape
from pmu_adapters.tables.delimited.numbers import detect_decimal, number_or_none, parse_numbers
from pmu_adapters.tables.delimited.rows import Row, is_comment, split_rows
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Floats, Table, TableFault, block_rows, report
from pmu_adapters.tally import Tally
from pmu_adapters.text import read_text

_SAMPLE_ROWS = 300  # which leaves room for a long title
_SAMPLE_CHARACTERS = 1 << 19
_FEWEST_SAMPLE_ROWS = 24
_BLOCK_CHARACTERS = 8 << 20


@dataclass(frozen=True)
class TextBlock:
    """A block of rows from a text file."""

    rows: list[Row]
    decimal: str
    tally: Tally

    def texts(self, column: int) -> list[str]:
        return [row.cells[column].strip() for row in self.rows]

    def numbers(self, columns: Sequence[int]) -> Floats:
        cells = [cells[column] for _, cells in self.rows for column in columns]
        values, unreadable = parse_numbers(cells, self.decimal)
        if unreadable:
            row, column = divmod(unreadable[0], len(columns))
            what = f"column {columns[column] + 1}: {cells[unreadable[0]].strip()[:40]!r} is not a number"
            report(self.tally, TableFault.CELL, f"{self.place(row)}, {what}, and counts as missing", len(unreadable))
        return values.reshape(len(self.rows), len(columns))

    def number(self, text: str) -> float | None:
        return number_or_none(text, self.decimal)

    def place(self, row: int) -> str:
        return f"line {self.rows[row].line}"


def csv_table(text: TextIO, options: TableOptions, tally: Tally) -> Table:
    separator, rows = split_rows(text, options.separator, options.skip_rows or 0)
    sample = _take(rows, _SAMPLE_ROWS, _SAMPLE_CHARACTERS, _FEWEST_SAMPLE_ROWS)
    shape = find_shape(sample, options)
    decimal = options.decimal or _decimal(shape.data, separator)
    blocks = text_blocks(_data_rows(chain(shape.data, rows), shape), shape.width, decimal, tally)
    if not (first := next(blocks, None)):
        raise InputError(f"it has no complete row of data: {tally.last_error}")
    numeric = [_is_numeric(first, column) for column in range(shape.width)]
    return Table(headings_of(shape.header, numeric), first, chain([first], blocks))


def text_blocks(rows: Iterator[Row], width: int, decimal: str, tally: Tally) -> Iterator[TextBlock]:
    """Leaves out and counts a row of another width: which of its cells is which cannot be known."""

    def fits(row: Row) -> bool:
        if len(row.cells) == width or (len(row.cells) > width and not any(map(str.strip, row.cells[width:]))):
            return True
        report(tally, TableFault.ROW, f"line {row.line} has {len(row.cells)} cells, not {width}, and is left out")
        return False

    fitting = filter(fits, rows)
    while block := _take(fitting, block_rows(width), _BLOCK_CHARACTERS):
        yield TextBlock(block, decimal, tally)


def _take(rows: Iterator[Row], count: int, characters: int, fewest: int = 1) -> list[Row]:
    """Up to `count` rows. Past `fewest` of them, it stops at about so many characters."""
    taken = []
    for row in islice(rows, count):
        taken.append(row)
        characters -= len(",".join(row.cells))
        if characters < 0 and len(taken) >= fewest:
            break
    return taken


def read_rows(path: Path) -> tuple[list[Row], str]:
    """A small file's rows, trimmed and without comments, and its decimal mark for `parse_number`."""
    text = io.StringIO(read_text(path))
    try:
        separator, every_row = split_rows(text)
        rows = [Row(row.line, [cell.strip() for cell in row.cells]) for row in every_row if not is_comment(row)]
        return rows, _decimal(rows, separator)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _decimal(rows: Iterable[Row], separator: str) -> str:
    return detect_decimal(islice(((line, cell) for line, cells in rows for cell in cells), 2000), separator)


def _data_rows(rows: Iterable[Row], shape: Shape) -> Iterator[Row]:
    """Files that were joined end to end repeat their header."""
    starts = {cells[0] for cells in shape.header}
    for row in rows:
        repeats = row.cells[0].strip() in starts and [cell.strip() for cell in row.cells[: shape.width]] in shape.header
        if not (repeats or is_comment(row)):
            yield row


def _is_numeric(block: TextBlock, column: int) -> bool:
    cells = [cell for row in block.rows[:100] if (cell := row.cells[column].strip())]
    return not cells or any(number_or_none(cell, block.decimal) is not None for cell in cells)
