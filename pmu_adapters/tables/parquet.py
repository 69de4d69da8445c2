"""A Parquet file as a `Table`. Needs the `parquet` extra."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import BinaryIO

import numpy as np
import pyarrow as arrow
import pyarrow.parquet

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.headings import heading_of
from pmu_adapters.tables.delimited.numbers import number_or_none
from pmu_adapters.tables.table import Floats, Table, block_rows, check_columns


@dataclass(frozen=True)
class _ArrowBlock:
    """A block of rows from a Parquet file."""

    rows: arrow.RecordBatch
    rows_before: int

    def texts(self, column: int) -> list[str]:
        cells = self.rows.column(column)
        if arrow.types.is_timestamp(cells.type) and cells.type.tz:
            cells = cells.cast(arrow.timestamp(cells.type.unit, "UTC"))
        try:
            return [(text or "").strip() for text in cells.cast(arrow.string()).to_pylist()]
        except arrow.ArrowException:  # lists, structures and raw bytes
            return [""] * len(cells)

    def numbers(self, columns: Sequence[int]) -> Floats:
        values = np.empty((len(self.rows), len(columns)))
        for position, column in enumerate(columns):
            try:
                cells = self.rows.column(column).cast(arrow.float64(), safe=False)
            except arrow.ArrowException:
                raise InputError(f"column {self.rows.schema.names[column]!r} does not hold numbers") from None
            values[:, position] = cells.to_numpy(zero_copy_only=False)
        return values

    def number(self, text: str) -> float | None:
        return number_or_none(text, ".")

    def place(self, row: int) -> str:
        return f"row {self.rows_before + row + 1}"


def parquet_table(file: BinaryIO) -> Table:
    blocks = _blocks(file)
    if not (first := next(blocks, None)):
        raise InputError("it has no rows of data")
    headings = [heading_of([field.name], numeric=_is_numeric(field.type)) for field in first.rows.schema]
    return Table(headings, first, chain([first], blocks))


def _blocks(file: BinaryIO) -> Iterator[_ArrowBlock]:
    rows_before = 0
    try:
        source = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        check_columns(source.metadata.num_columns)
        for rows in source.iter_batches(8 * block_rows(source.metadata.num_columns), use_threads=False):
            if len(rows):
                yield _ArrowBlock(rows, rows_before)
            rows_before += len(rows)
    except (arrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"it is damaged or cut short: {error}") from None


def _is_numeric(kind: arrow.DataType) -> bool:
    types = arrow.types
    return any(test(kind) for test in (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal))
