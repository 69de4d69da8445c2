"""The Jacobian as a document."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from estimators.results import ROW_REASONS, Jacobian, RowReason, RowStatus
from pmu_adapters.text import did_you_mean
from service.documents.base import Document, Time, iso_time, numbers, parse_time_us
from service.errors import UsageError


class Scaling(StrEnum):
    """What the voltage columns are derivatives by."""

    V = "v"
    LN_V = "lnv"


class Entry(NamedTuple):
    """One entry. It is zero where no branch joins the two buses, and NaN in an unobservable row."""

    value: float
    stderr: float
    row_status: RowStatus


class Entries(Document):
    """The entries in coordinate form: `row` and `column` index the Jacobian's `rows` and `columns`."""

    row: list[int]
    """Each entry's place in `rows`, from 0."""
    column: list[int]
    """Each entry's place in `columns`, from 0."""
    value: list[float | None]
    """The derivative of the row's power by the column's angle or magnitude."""
    stderr: list[float | None]
    """The standard error of each value."""


class JacobianDocument(Document):
    """The Newton-Raphson Jacobian: P and theta for PV and PQ buses, Q and V for PQ buses."""

    time: Time
    """The newest frame that went into it."""
    method: str
    """The estimator that made it."""
    rows: tuple[str, ...]
    """`P:` or `Q:` and a bus's id, for each row."""
    columns: tuple[str, ...]
    """`theta:` or `V:` and a bus's id, for each column."""
    row_status: tuple[RowStatus, ...]
    """`good`: the standard error is under 5% of the row's norm, the newest frames agree with the model around its bus,
    and a switching there would be noticed. `weak`: one of those fails. `unobservable`: no entries."""
    row_reason: tuple[RowReason | None, ...] = ()
    """Why each weak row is weak, and null for the others. `imprecise`: its standard error is too large. `unwatched`: a
    switching would not be noticed. `unmeasured`: no PMU now gives a voltage that it needs. `misfit`: the newest frames
    disagree with the model. `implausible`: what was learned fits no real grid. More reasons may be added."""
    entries: Entries
    """Those that the topology allows; all others are zero."""

    @classmethod
    def of(cls, jacobian: Jacobian) -> Self:
        return cls(
            time=iso_time(jacobian.time_us),
            method=jacobian.method,
            rows=jacobian.rows,
            columns=jacobian.columns,
            row_status=jacobian.row_status,
            row_reason=jacobian.row_reason,
            entries=Entries(
                row=jacobian.row.tolist(),
                column=jacobian.column.tolist(),
                value=numbers(jacobian.value),
                stderr=numbers(jacobian.stderr),
            ),
        )

    def arrays(self) -> Jacobian:
        """As the estimators hold it, which is the form that `estimators.stability` takes."""
        entries = self.entries
        return Jacobian(
            time_us=parse_time_us(self.time),
            method=self.method,
            rows=self.rows,
            columns=self.columns,
            row=np.array(entries.row, int),
            column=np.array(entries.column, int),
            value=np.array(entries.value, float),
            stderr=np.array(entries.stderr, float),
            demotion=np.array([ROW_REASONS.index(why) for why in self.row_reason], int) if self.row_reason else None,
        )

    def matrix(self) -> "csr_array[np.float64]":
        """The values as a sparse matrix, in the order of `rows` and `columns`."""
        return self.arrays().matrix()

    def entry(self, row: str, column: str) -> Entry:
        """The entry with these names, such as `P:4` and `theta:5`."""
        return entry_of(self.arrays(), row, column)


def place_of(rows: Sequence[str], columns: Sequence[str], row: str, column: str) -> tuple[int, int]:
    """Where an entry's names stand among the labels. Raises a UsageError that offers the nearest name."""
    for what, name, labels in (("row", row, rows), ("column", column, columns)):
        if name not in labels:
            hint = did_you_mean(name, labels) or f"; the first is {labels[0]!r}" if labels else ""
            raise UsageError(f"the Jacobian has no {what} {name!r}{hint}")
    return rows.index(row), columns.index(column)


def entry_of(jacobian: Jacobian, row: str, column: str) -> Entry:
    down, across = place_of(jacobian.rows, jacobian.columns, row, column)
    status = jacobian.row_status[down]
    if status == RowStatus.UNOBSERVABLE:
        return Entry(math.nan, math.nan, status)
    here = (jacobian.row == down) & (jacobian.column == across)
    return Entry(float(jacobian.value[here].sum()), float(jacobian.stderr[here].sum()), status)


def bus_rows(jacobian: Jacobian, bus: str) -> Jacobian:
    """One bus's rows, on only the columns that they touch. The slack bus has none."""
    rows = [row for row, label in enumerate(jacobian.rows) if label[2:] == bus]
    kept = np.isin(jacobian.row, rows)
    columns, column = np.unique(jacobian.column[kept], return_inverse=True)
    return replace(
        jacobian,
        rows=tuple(jacobian.rows[row] for row in rows),
        columns=tuple(jacobian.columns[index] for index in columns),
        row=np.searchsorted(rows, jacobian.row[kept]),
        column=column,
        value=jacobian.value[kept],
        stderr=jacobian.stderr[kept],
        demotion=None if jacobian.demotion is None else jacobian.demotion[rows],
    )
