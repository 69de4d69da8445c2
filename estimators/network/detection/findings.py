"""What the audit can find."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from estimators.arrays import Bools, Ints
from estimators.metering import ABSENT
from estimators.network.model.measurement import MeasurementModel


class Cause(IntEnum):
    """Why the frames stopped fitting. The numbers are stored in checkpoints."""

    OPENED = 0  # the subject is a circuit
    CLOSED = 1
    TAP = 2
    SERIES = 3
    FAULT = 4  # any other currents into a branch's two ends
    SHUNT = 5  # the subject is a bus
    LOAD = 6  # a step of an injection that is not measured, which is no news
    CLOCK = 7
    GAIN = 8  # the subject is a channel
    DEAD = 9


SWITCHINGS = (Cause.OPENED, Cause.CLOSED)
OF_SENSORS = (Cause.CLOCK, Cause.GAIN, Cause.DEAD)
RIVAL = 3.0  # log odds within which two causes cannot be told apart


@dataclass(frozen=True)
class Finding:
    cause: Cause
    subject: int
    buses: tuple[int, ...]  # where it is
    evidence: float = 0.0  # the log odds against nothing having happened
    margin: float = 0.0  # the log odds against the best cause of another sort
    change: complex = 0j  # as a share of what there was; for a shunt, in per unit
    members: tuple[int, ...] = ()  # the circuits that switched together, or the channels at fault
    rivals: tuple[int, ...] = ()  # other circuits whose switching, or channels whose step, fits as well
    may_hide: tuple[int, ...] = ()  # if it is no switching, the circuits whose switching fits nearly as well
    faint: bool = False  # a load's step fits as well, or nothing would with twice the variance of the model's errors
    ends_closed: tuple[bool, bool] = (False, False)  # after a switching; an end that may be open counts as open
    runner_up: tuple[Cause, int] | None = None  # the next best cause and its subject; None for no change at all
    lead: float | None = None  # the log odds against that

    @property
    def is_doubtful(self) -> bool:
        """Whether the model may follow it, but it is too uncertain to be told."""
        return self.faint or bool(self.may_hide)

    @property
    def is_marginal(self) -> bool:
        """Whether something other than a switching fits about as well."""
        return self.evidence > 0 and self.margin < RIVAL


def correction(model: MeasurementModel, finding: Finding) -> tuple[Ints, complex]:
    """The channels of a clock or a sensor that has stepped, and the factor that undoes the step."""
    if finding.cause == Cause.CLOCK:
        return np.flatnonzero(np.isin(model.channel_bus, finding.buses)), np.exp(1j * np.angle(1 - finding.change))
    return np.array([finding.subject]), 1 - finding.change


def suspicion(buses: Sequence[int], circuits: Iterable[int], evidence: float = 0.0) -> Finding:
    """A finding that is no news, but that these circuits may have switched."""
    return Finding(Cause.LOAD, buses[0], tuple(buses), evidence, may_hide=tuple(sorted(circuits)))


def switching(model: MeasurementModel, circuit: int, ends_closed: Bools, lead: float | None = None) -> Finding:
    """The finding that leaves a circuit's two ends like this. A tie's far end is always closed."""
    buses = tuple(bus for bus in model.end_bus[circuit].tolist() if bus != ABSENT)
    ends = bool(ends_closed[0]), bool(ends_closed[1] or len(buses) == 1)
    cause = Cause.CLOSED if all(ends) else Cause.OPENED
    return Finding(cause, circuit, buses, members=(circuit,), ends_closed=ends, lead=lead)
