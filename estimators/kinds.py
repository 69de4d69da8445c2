"""The one table of the kinds of alert. The API, the site file, the metrics and the dashboard all follow it."""

from enum import StrEnum
from typing import Literal, Self

Severity = Literal["danger", "warning", "fine"]


class EventKind(StrEnum):
    """What happened. Later versions may add kinds."""

    severity: Severity  # its colour on the dashboard and in chat
    changes_grid: bool  # whether the frames before it follow another Jacobian

    # Raised by the estimators.
    BRANCH_OPENED = "branch_opened", "danger", True
    BRANCH_CLOSED = "branch_closed", "fine", True
    PARAMETER_CHANGED = "parameter_changed", "warning", True
    STATUS_MISMATCH = "status_mismatch", "danger"
    SENSOR_FAULT = "sensor_fault", "warning"
    # Raised by the service, which alone sees the sources.
    SOURCE_LOST = "source_lost", "danger"
    SOURCE_RESTORED = "source_restored", "fine"
    TIME_JUMPED = "time_jumped", "warning"

    def __new__(cls, value: str, severity: Severity = "warning", changes_grid: bool = False) -> Self:
        kind = str.__new__(cls, value)
        kind._value_, kind.severity, kind.changes_grid = value, severity, changes_grid
        return kind

    @property
    def label(self) -> str:
        """Its name for a person, such as "Branch opened"."""
        return self.replace("_", " ").capitalize()
