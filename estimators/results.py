"""What the estimators report."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Complexes, Floats, Ints
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology

GOOD_ROW_ERROR = 0.05  # a row is good when its standard error is under this share of its norm


class RowStatus(StrEnum):
    """A row is good when its standard error is under 5% of its norm, and unobservable when it has no entries."""

    GOOD = "good"
    WEAK = "weak"
    UNOBSERVABLE = "unobservable"


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The Newton-Raphson Jacobian in coordinate form. `row` and `column` index `rows` and `columns`."""

    time_us: int
    method: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    row: Ints
    column: Ints
    value: Floats
    stderr: Floats

    @property
    def row_status(self) -> tuple[RowStatus, ...]:
        size = len(self.rows)
        entries = np.bincount(self.row, minlength=size)
        good = np.bincount(self.row, self.stderr**2, size) < GOOD_ROW_ERROR**2 * np.bincount(
            self.row, self.value**2, size
        )
        return tuple(
            RowStatus.UNOBSERVABLE if not count else RowStatus.GOOD if is_good else RowStatus.WEAK
            for count, is_good in zip(entries.tolist(), good.tolist())
        )

    def matrix(self) -> "csr_array[np.float64]":
        """As a sparse matrix, in per unit and radians."""
        shape = len(self.rows), len(self.columns)
        return csr_array((self.value.astype(np.float64), (self.row, self.column)), shape=shape)


@dataclass(frozen=True, eq=False)
class LearnedGrid:
    """The parameters behind the `network` Jacobian. What the measurements cannot determine is NaN."""

    time_us: int
    topology: Topology  # the site's own, or the one that was discovered
    parameters: Parameters
    r_stderr: Floats
    x_stderr: Floats
    b_stderr: Floats
    voltage: Complexes  # at each bus at `time_us`, turned as measured


class EventKind(StrEnum):
    """What happened. Later versions may add kinds."""

    BRANCH_OPENED = "branch_opened"
    BRANCH_CLOSED = "branch_closed"
    PARAMETER_CHANGED = "parameter_changed"
    STATUS_MISMATCH = "status_mismatch"
    SENSOR_FAULT = "sensor_fault"


@dataclass(frozen=True)
class Event:
    """A change in the grid or its instruments. Times are the frames' own, and buses and branches go by their ids."""

    kind: EventKind
    time_us: int  # the onset
    detected_us: int  # the frame on which it was decided
    buses: tuple[str, ...]  # for a branch, its from bus and then its to bus
    message: str
    branch: str | None = None
    candidates: tuple[str, ...] = ()  # every branch that fits, where the data cannot tell them apart


@dataclass(frozen=True)
class Advice:
    """Something that the user could do, or should know, to get a better estimate."""

    kind: str  # "wiring", "placement" or "topology"
    message: str
    buses: tuple[str, ...] = ()
