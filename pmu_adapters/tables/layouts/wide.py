"""A table with a row for each frame."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from tempfile import TemporaryFile

import numpy as np

from pmu_adapters.tables.channels.status import Cells
from pmu_adapters.tables.table import Heading, Run, Table
from pmu_adapters.tables.timing.clock import Clock


def read_wide(table: Table, clock: Clock) -> tuple[list[Heading], Iterator[Run]]:
    headings = list(table.headings)
    for column in clock.columns:
        headings[column] = replace(headings[column], numeric=False)
    return headings, _oldest_first(_runs(table, clock, Cells(headings, range(len(headings)))))


def _runs(table: Table, clock: Clock, cells: Cells) -> Iterator[Run]:
    for block in table.blocks:
        time_us = clock.read(block)
        timed = ~np.isnan(time_us)
        values = cells.read(block)
        if timed.any():
            yield Run(time_us[timed].astype(np.int64), values[timed])
        elif block is table.first:
            return


def _oldest_first(runs: Iterator[Run]) -> Iterator[Run]:
    """Historians often put the newest row first. Such a table goes through a temporary file."""
    if not (first := next(runs, None)):
        return
    if np.sign(np.diff(first.time_us)).sum() >= 0:
        yield from chain([first], runs)
        return
    with TemporaryFile() as spool:
        starts = []
        for run in chain([first], runs):
            starts.append(spool.tell())
            np.save(spool, run.time_us[::-1])
            np.save(spool, run.values[::-1])
        for start in reversed(starts):
            spool.seek(start)
            yield Run(np.load(spool), np.load(spool))
