"""A table with a time column for each tag or device, so that one row holds samples of different times."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pmu_adapters.tables.channels.headings import heading_of
from pmu_adapters.tables.channels.status import Cells
from pmu_adapters.tables.layouts.spool import Records, records_of, sorted_runs
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Heading, Run, Table
from pmu_adapters.tables.timing.clock import Clock
from pmu_adapters.tables.timing.stamps import is_stamp
from pmu_adapters.tally import Tally

_TIME_WORD = re.compile(r"(?<![a-z])(?:time|timestamp|datetime|ts|t)(?![a-z])", re.I)


def own_time_columns(table: Table) -> list[int]:
    """Two or more columns of times that each lead some values, under one heading or at even distances; else none."""
    times = [column for column in range(len(table.headings)) if _holds_times(table, column)]
    ends = [*times, len(table.headings)]
    if len(times) < 2 or any(end - start < 2 for start, end in pairwise(ends)):
        return []
    names = [table.headings[column].name for column in times]
    alike = len({re.sub(r"[\W\d_]", "", name) for name in names}) == 1 or all(map(_TIME_WORD.search, names[1:]))
    leads = not any(heading.numeric and heading.name for heading in table.headings[1 : times[0]])
    same_form = len({table.headings[column].numeric for column in times}) == 1
    return times if leads and same_form and (alike or len(set(np.diff(ends))) == 1) else []


def _holds_times(table: Table, column: int) -> bool:
    heading = table.headings[column]
    if not heading.numeric:
        return any(":" in text and is_stamp(text) for text in table.first.texts(column)[:20])
    if not _TIME_WORD.search(heading.name):
        return False
    numbers = [table.first.number(text) for text in table.first.texts(column)[:50]]
    steps = np.diff([number for number in numbers if number is not None and np.isfinite(number)])
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))


def read_staggered(
    table: Table, times: list[int], options: TableOptions, tally: Tally
) -> tuple[list[Heading], Iterator[Run]]:
    headings, groups = list(table.headings), []
    for time, end in pairwise([*times, len(headings)]):
        headings[time] = Heading("", numeric=False)
        if end == time + 2:
            headings[time + 1] = _with_tag(table.headings[time + 1], table.headings[time])
        columns = range(time + 1, end)
        groups.append((Clock(table, options, tally, time), Cells(headings, columns), np.array(columns)))

    def records() -> Iterator[Records]:
        for block in table.blocks:
            yield np.concatenate([records_of(clock.read(block), at, cells.read(block)) for clock, cells, at in groups])

    return headings, sorted_runs(records(), headings)


def _with_tag(values: Heading, times: Heading) -> Heading:
    """A tag that heads both its columns is written over the first, the times."""
    cells = [own or over for own, over in zip(values.cells, times.cells)]
    named = [cell for cell in cells if cell.casefold() != "value"]
    if named == list(values.cells) or not named:
        return values
    heading = heading_of(named, numeric=values.numeric)
    return replace(heading, unit=heading.unit or values.unit, written=f"{heading.written} {values.written}")
