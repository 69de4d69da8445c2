"""Copies the frames around each alert out of the window, before they leave it."""

from collections.abc import Iterable

from service.documents.alerts import Alert
from service.documents.base import parse_time_us
from service.store.areas import AreaStore
from service.store.history import TraceLog
from service.store.history.series import SECOND_US

BEFORE_US, AFTER_US = 5 * SECOND_US, 3 * SECOND_US  # around the start of the second that holds the onset


class Tracer:
    """A writer of the traces around an area's alerts.

    Saves a trace at once, in case no more frames come, and again when it is whole.
    """

    def __init__(self, stored: AreaStore, traces: TraceLog) -> None:
        self._stored, self._traces = stored, traces
        self._growing: dict[tuple[int, int], list[str]] = {}  # the alerts' ids, by their second and its shift
        self._unsaved: set[tuple[int, int]] = set()

    def follow(self, alerts: Iterable[Alert], shift_us: int) -> None:
        for alert in alerts:
            second = parse_time_us(alert.time) // SECOND_US * SECOND_US, shift_us
            self._growing.setdefault(second, []).append(alert.id)
            self._unsaved.add(second)

    async def save(self, position_us: int) -> None:
        """Whatever is due, now that the window has reached a position. It is safe to repeat."""
        for second, alert_ids in list(self._growing.items()):
            middle_us, shift_us = sum(second), second[1]
            is_whole = position_us >= middle_us + AFTER_US
            if is_whole or second in self._unsaved:
                frames = await self._stored.window.between(middle_us - BEFORE_US, middle_us + AFTER_US, shift_us)
                if len(frames):
                    await self._traces.add(self._stored.tag, middle_us, alert_ids, frames, self._stored.columns)
                self._unsaved.discard(second)
            if is_whole:
                del self._growing[second]
