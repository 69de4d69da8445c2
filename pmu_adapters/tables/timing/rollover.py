"""Time stamps of 32 bits, which start again from nought: as microseconds, after 71 minutes."""

import numpy as np

from pmu_adapters.tables.table import Floats
from pmu_adapters.tally import Tally

_SPAN = 2.0**32


class Rollover:
    """Counts on across each wrap. Unless the stamps are known to have 32 bits, a long gap is not taken for one."""

    def __init__(self, tally: Tally, has_32_bits: bool = False) -> None:
        self._tally = tally
        self._least_fall = _SPAN * (0.5 if has_32_bits else 0.9)
        self._latest: float | None = None
        self._wraps = 0

    def unwrap(self, stamps: Floats) -> Floats:
        known = np.isfinite(stamps)
        if not known.any():
            return stamps
        written = stamps[known]
        steps = np.diff(written, prepend=written[0] if self._latest is None else self._latest)
        jumps = (abs(steps) > self._least_fall) & (abs(steps) <= _SPAN) & (written < _SPAN)
        wraps = self._wraps - np.cumsum(np.sign(steps) * jumps)
        if jumps.any():
            self._tally.warn("the time stamps start again after 32 bits, and are counted on from there")
        self._latest, self._wraps = written[-1], wraps[-1]
        stamps = stamps.copy()
        stamps[known] += wraps * _SPAN
        return stamps
