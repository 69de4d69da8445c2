"""The part of a recording that is replayed, and the frames after which a snapshot is taken."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np

from estimators.metering import Frames
from service.documents.alerts import Alert
from service.documents.base import iso_time, microseconds, parse_time_us
from service.errors import UsageError

HistoryEntry = datetime | str | float  # a time, which is UTC unless it has a zone, or seconds after the first frame
Runs = Iterable[tuple[Frames, list[Alert]]]  # frames, and the alerts about their sources

LONGEST_SECONDS = 1e9  # a larger number is a Unix time, or a mistake


def parse_moment(moment: HistoryEntry) -> datetime | float:
    if isinstance(moment, datetime):
        return moment
    with suppress(TypeError, ValueError):
        if 0 <= float(moment) < LONGEST_SECONDS:
            return float(moment)
    with suppress(ValueError):
        if not str(moment).replace(".", "").isdigit():
            return datetime.fromisoformat(str(moment).strip())
    raise UsageError(f"{moment!r} is neither a time such as 2026-01-01T12:00:00Z nor seconds after the first frame")


def moment_us(moment: datetime | float, first_us: int) -> int:
    return microseconds(moment) if isinstance(moment, datetime) else first_us + round(moment * 1e6)


@dataclass(frozen=True)
class Span:
    """The part of a recording from the first frame at or after `start`, to the last before any that is later than
    `until`.
    """

    start: datetime | float | None = None
    until: datetime | float | None = None

    @classmethod
    def parsed(cls, start: HistoryEntry | None, until: HistoryEntry | None) -> Self:
        return cls(*(None if moment is None else parse_moment(moment) for moment in (start, until)))

    def of(self, runs: Runs) -> Runs:
        """Reads no further than it must. Raises a UsageError if there are frames, and none is in the span."""
        first_us = newest_us = None
        start_us, until_us, begun = -math.inf, math.inf, False
        for frames, alerts in runs:
            if first_us is None and len(frames):
                first_us = int(frames.time_us[0])
                start_us, until_us = self._bounds(first_us)
            newest_us = int(frames.time_us[-1]) if len(frames) else newest_us
            head, tail = np.searchsorted(frames.time_us, start_us), np.searchsorted(frames.time_us, until_us, "right")
            part, ended = frames[int(head) : int(tail)], tail < len(frames)
            yield part, [alert for alert in alerts if start_us <= _detected_us(alert) <= until_us]
            if len(part):
                start_us, begun = -math.inf, True  # so that a later jump back in time is followed
            if ended:
                break
        if first_us is not None and newest_us is not None and not begun:
            extent = f"begin at {iso_time(first_us)}" + ("" if ended else f" and end at {iso_time(newest_us)}")
            raise UsageError(f"no frame lies in the time that was asked for; the recordings {extent}")

    def _bounds(self, first_us: int) -> tuple[float, float]:
        start_us = -math.inf if self.start is None else moment_us(self.start, first_us)
        until_us = math.inf if self.until is None else moment_us(self.until, first_us)
        if until_us < start_us:
            raise UsageError(f"the end, {iso_time(int(until_us))}, is before the start, {iso_time(int(start_us))}")
        return start_us, until_us


def _detected_us(alert: Alert) -> int:
    return parse_time_us(alert.detected_at)


class Ticks:
    """The schedule of a replay's snapshots.

    A snapshot is due on the first frame at or after each multiple of `seconds`; with None, never.
    """

    def __init__(self, seconds: float | None) -> None:
        if seconds is not None and not 0 < seconds < LONGEST_SECONDS:
            raise UsageError(f"every {seconds:g} s: the time between two estimates must be above 0 and below 1e9 s")
        self._step_us = None if seconds is None else max(round(seconds * 1e6), 1)
        self._tick: int | None = None

    def cut(self, frames: Frames) -> Iterator[tuple[Frames, bool]]:
        """The frames in pieces, each with whether a snapshot is due after it."""
        head = 0
        if self._step_us:
            ticks = frames.time_us // self._step_us
            before, self._tick = ticks[0] if self._tick is None else self._tick, int(ticks[-1])
            for due in np.flatnonzero(np.diff(ticks, prepend=before)).tolist():
                yield frames[head : due + 1], True
                head = due + 1
        if head < len(frames):
            yield frames[head:], False
