"""The fraction of a second in a column of its own, such as FRACSEC beside SOC."""

from typing import NamedTuple

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.table import Floats
from pmu_adapters.tables.timing.rate import USUAL_RATES
from pmu_adapters.tables.timing.stamps import SECOND_US

_NAMED_BASES = {
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 10**3),
    **dict.fromkeys(("us", "usec", "micros", "microsecond", "microseconds"), 10**6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond", "nanoseconds"), 10**9),
}
FRACTION_NAMES = ("fracsec", "fracsecs", "fracsecond", "fractionofsecond", "fraction", "frac", "fos", *_NAMED_BASES)
_FRACSEC_SPAN = 2**24  # the byte above holds the clock's flags
_USUAL_BASES = (10**6, _FRACSEC_SPAN, 10**3, 10**9, 10**7)


class Fraction(NamedTuple):
    """A column that holds the fraction of a second."""

    column: int
    base: float  # counts in a second

    def microseconds(self, counts: Floats) -> Floats:
        return _without_flags(counts, self.base <= _FRACSEC_SPAN) * SECOND_US / self.base


def _without_flags(counts: Floats, has_flags: bool) -> Floats:
    with np.errstate(invalid="ignore"):
        return counts % _FRACSEC_SPAN if has_flags else counts


def find_time_base(label: str, seconds: Floats, counts: Floats) -> float:
    """From the column's name or unit, or else from where the count starts again, or else from its steps."""
    if label in _NAMED_BASES:
        return _NAMED_BASES[label]
    known = np.isfinite(seconds) & np.isfinite(counts)
    if not known.any() or counts[known].max() < 1:
        return 1
    seconds, counts = np.unique(np.c_[seconds, counts][known], axis=0).T
    within = np.diff(seconds) == 0
    if within.any():
        counts = _without_flags(counts, bool(np.median(np.diff(counts)[within]) < _FRACSEC_SPAN / 5))
        steps = np.diff(counts)[within]
        step = steps[abs(steps / np.quantile(steps, 0.4, method="higher") - 1) < 0.5].mean()
        possible = [base for base in _USUAL_BASES if base > counts.max()]
        if (turns := np.diff(seconds) == 1).any():
            least = float((step - np.diff(counts)[turns]).max())  # too small if frames are missing there
            near = (base for base in possible if least - step / 2 < base < min(least + 4 * step, 1.5 * least))
            return next(near, round(least))
        for base in possible:
            if abs(USUAL_RATES * step / base - 1).min() < 0.005:
                return base
    raise InputError("the fraction of a second has no clear unit; set time_base in [[table]] to its counts in a second")
