"""The one interface of the recursive estimators."""

from dataclasses import dataclass
from typing import Protocol

from estimators.arrays import State
from estimators.metering import Frames
from estimators.results import Event, Jacobian


@dataclass(frozen=True)
class Settings:
    forgetting: float | None = None  # per frame; None is the method's own default
    false_alarm_hours: float = 720.0  # the mean time between false alarms that the detector aims at
    instrument_error: float = 1e-3  # standard deviation of a channel's fixed ratio and phase error


class Estimator(Protocol):
    """Made from a `MeteredGrid` and `Settings`. Its memory is fixed, and the same frames give the same results
    however they are cut into runs."""

    def update(self, frames: Frames) -> list[Event]:
        """Takes the next frames, and returns the events that were decided on them."""

    def jacobian(self) -> Jacobian | None:
        """The estimate as it stands, or None before there is one. Asking changes no later result."""

    def state(self) -> State:
        """All that is needed to go on from here."""

    def restore(self, state: State) -> None:
        """Goes on from the `state` of an estimator of the same grid."""
