"""The instants at which a stream of a given rate reports."""

import math
from collections.abc import Iterable
from fractions import Fraction

SECOND = 1_000_000
FULL_RATE = 10  # frames a second; a source slower than this does not slow the others down
LOWEST_COMMON_RATE = 5


class Slots:
    """The reporting instants of one frame rate."""

    def __init__(self, rate: float) -> None:
        self.rate = Fraction(rate).limit_denominator(86_400)
        self.period_us = round(SECOND / self.rate)
        # Steps shorter than this are no jump in time.
        self.reach_us = max(5 * SECOND, 10 * self.period_us)
        self._count, self._cycle_us = self.rate.numerator, self.rate.denominator * SECOND

    def nearest(self, time_us: int) -> int:
        """Exact in integers, so that an instant is the same microsecond whatever the rate and the time base."""
        slot = (2 * time_us * self._count + self._cycle_us) // (2 * self._cycle_us)
        return (2 * slot * self._cycle_us + self._count) // (2 * self._count)


def common_slots(streams: Iterable[Slots]) -> Slots | None:
    """The instants that all full-rate streams share. None if there is no need to thin, or too little would be left."""
    rates = {slots.rate for slots in streams if slots.rate >= FULL_RATE}
    if len(rates) < 2 or any(rate.denominator > 1 for rate in rates):
        return None
    shared = math.gcd(*(rate.numerator for rate in rates))
    return Slots(shared) if shared >= LOWEST_COMMON_RATE else None
