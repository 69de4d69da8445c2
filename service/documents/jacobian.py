"""The Jacobian as a document."""

from dataclasses import replace
from enum import StrEnum
from typing import Self

import numpy as np

from estimators.results import Jacobian, RowReason, RowStatus
from service.documents.base import Document, Time, iso_time, numbers


class Scaling(StrEnum):
    """What the voltage columns are derivatives by."""

    V = "v"
    LN_V = "lnv"


class Entries(Document):
    """Coordinate form: `row` and `column` index the Jacobian's `rows` and `columns`."""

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
