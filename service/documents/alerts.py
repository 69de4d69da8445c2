"""Alerts, from the estimators and from the sources, and their order where time has jumped back."""

import json
from collections.abc import Iterable
from hashlib import sha256
from typing import Self

from estimators.results import Event, EventKind
from service.documents.base import Document, Time, iso_time
from service.documents.evidence import Evidence, TracedEvidence

AlertKind = EventKind


class Acknowledgement(Document):
    """A record that someone has seen an alert."""

    name: str | None
    """Who it was, in their own words: the service does not check it."""
    note: str | None
    """What they had to say."""
    time: Time
    """When, by the service's clock."""


class Alert(Document):
    """A change in the grid, in its instruments or in a source."""

    id: str
    """Made from what happened, where and when, so the same frames give the same id."""
    kind: AlertKind
    """What happened. More kinds may be added."""
    time: Time
    """The onset."""
    earliest: Time | None = None
    """Where the onset could not be seen, as in a gap of the data, its earliest time; `time` is then its latest."""
    detected_at: Time
    """The frame on which it was decided."""
    branch: str | None = None
    """The id of the branch or tie."""
    candidates: tuple[str, ...] = ()
    """Every branch that fits, where the data cannot tell them apart."""
    buses: tuple[str, ...]
    """A branch's from bus and to bus, or else the buses that are affected."""
    open_ends: tuple[str, ...] = ()
    """The buses at which the branch is known to be open."""
    channels: tuple[str, ...] = ()
    """Those at fault."""
    source: str | None = None
    """The name of the source, for `source_lost` and `source_restored`."""
    message: str
    """What happened, in words. The wording may change."""
    evidence: Evidence | None = None
    """What it rests on. Null for an alert about a source or the time, and for one that version 0.1 raised."""
    acknowledged: bool = False
    """Whether someone has marked it as seen."""
    acknowledgements: tuple[Acknowledgement, ...] = ()
    """Those that came with a name or a note, oldest first."""

    @classmethod
    def of(cls, event: Event, base_mva: float | None = None) -> Self:
        channels = [sorted(event.channels)] if event.channels else []
        return cls(
            id=_identify(event.kind, event.time_us, event.branch, *event.buses, *channels),
            kind=event.kind,
            time=iso_time(event.time_us),
            earliest=None if event.earliest_us is None else iso_time(event.earliest_us),
            detected_at=iso_time(event.detected_us),
            branch=event.branch,
            candidates=event.candidates,
            buses=event.buses,
            open_ends=event.open_ends,
            channels=event.channels,
            message=event.message,
            evidence=Evidence.of(event, base_mva) if base_mva else None,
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

    @classmethod
    def about_time(cls, from_us: int, to_us: int) -> Self:
        kind, time = AlertKind.TIME_JUMPED, iso_time(to_us)
        message = (
            f"The sources' time went {'forward' if to_us > from_us else 'back'} from {iso_time(from_us)} to {time}. "
            "A new window has begun; what was learned is kept."
        )
        return cls(id=_identify(kind, to_us), kind=kind, time=time, detected_at=time, buses=(), message=message)

    def shifted(self, shift_us: int) -> Self:
        """With an id of its own window's, since after a jump back the same thing can happen at the same time again."""
        return self.model_copy(update={"id": _identify(self.id, shift_us)}) if shift_us else self


class TracedAlert(Alert):
    """An alert with the phasors around it."""

    evidence: TracedEvidence
    """What it rests on. The figures are null for an alert about a source or the time."""


def _identify(kind: str, time_us: int, *place: str | list[str] | None) -> str:
    return sha256(json.dumps([kind, int(time_us), *place]).encode()).hexdigest()[:20]


def by_window(alerts: Iterable[Alert]) -> list[list[Alert]]:
    """Alerts in the order in which they were raised, cut before each jump in time."""
    windows: list[list[Alert]] = [[]]
    for alert in alerts:
        if alert.kind is AlertKind.TIME_JUMPED:
            windows.append([])
        windows[-1].append(alert)
    return windows


def in_order(alerts: Iterable[Alert]) -> list[Alert]:
    """A replay's alerts, by time within each window. One that repeats an earlier window's id gets its own."""
    ordered: list[Alert] = []
    for number, window in enumerate(by_window(alerts)):
        taken = {alert.id for alert in ordered}
        window.sort(key=lambda alert: (alert.kind is not AlertKind.TIME_JUMPED, alert.detected_at))
        ordered += [alert.shifted(number) if alert.id in taken else alert for alert in window]
    return ordered
