"""What tables of every format have in common: headings, rows that come a block at a time, and what is left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.errors import InputError
from pmu_adapters.tally import Tally

Floats = NDArray[np.float64]
Times = NDArray[np.int64]

MAX_COLUMNS = 100_000
_BLOCK_CELLS = 200_000


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}")


def block_rows(columns: int) -> int:
    """How many rows to hold at once."""
    return max(8, min(_BLOCK_CELLS // max(columns, 1), 8192))


@dataclass(frozen=True, slots=True)
class Heading:
    """What the header says of one column."""

    name: str  # without its unit
    unit: str = ""  # a key of `units.UNITS`
    cells: tuple[str, ...] = ()  # as written, one for each header row
    part: str = ""  # where the file states it: magnitude, angle, real, imaginary, digital or fault
    numeric: bool = True
    written: str = ""  # all that is said of the column, with its unit
    station: str = ""  # where the file states it apart from the name
    table_part: str = ""  # the part that its file or sheet is named for


class Block(Protocol):
    """Some consecutive rows of a table, which are read by column."""

    def texts(self, column: int) -> list[str]:
        """Trimmed, and empty where there is no value."""

    def numbers(self, columns: Sequence[int]) -> Floats:
        """A row for each of the block's, with NaN where there is no number."""

    def number(self, text: str) -> float | None:
        """One of its texts as a number, or None, which is not counted as trouble."""

    def place(self, row: int) -> str:
        """For messages, such as 'line 12'."""


@dataclass(frozen=True)
class Table:
    """A table's headings and its rows, a block at a time."""

    headings: list[Heading]
    first: Block
    blocks: Iterator[Block]  # begins with `first`


class Run(NamedTuple):
    """Rows with their times, and a value for each heading."""

    time_us: Times
    values: Floats


class TableFault(StrEnum):
    """The kinds of fault that a table's reader counts and carries on from."""

    CELL = "unreadable_cells"
    ROW = "damaged_rows"
    IMPOSSIBLE = "impossible_values"
    TIME = "bad_timestamp"


def report(tally: Tally, fault: TableFault, message: str, count: int = 1) -> None:
    """Counts it, and warns of the first of each kind."""
    if not tally.dropped[fault.value]:
        tally.warn(message)
    tally.dropped[fault.value] += count
    tally.last_error = message
