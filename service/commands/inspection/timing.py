"""How regular a stream's timestamps are, in fixed memory."""

import math
from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

OFF_SLOT = 0.1  # of a period
ARRIVALS_KEPT = 10_000


class Timing:
    """The running statistics of one stream's timestamps."""

    def __init__(self, rate: float, first_us: int) -> None:
        self.first_us = self.last_us = first_us
        self.frames = self.repeated = self.out_of_order = self.off_slot = 0
        self._rate = rate
        self._oldest_slot, self._newest_slot = math.inf, -math.inf
        self._offsets: deque[float] = deque(maxlen=ARRIVALS_KEPT)

    def add(self, time_us: NDArray[np.int64], arrived_at: float | None) -> None:
        places = time_us / 1e6 * self._rate
        slots = np.rint(places)
        newest = np.maximum.accumulate(np.append(self._newest_slot, slots))
        self.frames += len(slots)
        self.repeated += int((slots == newest[:-1]).sum())
        self.out_of_order += int((slots < newest[:-1]).sum())
        self.off_slot += int((abs(places - slots) > OFF_SLOT).sum())
        self._oldest_slot, self._newest_slot = min(self._oldest_slot, slots.min()), newest[-1]
        self.last_us = int(time_us[-1])
        if arrived_at is not None:
            self._offsets.append(self.last_us / 1e6 - arrived_at)

    @property
    def slots(self) -> int:
        return int(self._newest_slot - self._oldest_slot) + 1

    @property
    def missing(self) -> int:
        return max(self.slots - (self.frames - self.repeated), 0)

    @property
    def observed_rate(self) -> float | None:
        return round((self.frames - 1) * 1e6 / span, 3) if (span := self.last_us - self.first_us) > 0 else None

    @property
    def clock_offset(self) -> float | None:
        return round(max(self._offsets), 6) if self._offsets else None

    @property
    def lateness(self) -> float | None:
        return round(max(self._offsets) - median(self._offsets), 6) if self._offsets else None
