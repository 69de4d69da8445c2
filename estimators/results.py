"""What the estimators report."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.kinds import EventKind as EventKind

GOOD_ROW_ERROR = 0.05  # a row is good when its standard error is under this share of its norm


class RowStatus(StrEnum):
    """How far a row can be trusted.

    A row is good when it is precise, agrees with the newest frames and is watched for switchings.

    It is weak when one of those fails, and unobservable when it has no entries.
    """

    GOOD = "good"
    WEAK = "weak"
    UNOBSERVABLE = "unobservable"


class RowReason(StrEnum):
    """Why a row is weak. Later versions may add reasons."""

    IMPRECISE = "imprecise"  # its standard error is 5% of its norm or more
    UNWATCHED = "unwatched"  # a switching of one of its branches would not be noticed now
    UNMEASURED = "unmeasured"  # no PMU now gives the voltage at its bus or at a neighbour
    MISFIT = "misfit"  # the newest frames disagree with the model around its bus
    IMPLAUSIBLE = "implausible"  # what was learned there fits no real grid, so the site file is in doubt


ROW_REASONS: tuple[RowReason | None, ...] = (None, *RowReason)  # by their stored numbers: only ever append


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
    demotion: Ints | None = None  # (rows,): an index into ROW_REASONS; 0 where only the standard error counts

    @property
    def row_reason(self) -> tuple[RowReason | None, ...]:
        """Why each weak row is weak. None for the other rows."""
        size = len(self.rows)
        variance, norm = np.bincount(self.row, self.stderr**2, size), np.bincount(self.row, self.value**2, size)
        reason = np.where(variance < GOOD_ROW_ERROR**2 * norm, 0, ROW_REASONS.index(RowReason.IMPRECISE))
        if self.demotion is not None:
            reason = np.where(self.demotion > 0, self.demotion, reason)
        return tuple(ROW_REASONS[index] for index in np.where(self._served, reason, 0).tolist())

    @property
    def row_status(self) -> tuple[RowStatus, ...]:
        return tuple(
            RowStatus.UNOBSERVABLE if not served else RowStatus.WEAK if reason else RowStatus.GOOD
            for served, reason in zip(self._served.tolist(), self.row_reason)
        )

    @property
    def _served(self) -> Bools:
        return np.bincount(self.row, minlength=len(self.rows)) > 0

    def matrix(self) -> "csr_array[np.float64]":
        """As a sparse matrix, in per unit and radians."""
        shape = len(self.rows), len(self.columns)
        return csr_array((self.value.astype(np.float64), (self.row, self.column)), shape=shape)


class ChannelState(StrEnum):
    """Whether a channel's newest samples are used. Later versions may add states."""

    IN_USE = "in_use"
    MISSING = "missing"  # not sent, or flagged
    FROZEN = "frozen"  # repeats one value
    DEAD = "dead"  # reads zero where the other channels show voltage or current
    DEENERGISED = "deenergised"  # its breaker is open


CHANNEL_STATES = tuple(ChannelState)  # by their stored numbers: only ever append


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What has been learned about each channel, a value for each column of `Frames.phasors`. Unknown is NaN."""

    state: Ints  # an index into CHANNEL_STATES
    noise: Floats  # the standard deviation in one frame, in per unit, along each axis of the phasor
    ratio_error: Floats  # the reading over the true value, less one
    ratio_stderr: Floats
    phase_error: Floats  # in radians, by which the reading leads
    phase_stderr: Floats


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
    voltage_stderr: Floats | None = None  # (buses,): per unit, along each axis of the phasor
    open_ends: Bools | None = None  # (branches, 2): the ends that are known to be open
    measured: Bools | None = None  # (branches,): its values rest on the measurements more than on the record
    watched: Bools | None = None  # (branches,): its switching would be noticed now
    flow: Complexes | None = None  # (branches,): P + jQ into the from end
    ties_closed: Bools | None = None  # one for each of `MeteredGrid.ties`
    calibration: Calibration | None = None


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
    open_ends: tuple[str, ...] = ()  # the buses at which the branch is known to be open
    earliest_us: int | None = None  # of an onset that could not be seen, as in a gap; `time_us` is its latest
    channels: tuple[str, ...] = ()  # those at fault
    flow_before: complex | None = None  # P + jQ in per unit, into the branch's from end or out through the tie
    flow_after: complex | None = None  # on the frame that decided it
    log_odds: float | None = None  # natural, against the runner-up
    runner_up: str | None = None  # the next best explanation, in words


@dataclass(frozen=True)
class Advice:
    """A hint about what the user could do, or should know, to get a better estimate."""

    kind: str  # "wiring", "unwatched", "placement" or "topology"
    message: str
    buses: tuple[str, ...] = ()
