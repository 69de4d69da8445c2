"""A whole replay in memory, for use from Python."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from estimators.batch import BATCH_METHODS
from estimators.monitor import METHODS
from estimators.results import RowStatus
from service.documents.base import iso_time, microseconds
from service.documents.jacobian import JacobianDocument, Scaling, entry_of
from service.documents.report import Report
from service.errors import UsageError
from service.pipeline.batch import BatchFit
from service.replay import plot, tables
from service.replay.playback import Playback
from service.replay.run import Snapshot, run_replay
from service.replay.span import HistoryEntry, Span, moment_us, parse_moment
from service.site import Site, load_site

if TYPE_CHECKING:
    from matplotlib.axes import Axes

File = str | os.PathLike[str]

_DTYPES = {"text": "string", "number": "float64", "flag": "boolean", "time": "datetime64[us, UTC]"}


class Replay:
    """The estimates of a replay over time. `report` is its end, as `gridjac replay --json` gives it."""

    def __init__(self, site: Site, snapshots: Sequence[Snapshot], report: Report) -> None:
        self._site, self._snapshots, self.report = site, snapshots, report

    def __repr__(self) -> str:
        report = self.report
        counts = f"estimates: {len(self._snapshots)}, alerts: {len(report.alerts)}"
        return f"<Replay from {report.first_time} to {report.last_time}; {counts}>"

    @cached_property
    def entries(self) -> pd.DataFrame:
        """Every entry of the Jacobian at every time, one to a line."""
        return _frame(tables.ENTRY_COLUMNS, chain(*(tables.entry_rows(one.jacobian) for one in self._snapshots)))

    @cached_property
    def branches(self) -> pd.DataFrame:
        """Every branch's status, flow and learned values at every time, one to a line."""
        return _frame(tables.BRANCH_COLUMNS, chain(*(tables.branch_rows(one, self._site) for one in self._snapshots)))

    @cached_property
    def alerts(self) -> pd.DataFrame:
        """The alerts, one to a line."""
        return _frame(tables.ALERT_COLUMNS, tables.alert_rows(self.report.alerts))

    def jacobian(self, at: HistoryEntry | None = None) -> JacobianDocument:
        """The last estimate, or the last at or before a time or so many seconds after the first replayed frame."""
        if at is None:
            return self.report.jacobian
        at_us = moment_us(parse_moment(at), microseconds(pd.Timestamp(self.report.first_time)))
        for snapshot in reversed(self._snapshots):
            if snapshot.jacobian.time_us <= at_us:
                return JacobianDocument.of(snapshot.jacobian)
        first = iso_time(self._snapshots[0].jacobian.time_us)
        raise UsageError(f"there is no estimate at {iso_time(at_us)}; the first is of {first}")

    def entry(self, row: str, column: str) -> pd.DataFrame:
        """The `value`, `stderr` and `row_status` of one entry, such as `P:4` by `theta:5`, indexed by time."""
        rows = chain(*(tables.entry_rows(one.jacobian, [(row, column)]) for one in self._snapshots))
        return _frame(tables.ENTRY_COLUMNS, rows).drop(columns=["row", "column"]).set_index("time")

    def plot(self, row: str, column: str, ax: "Axes | None" = None) -> "Axes":
        """Draws one entry with a band of two standard errors, and the switchings, on `ax` or on a new figure."""
        found = ((one.jacobian.time_us, entry_of(one.jacobian, row, column)) for one in self._snapshots)
        points = [plot.Point(time, one.value, one.stderr, one.row_status == RowStatus.GOOD) for time, one in found]
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure(figsize=(9, 3.8), layout="constrained").add_subplot()
        plot.draw(ax, plot.entry_label(row, column), points, self.report.alerts)
        return ax


def replay(
    site: File,
    *files: File | Iterable[File],
    every: float | None = 1.0,
    start: HistoryEntry | None = None,
    until: HistoryEntry | None = None,
    method: str | None = None,
    scaling: str = "v",
) -> Replay:
    """Runs the service's pipeline over recordings, and keeps an estimate `every` so many seconds and at the end.

    `start` and `until` are times, or seconds after the first frame. `method` is the site file's by default, and
    `scaling="lnv"` gives derivatives by ln V. With `every=None` only the last estimate is kept.
    """
    paths = [Path(path) for one in files for path in ([one] if isinstance(one, str | os.PathLike) else one)]
    if not paths:
        raise UsageError("give a site file and then at least one recording")
    for name, given, choices in (("method", method, (*METHODS, *BATCH_METHODS)), ("scaling", scaling, tuple(Scaling))):
        if given is not None and given not in choices:
            raise UsageError(f"{name} is {given!r}; it should be one of {', '.join(choices)}")
    described, span = load_site(Path(site)), Span.parsed(start, until)
    method = method or described.estimator.method
    snapshots: list[Snapshot] = []
    outcome = run_replay(
        described,
        Playback(described, paths),
        BatchFit(method) if method in BATCH_METHODS else method,
        Scaling(scaling),
        span=span,
        every_seconds=every,
        on_snapshot=snapshots.append,
    )
    return Replay(described, snapshots, outcome.report)


def _frame(columns: tables.Columns, rows: Iterable[tables.Row]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=list(columns), dtype=object)
    for name, kind in columns.items():
        if kind == "time":
            frame[name] = pd.to_datetime(frame[name], utc=True, format="ISO8601")
    return frame.astype({name: _DTYPES[kind] for name, kind in columns.items()})
