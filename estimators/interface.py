"""The one interface of the recursive estimators."""

from dataclasses import dataclass
from typing import Protocol

from estimators.arrays import State
from estimators.errors import EstimationError
from estimators.metering import Frames
from estimators.results import Event, Jacobian


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the recursive estimators and the detector are tuned. The defaults suit real PMUs."""

    forgetting: float | None = None  # per frame; None is the method's own default
    false_alarm_hours: float = 720.0  # the mean time between false alarms that the detector aims at
    instrument_error: float = 3e-3  # the spread of the channels' ratio and phase errors, until it has been learned
    lost_seconds: float = 2.0  # for which a PMU may be marked absent before that is a sensor fault

    def __post_init__(self) -> None:
        if self.forgetting is not None and not 0 < self.forgetting <= 1:
            raise EstimationError(f"forgetting is {self.forgetting:g}; it must be above 0 and at most 1")
        if not (self.false_alarm_hours > 0 and self.instrument_error >= 0):
            raise EstimationError("false_alarm_hours must be positive, and instrument_error zero or more")
        if not self.lost_seconds > 0:
            raise EstimationError("lost_seconds must be positive")


class Estimator(Protocol):
    """A recursive estimator, made from a `MeteredGrid` and `Settings`.

    Its memory is fixed, and the same frames give the same results however they are cut into runs.
    """

    def update(self, frames: Frames) -> list[Event]:
        """Takes the next frames, and returns the events that were decided on them."""

    def jacobian(self) -> Jacobian | None:
        """The estimate as it stands, or None before there is one. Asking changes no later result."""

    def state(self) -> State:
        """All that is needed to go on from here."""

    def restore(self, state: State) -> None:
        """Goes on from the `state` of an estimator of the same grid."""
