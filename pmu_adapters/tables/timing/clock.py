"""Finds a table's time columns, and reads them as microseconds since the epoch."""

import math

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.headings import ColumnFinder
from pmu_adapters.tables.channels.units import UNITS
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Block, Floats, Table, TableFault, report
from pmu_adapters.tables.timing.counts import Count, Rollover, guess_count, named_count
from pmu_adapters.tables.timing.fractions import FRACTION_NAMES, Fraction, find_time_base
from pmu_adapters.tables.timing.stamps import (
    DAY_US,
    LATEST_US,
    SECOND_US,
    Stamp,
    StampParser,
    is_stamp,
    stamp_of,
    to_utc,
)
from pmu_adapters.tally import Tally

_TIME_NAMES = ("time", "timestamp", "datetime", "timeutc", "timestamputc", "utctime", "unixtime", "unixtimestamp",
               "epochtime", "times", "utc", "epoch", "soc", "ts", "t")  # fmt: skip
_PANDAS_INDEX = "indexlevel0"  # what an index with no name is called in Parquet


class Clock:
    """A reader of a table's time columns.

    `own` is the column to read in a table that has several, in which an empty cell is no fault.
    """

    def __init__(self, table: Table, options: TableOptions, tally: Tally, own: int | None = None) -> None:
        self._options, self._tally, self._may_be_empty = options, tally, own is not None
        self._parser = StampParser(options)
        self._rollover = Rollover(tally)
        self._latest_us = math.nan
        # The time's, then the date's and the fraction's if they have their own.
        self.columns = _time_columns(table, options) if own is None else [own]
        self._counts = [self._count(table, column) for column in self.columns]
        if len(self.columns) > 1 and np.nanmax(self._read(table.first, 0)[0], initial=0) > 2 * DAY_US:
            del self._counts[1]  # the time includes the date
        self._fraction = self._find_fraction(table) if own is None else None
        if self._fraction:
            self.columns.append(self._fraction.column)

    def read(self, block: Block) -> Floats:
        """NaN, and counted, where a row has no usable time."""
        time_us, has_date, is_local = self._read(block, 0)
        if len(self._counts) > 1:
            day_us, has_date, _ = self._read(block, 1)
            time_us += day_us
            is_local |= self._counts[0] is not None
        elif not has_date and self._counts[0] is None:
            self._follow_midnight(time_us)
        elif not has_date and self._counts[0] and self._counts[0].microseconds == 1:
            time_us = self._rollover.unwrap(time_us)
        if self._fraction:
            time_us += self._fraction.microseconds(block.numbers([self._fraction.column])[:, 0])
        if not has_date and (start := self._options.start):
            start_us, _, is_local = stamp_of(start)
            time_us += start_us
        self._reject_unusable(block, time_us)
        return np.round(to_utc(time_us, self._options.timezone) if is_local else time_us)

    def _find_fraction(self, table: Table) -> Fraction | None:
        """A column that is only named like one counts if the times are whole seconds, which rows share."""
        options = self._options
        column = ColumnFinder(table.headings).choose(options.fraction, "fraction", FRACTION_NAMES)
        if column is None or column in self.columns:
            return None
        heading, seconds = table.headings[column], self._read(table.first, 0)[0] / SECOND_US
        known = seconds[np.isfinite(seconds)]
        are_shared = (abs(known - known.round()) < 1e-4).all() and len(np.unique(known)) < len(known)
        if options.fraction is None and not (heading.numeric and are_shared):
            return None
        counts = table.first.numbers([column])[:, 0]
        label = heading.unit or heading.name.casefold()
        return Fraction(column, options.time_base or find_time_base(label, seconds.round(), counts))

    def _count(self, table: Table, column: int) -> Count | None:
        """None for a column of written dates or times."""
        heading, is_date = table.headings[column], column != self.columns[0]
        name = None if is_date else self._options.time_format
        if "%" in (name or "") or not heading.numeric:
            return None
        values = table.first.numbers([column])[:, 0]
        values = values[np.isfinite(values)]
        if is_date:
            return None if (values > 1e7).any() else named_count("serial", values)  # 20260131 is written out
        if name or UNITS[heading.unit].quantity == "time":
            return named_count(name or heading.unit, values)
        return guess_count(values, beside_a_date=len(self.columns) > 1)

    def _read(self, block: Block, which: int) -> tuple[Floats, bool, bool]:
        column, count = self.columns[which], self._counts[which]
        if count:
            with np.errstate(over="ignore"):
                time_us = (block.numbers([column])[:, 0] - count.epoch) * count.microseconds
            return time_us, count.has_date, count.is_local
        stamps = [self._stamp(text, block, row) for row, text in enumerate(block.texts(column))]
        known = next(filter(None, stamps), Stamp(0))
        time_us = np.array([stamp.microseconds if stamp else math.nan for stamp in stamps], float)
        return time_us, known.has_date, known.is_local

    def _stamp(self, text: str, block: Block, row: int) -> Stamp | None:
        try:
            return self._parser.parse(text)
        except InputError as error:
            raise InputError(f"{block.place(row)}: {error}") from None
        except (ValueError, OverflowError):
            return None

    def _reject_unusable(self, block: Block, time_us: Floats) -> None:
        unusable = ~(abs(time_us) < LATEST_US)
        time_us[unusable] = math.nan
        if self._may_be_empty:
            unusable &= np.array(block.texts(self.columns[0])) != ""
        if unusable.any():
            row = int(unusable.argmax())
            text = " ".join(block.texts(column)[row][:40] for column in reversed(self.columns))
            message = f"{block.place(row)}: {text!r} is not a usable time, and the row is left out"
            report(self._tally, TableFault.TIME, message, int(unusable.sum()))

    def _follow_midnight(self, time_us: Floats) -> None:
        known = ~np.isnan(time_us)
        if known.any():
            before = time_us[known][0] if math.isnan(self._latest_us) else self._latest_us
            time_us[known] = np.unwrap(np.append(before, time_us[known]), period=DAY_US)[1:]
            self._latest_us = time_us[known][-1]


def _time_columns(table: Table, options: TableOptions) -> list[int]:
    finder = ColumnFinder(table.headings)
    time = finder.choose(options.time, "time", (*_TIME_NAMES, _PANDAS_INDEX))
    date = finder.choose(options.date, "date", ("date", "day"))
    if time is None:
        texts = (column for column, heading in enumerate(table.headings) if not heading.numeric)
        cells = {column: next(filter(None, table.first.texts(column)), "") for column in texts}
        stamps = [column for column, cell in cells.items() if is_stamp(cell)]
        unnamed = (c for c, heading in enumerate(table.headings) if not heading.name and any(table.first.texts(c)))
        time = next((column for column in stamps if ":" in cells[column]), next(unnamed, 0) if date is None else date)
        date = next((column for column in stamps if ":" not in cells[column]), date)
    return [time] if date is None or date == time else [time, date]
