"""From a table to batches."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from pmu_adapters.batch import Batch
from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.plan import Plan
from pmu_adapters.tables.layouts.long import long_columns, read_long
from pmu_adapters.tables.layouts.split import join_tables
from pmu_adapters.tables.layouts.staggered import own_time_columns, read_staggered
from pmu_adapters.tables.layouts.wide import read_wide
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Heading, Run, Table, block_rows
from pmu_adapters.tables.timing.clock import Clock
from pmu_adapters.tables.timing.rate import check_times_move_on, coarse_times_error, find_rate, is_coarse, spread
from pmu_adapters.tally import Tally

_OPENING_ROWS = 1000
_BATCH_FRAMES = 1024


class Rows(NamedTuple):
    """A table of any layout as a row for each frame."""

    headings: list[Heading]
    opening: Run
    rest: Iterator[Run]
    time_column: int  # for messages


def rows_of(table: Table, options: TableOptions, tally: Tally) -> Rows:
    if options.time is None and not options.long and (times := own_time_columns(table)):
        time_column, (headings, runs) = times[0], read_staggered(table, times, options, tally)
    else:
        clock = Clock(table, options, tally)
        time_column, columns = clock.columns[0], long_columns(table, clock, options)
        headings, runs = read_long(table, clock, columns) if columns else read_wide(table, clock)
    if not (opening := take_opening(runs)):
        raise InputError(f"its times cannot be read ({tally.last_error}); set time or time_format in [[table]]")
    return Rows(headings, opening, runs, time_column)


def side_by_side(tables: Sequence[tuple[str, Rows, TableOptions]]) -> Rows:
    """Several tables as one. Each comes with the name of its file or sheet, and its own options."""
    headings, runs = join_tables([(title, one.headings, _timed(one, options)) for title, one, options in tables])
    opening = take_opening(runs)
    assert opening  # each table has one
    return Rows(headings, opening, runs, tables[0][1].time_column)


def read_table(rows: Rows, options: TableOptions, tally: Tally, max_time_error_us: float) -> Iterator[Batch]:
    plan = Plan(rows.headings, rows.opening.values, options, tally, max_time_error_us)
    plan.require_phasors()
    runs = _timed(rows, options)
    plan.describe(options.rate or find_rate(rows.opening.time_us))
    yield from batches(plan, runs, tally)


def _timed(rows: Rows, options: TableOptions) -> Iterator[Run]:
    """All the rows, each with a time of its own."""
    opening, runs = rows.opening, chain([rows.opening], rows.rest)
    if not is_coarse(opening):
        check_times_move_on(opening, rows.time_column)
        return runs
    if not options.rate:
        raise coarse_times_error(opening.time_us, rows.time_column)
    return spread(runs, opening.time_us, options.rate)


def take_opening(runs: Iterator[Run]) -> Run | None:
    """Enough of the first rows to judge the rate and the units by."""
    taken: list[Run] = []
    for run in runs:
        taken.append(run)
        if sum(len(run.time_us) for run in taken) >= min(_OPENING_ROWS, 8 * block_rows(run.values.shape[1])):
            break
    return Run(*map(np.concatenate, zip(*taken))) if taken else None


def batches(plan: Plan, runs: Iterator[Run], tally: Tally) -> Iterator[Batch]:
    for time_us, values in runs:
        for first in range(0, len(time_us), _BATCH_FRAMES):
            batch = plan.batch(Run(time_us[first : first + _BATCH_FRAMES], values[first : first + _BATCH_FRAMES]))
            tally.frames += len(batch)
            yield batch
