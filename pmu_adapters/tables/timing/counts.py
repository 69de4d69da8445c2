"""Times that are numbers: a count of some unit from some origin, which may wrap at 32 bits."""

from typing import NamedTuple

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.units import UNITS
from pmu_adapters.tables.table import Floats
from pmu_adapters.tables.timing.stamps import DAY_US, SECOND_US
from pmu_adapters.tally import Tally

_EARLIEST_US = 1e8 * SECOND_US  # 1973; a smaller count runs from the start of the recording
_UNIX_EPOCH_SERIAL = 25_569
_UNIX_EPOCH_TICKS = 621_355_968e9
_LONGEST_SERIAL_STEP = 5e-4  # 43 s as days, and 2,000 frames a second as seconds
_SPAN = 2.0**32


class Count(NamedTuple):
    """The unit and the origin of a time that is a number."""

    microseconds: float  # in one unit
    epoch: float = 0  # the count at the Unix epoch
    has_date: bool = True
    is_local: bool = False


def named_count(name: str, sample: Floats) -> Count:
    """For one of `TIME_FORMATS`, or a unit of time."""
    typical = _typical(sample)
    if name == "serial":  # a spreadsheet's days
        return Count(DAY_US, _UNIX_EPOCH_SERIAL, True, True) if typical > 2 else Count(DAY_US, 0, False, True)
    if name == "ticks":  # .NET's tenths of a microsecond since the year 1
        return Count(0.1, _UNIX_EPOCH_TICKS)
    return Count(UNITS[name].factor, has_date=typical * UNITS[name].factor >= _EARLIEST_US)


def guess_count(sample: Floats, beside_a_date: bool) -> Count:
    """The size of a time since the epoch shows its unit. For a small one, the step from row to row does."""
    typical = _typical(sample)
    if _UNIX_EPOCH_TICKS < typical < 6.6e17:  # as nanoseconds, 1990
        return named_count("ticks", sample)
    for name in ("s", "ms", "us", "ns"):
        if 1 <= typical * UNITS[name].factor / _EARLIEST_US < 43:
            return named_count(name, sample)
    with np.errstate(over="ignore"):
        steps = np.diff(np.unique(sample))
    step = _typical(steps)
    if step < _LONGEST_SERIAL_STEP and (_UNIX_EPOCH_SERIAL < typical < 80_000 or (typical < 1 and beside_a_date)):
        return named_count("serial", sample)
    if typical * SECOND_US < _EARLIEST_US and (not len(steps) or _LONGEST_SERIAL_STEP <= step < 1):
        return named_count("s", sample)
    raise InputError(
        f"the times, such as {typical:.15g}, state no unit; set time_format in [[table]] to "
        '"s", "ms", "us", "ns" or "serial", or set time to the right column'
    )


def _typical(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0


class Rollover:
    """An unwrapper of time stamps of 32 bits, which as microseconds start again after 71 minutes.

    Unless the stamps are known to have 32 bits, a long gap is not taken for a wrap.
    """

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
