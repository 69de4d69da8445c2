"""The stability margin over time."""

from collections import deque
from statistics import linear_regression

from estimators.stability import Stability
from service.documents.base import Document, Time, iso_time

SPACING_US = 2_000_000
MOST_POINTS = 900
SLOPE_US = 300_000_000
FEWEST_FOR_A_SLOPE = 5


class TrendPoint(Document):
    time: Time
    min_singular_value: float


class Trend:
    def __init__(self) -> None:
        self._points: deque[tuple[int, TrendPoint]] = deque(maxlen=MOST_POINTS)

    def add(self, margin: Stability) -> None:
        if not self._points or margin.time_us - self._points[-1][0] >= SPACING_US:
            point = TrendPoint(time=iso_time(margin.time_us), min_singular_value=margin.min_singular_value)
            self._points.append((margin.time_us, point))

    @property
    def points(self) -> list[TrendPoint]:
        return [point for _, point in self._points.copy()]  # another thread may be adding to it

    @property
    def per_minute(self) -> float | None:
        """The slope of the straight line through the last five minutes."""
        newest_us = self._points[-1][0] if self._points else 0
        recent = [(time_us - newest_us, point) for time_us, point in self._points if newest_us - time_us <= SLOPE_US]
        if len(recent) < FEWEST_FOR_A_SLOPE:
            return None
        minutes, values = zip(*((time_us / 60e6, point.min_singular_value) for time_us, point in recent))
        return linear_regression(minutes, values).slope
