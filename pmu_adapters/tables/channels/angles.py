"""Whether angles are degrees or radians, by their values."""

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
    ambiguity = f"the angles, such as {headings[0].name!r}, state no unit and stay within ±2π"
    if all(heading.name.endswith(".ang") for heading in headings):  # the plain layout, which is in degrees
        tally.warn(f'{ambiguity}; they are read as degrees, unless [[table]] sets angle_unit = "rad"')
        return "deg"
    raise InputError(f'{ambiguity}; set angle_unit = "deg" or "rad" in [[table]]')


def believe_angle_unit(label: str, angles: Floats, headings: Sequence[Heading], tally: Tally) -> str:
    """The unit of columns that are labelled "deg" or "rad": the other one, if their first rows show it."""
    known = angles[np.isfinite(angles)]
    if not len(known):
        return label
    such = f"the angles, such as {headings[0].name!r},"
    if label == "deg":
        in_one_turn = abs(known).max() <= TURN + 0.01 and np.ptp(known) <= TURN + 0.01
        if not (in_one_turn and (_wraps(angles) or _has_three_phases(angles))):
            return "deg"
        tally.warn(f"{such} are labelled degrees and behave as radians, so they are read as radians; see angle_unit")
        return "rad"
    if not TURN + 0.01 < abs(known).max() <= 360.01 or _are_unwrapped_phases(angles):
        return "rad"
    # Radians that were unwrapped also pass 2π, but they begin within it and never jump.
    firsts = angles[np.isfinite(angles).argmax(axis=0), np.arange(angles.shape[1])]
    if (abs(firsts) > TURN + 0.01).any() or _wraps(np.radians(angles)):
        tally.warn(f"{such} are labelled radians and go far beyond 2π, so they are read as degrees; see angle_unit")
        return "deg"
    tally.warn(f"{such} drift beyond 2π and are read as radians, as labelled; if they are degrees, set angle_unit")
    return "rad"


def _wraps(angles: Floats) -> bool:
    return bool((abs(abs(np.diff(angles, axis=0)) - TURN) < 0.3).any())


def _are_unwrapped_phases(angles: Floats) -> bool:
    return _has_three_phases(angles) and not _has_three_phases(np.radians(angles))


def _has_three_phases(angles: Floats) -> bool:
    apart = abs((np.diff(angles, axis=1) + math.pi) % TURN - math.pi)
    by_a_third = (abs(apart - TURN / 3) < 0.15).mean(axis=0) > 0.5
    return bool((by_a_third[1:] & by_a_third[:-1]).any())
