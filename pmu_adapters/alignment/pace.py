"""How a live source keeps up, by the host's clock."""

import math

CATCHING_UP_GAIN = 0.25  # seconds gained on the host's clock...
CATCHING_UP_SECONDS = 2.0  # ...within so many, mark a source that is sending a backlog
LONGEST_STEP = 0.1
SMOOTHING = 0.1


class Stopwatch:
    """A clock that counts only time in which we were listening: a stall of this process is not a silence of its
    sources.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self.host: float | None = None  # the host's clock; None when reading files

    def advance(self, now: float | None) -> None:
        if now is not None and self.host is not None:
            self.seconds += min(max(now - self.host, 0), LONGEST_STEP)
        self.host = now


class Pace:
    """A live source's silence, lag and clock offset, by the host's clock."""

    def __init__(self, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self._heard = self._gained = self._undecodable = -math.inf
        self._lag = math.inf
        self.clock_offset: float | None = None  # its timestamps less the host's clock, in seconds

    @property
    def silence(self) -> float:
        return self._stopwatch.seconds - self._heard

    @property
    def byte_silence(self) -> float:
        """Since anything came, be it no frame."""
        return min(self.silence, self._stopwatch.seconds - self._undecodable)

    @property
    def catching_up(self) -> bool:
        return self._stopwatch.seconds - self._gained < CATCHING_UP_SECONDS

    def note_frame(self, time_us: int) -> None:
        self._heard = self._stopwatch.seconds
        lag = self._heard - time_us / 1e6
        if lag < self._lag - CATCHING_UP_GAIN:
            self._gained, self._lag = self._heard, lag
        self._lag = max(self._lag, lag)
        if self._stopwatch.host is not None:
            offset = time_us / 1e6 - self._stopwatch.host
            if self.clock_offset is not None and abs(offset - self.clock_offset) < CATCHING_UP_GAIN:
                offset = self.clock_offset + SMOOTHING * (offset - self.clock_offset)
            self.clock_offset = offset

    def note_undecodable(self) -> None:
        self._undecodable = self._stopwatch.seconds

    def note_paused(self) -> None:
        """We are not reading it, so it is neither silent nor slow."""
        self._heard = self._gained = self._stopwatch.seconds
