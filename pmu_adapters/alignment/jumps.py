"""A change of time that all sources make, and the evidence for one that goes back."""

from collections import deque
from dataclasses import dataclass

from pmu_adapters.alignment.columns import Frame
from pmu_adapters.alignment.slots import SECOND

AGREED_SECONDS = 5  # on another time, before the window follows the sources there
AGREED_US = AGREED_SECONDS * SECOND
RESEND_SECONDS = 30  # a source that will be back at the window's edge so soon is sending its backlog again
LONGEST_US, LARGEST_BYTES = 600 * SECOND, 64 << 20  # of an earlier run


@dataclass(frozen=True)
class Jump:
    """The window has ended after `from_us`, and a new one begins at `to_us`."""

    from_us: int
    to_us: int
    shift_us: int  # the new window's


class EarlierRun:
    """A source's unbroken run of frames from well before the window's edge, held in case time has gone back."""

    def __init__(self, first: Frame, left_us: float) -> None:
        self.frames = deque([first])
        self.left_us = left_us  # where the window stood when the source left it
        self._first_us, self._began = first.time_us, first.arrived

    @property
    def start_us(self) -> int:
        return self.frames[0].time_us

    @property
    def end_us(self) -> int:
        return self.frames[-1].time_us

    @property
    def is_long(self) -> bool:
        return self.end_us - self.start_us >= AGREED_US

    @property
    def is_full(self) -> bool:
        span_us, size = self.end_us - self.start_us, len(self.frames) * self.frames[0].values.nbytes
        return span_us >= LONGEST_US or (span_us >= 2 * AGREED_US and size >= LARGEST_BYTES)

    def trim(self) -> int:
        """Drops its oldest frames until it has room, and returns how many."""
        count = len(self.frames)
        while self.is_full:
            self.frames.popleft()
        return count - len(self.frames)

    def overlaps(self, other: "EarlierRun") -> bool:
        return max(self.start_us, other.start_us) <= min(self.end_us, other.end_us)

    def has_lasted(self, now: float, catching_up: bool) -> bool:
        """Whether a live source has stayed at this time, and is not about to reach the window again."""
        age = now - self._began
        resending = catching_up and (self.left_us - self.end_us) * age < RESEND_SECONDS * (self.end_us - self._first_us)
        return self.is_long and age >= AGREED_SECONDS and not resending
