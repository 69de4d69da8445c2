"""Whether angles that state no unit are degrees or radians."""

import math
from collections.abc import Sequence

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.table import Floats, Heading
from pmu_adapters.tally import Tally

TURN = 2 * math.pi


def guess_angle_unit(angles: Floats, headings: Sequence[Heading], tally: Tally) -> str:
    """From the first rows of the columns in question. Raises InputError if they could be either."""
    largest = np.abs(angles[np.isfinite(angles)]).max(initial=0)
    if not 0 < largest <= TURN + 0.01:
        return "deg"
    if _wraps(angles) or _has_three_phases(angles):
        tally.warn("the angles state no unit and behave as radians, so they are read as such; see angle_unit")
        return "rad"
    doubt = f"the angles, such as {headings[0].name!r}, state no unit and stay within ±2π"
    if all(heading.name.endswith(".ang") for heading in headings):  # the plain layout, which is in degrees
        tally.warn(f'{doubt}; they are read as degrees, unless [[table]] sets angle_unit = "rad"')
        return "deg"
    raise InputError(f'{doubt}; set angle_unit = "deg" or "rad" in [[table]]')


def _wraps(angles: Floats) -> bool:
    return bool((abs(abs(np.diff(angles, axis=0)) - TURN) < 0.3).any())


def _has_three_phases(angles: Floats) -> bool:
    apart = abs((np.diff(angles, axis=1) + math.pi) % TURN - math.pi)
    by_a_third = (abs(apart - TURN / 3) < 0.15).mean(axis=0) > 0.5
    return bool((by_a_third[1:] & by_a_third[:-1]).any())
