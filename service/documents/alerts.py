"""Alerts, from the estimators and from the sources."""

import json
from enum import StrEnum
from hashlib import sha256
from typing import Self

from estimators.results import Event
from service.documents.base import Document, Time, iso_time


class AlertKind(StrEnum):
    BRANCH_OPENED = "branch_opened"
    BRANCH_CLOSED = "branch_closed"
    PARAMETER_CHANGED = "parameter_changed"
    STATUS_MISMATCH = "status_mismatch"
    SENSOR_FAULT = "sensor_fault"
    SOURCE_LOST = "source_lost"
    SOURCE_RESTORED = "source_restored"


class Alert(Document):
    id: str
    """Made from what happened, where and when, so the same frames give the same id."""
    kind: AlertKind
    time: Time
    """The onset."""
    detected_at: Time
    """The frame on which it was decided."""
    branch: str | None = None
    candidates: tuple[str, ...] = ()
    """Every branch that fits, where the data cannot tell them apart."""
    buses: tuple[str, ...]
    source: str | None = None
    message: str
    acknowledged: bool = False

    @classmethod
    def of(cls, event: Event) -> Self:
        return cls(
            id=_identify(event.kind, event.time_us, event.branch, *event.buses),
            kind=AlertKind(event.kind),
            time=iso_time(event.time_us),
            detected_at=iso_time(event.detected_us),
            branch=event.branch,
            candidates=event.candidates,
            buses=event.buses,
            message=event.message,
        )

    @classmethod
    def about_source(
        cls, kind: AlertKind, source: str, time_us: int, detected_us: int, buses: tuple[str, ...], message: str
    ) -> Self:
        return cls(
            id=_identify(kind, time_us, source),
            kind=kind,
            time=iso_time(time_us),
            detected_at=iso_time(detected_us),
            buses=buses,
            source=source,
            message=message,
        )


def _identify(kind: str, time_us: int, *place: str | None) -> str:
    return sha256(json.dumps([kind, int(time_us), *place]).encode()).hexdigest()[:20]
