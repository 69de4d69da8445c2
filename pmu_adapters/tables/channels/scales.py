"""What turns a column into volts line to neutral, amps, MW or Mvar, from its heading and its first values."""

import re
from typing import NamedTuple

import numpy as np

from pmu_adapters.tables.channels.units import UNITS, is_line_to_line, units_within
from pmu_adapters.tables.table import Floats, Heading
from pmu_adapters.tally import Tally

# No grid runs above 1,200 kV, and no conductor carries 200 kA for long.
_MOST_KILOVOLTS, _MOST_KILOAMPS = 2000, 200
_VOLTAGE = re.compile(r"(?<![a-z])(?:[vu](?:[abcrypnm]|ph[am]?)?|volt[a-z]*)(?![a-z])", re.I)
_CURRENT = re.compile(r"(?<![a-z])(?:i(?:[abcrypm]|ph[am]?)?|curr[a-z]*)(?![a-z])", re.I)


class Scale(NamedTuple):
    """A column's conversion, as three factors.

    They are kept apart because a site file's own keys can take the place of the last two.
    """

    stated: float = 1.0  # for a unit at the end of the heading, in a row of units, or in `[[table]]`
    inferred: float = 1.0  # for a unit elsewhere in the heading, or one that the values contradict
    connection: float = 1.0  # for a line-to-line mark

    @property
    def factor(self) -> float:
        return self.stated * self.inferred * self.connection


def unit_of(heading: Heading, *quantities: str) -> str:
    """The unit that a heading states, or else the last one within its name that measures one of these."""
    within = (unit for unit in reversed(units_within(heading.name)) if UNITS[unit].quantity in quantities)
    return heading.unit or next(within, "")


def magnitude_scale(heading: Heading, given: str, sample: Floats, tally: Tally) -> Scale:
    """`given` is the unit from `[[table]]`, which is always believed."""
    stated = given or heading.unit
    unit = stated or unit_of(heading, "magnitude")
    says_voltage, says_current = (bool(words.search(heading.name)) for words in (_VOLTAGE, _CURRENT))
    in_amps = unit.startswith(("a", "ka", "kiloa"))
    if not stated and says_voltage != says_current and in_amps != says_current:
        unit, in_amps = "", says_current  # the kV in a current's name is its line's
    factor = _factor(unit, "magnitude")
    known = abs(sample[np.isfinite(sample) & (sample > 0)])
    if factor > 1 and not given and len(known) and np.median(known) > (_MOST_KILOAMPS if in_amps else _MOST_KILOVOLTS):
        factor = 1.0
        label, meant = ("kA", "amps") if in_amps else ("kV", "volts")
        tally.warn_once(
            "kilo", f"the values of {heading.name!r} are too large for {label}, so they are read as {meant}"
        )
    is_current = in_amps or (not unit and says_current and not says_voltage)
    connection = 3**-0.5 if not is_current and is_line_to_line(heading.written) else 1.0
    return Scale(_factor(stated, "magnitude"), factor / _factor(stated, "magnitude"), connection)


def power_scale(heading: Heading) -> Scale:
    stated = _factor(heading.unit, "power")
    return Scale(stated, _factor(unit_of(heading, "power"), "power") / stated)


def _factor(unit: str, quantity: str) -> float:
    return UNITS[unit].factor if UNITS[unit].quantity == quantity else 1.0
