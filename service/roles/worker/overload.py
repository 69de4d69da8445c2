"""Tells overload from a backlog."""

MOST_DEBT_SECONDS = 1.0


class Overload:
    """Frames wait in both. But a backlog is worked off faster than real time, and gets every refit."""

    def __init__(self) -> None:
        self._debt = 0.0  # seconds lost to real time, since frames last came without waiting
        self._last: tuple[float, int] | None = None

    def must_shed(self, now: float, arrived_at: float, time_us: int) -> bool:
        """Asked before each turn, with when its newest frame arrived and that frame's own time."""
        if self._last:
            then, then_us = self._last
            lost = (now - then) - (time_us - then_us) / 1e6
            self._debt = max(0.0, min(self._debt + lost, now - arrived_at))
        self._last = now, time_us
        return self._debt > MOST_DEBT_SECONDS
