"""The stability margin over time."""

from collections import deque
from statistics import linear_regression

from service.documents.base import Document, Time, iso_time
from service.store.margins import MOST_MARGINS, MarginLog

SPACING_US = 2_000_000
SLOPE_US = 300_000_000
FEWEST_FOR_A_SLOPE = 5


class TrendPoint(Document):
    """The stability margin at one time."""

    time: Time
    """That of the Jacobian."""
    min_singular_value: float
    """Its smallest singular value."""


class Trend:
    """The stability margin's recent values, and their slope."""

    def __init__(self, log: MarginLog) -> None:
        self._log = log
        self._points: deque[tuple[int, TrendPoint]] = deque(maxlen=MOST_MARGINS)
        self._saved_us: int | None = None  # None until the log has been read

    async def restore(self) -> None:
        """Goes on from the log. Only the first call that succeeds reads it."""
        if self._saved_us is None:
            margins = await self._log.read()
            for margin in margins:
                self.add(*margin)
            self._saved_us = margins[-1][0] if margins else 0

    async def save(self) -> None:
        for time_us, point in self._points.copy():  # another thread may be adding to it
            if time_us > (self._saved_us or 0):
                await self._log.add((time_us, point.min_singular_value))
                self._saved_us = time_us

    def add(self, time_us: int, smallest: float) -> None:
        if self._points and time_us < self._points[-1][0] - SPACING_US:  # time has jumped back
            self._points.clear()
            self._saved_us = 0
        if not self._points or time_us - self._points[-1][0] >= SPACING_US:
            self._points.append((time_us, TrendPoint(time=iso_time(time_us), min_singular_value=smallest)))

    @property
    def points(self) -> list[TrendPoint]:
        return [point for _, point in self._points.copy()]

    @property
    def per_minute(self) -> float | None:
        """The slope of the straight line through the last five minutes."""
        points = self._points.copy()
        ages = [(points[-1][0] - time_us, point.min_singular_value) for time_us, point in points]
        recent = [(-age_us / 60e6, value) for age_us, value in ages if age_us <= SLOPE_US]
        if len(recent) < FEWEST_FOR_A_SLOPE:
            return None
        minutes, values = zip(*recent)
        return linear_regression(minutes, values).slope
