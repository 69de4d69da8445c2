"""From a table to batches."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from pmu_adapters.batch import Batch
from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.plan import Plan
from pmu_adapters.tables.long import long_columns, read_long
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Run, Table, block_rows
from pmu_adapters.tables.timing.clock import Clock
from pmu_adapters.tables.timing.rate import check_times_move_on, coarse_times_error, find_rate, is_coarse, spread
from pmu_adapters.tables.wide import read_wide
from pmu_adapters.tally import Tally

_OPENING_ROWS = 1000
_BATCH_FRAMES = 1024


def read_table(table: Table, options: TableOptions, tally: Tally) -> Iterator[Batch]:
    clock = Clock(table, options, tally)
    columns = long_columns(table, clock, options)
    headings, runs = read_long(table, clock, columns) if columns else read_wide(table, clock)
    if not (opening := take_opening(runs)):
        raise InputError(f"its times cannot be read ({tally.last_error}); set time or time_format in [[table]]")
    plan = Plan(headings, opening.values, options, tally)
    plan.require_phasors()
    runs = chain([opening], runs)
    if is_coarse(opening):
        if not options.rate:
            raise coarse_times_error(opening.time_us, clock.columns[0])
        runs = spread(runs, opening.time_us, options.rate)
    else:
        check_times_move_on(opening, clock.columns[0])
    plan.describe(options.rate or find_rate(opening.time_us))
    yield from batches(plan, runs, tally)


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
