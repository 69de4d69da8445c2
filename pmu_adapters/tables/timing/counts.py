"""Times that are numbers: a count of some unit from some origin."""

from typing import NamedTuple

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.units import UNITS
from pmu_adapters.tables.table import Floats
from pmu_adapters.tables.timing.stamps import DAY_US, SECOND_US

_EARLIEST_US = 1e8 * SECOND_US  # 1973; a smaller count runs from the start of the recording
_UNIX_EPOCH_SERIAL = 25_569
_UNIX_EPOCH_TICKS = 621_355_968e9
_LONGEST_SERIAL_STEP = 5e-4  # 43 s as days, and 2,000 frames a second as seconds


class Count(NamedTuple):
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
