"""Finds the currents that are the two ends of one line."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Floats
from service.site.draft.stations import Reading, Station, typical

MOST_COMPARED = 2000  # currents that names do not pair, each of which is compared with every other
_LOSSES = 0.1  # at most, as a share of a line's apparent power
_LEAST_CORRELATION = 0.9
_FEWEST_FRAMES = 20


@dataclass(frozen=True, eq=False)
class End:
    station: Station
    current: Reading

    @cached_property
    def watts(self) -> Floats:
        return (self.station.voltage.values * self.current.values.conj()).real

    @cached_property
    def power(self) -> complex:
        return typical(self.station.voltage.values * self.current.values.conj())


def pair_ends(ends: Sequence[End], may_join: Callable[[Station, Station], bool]) -> list[tuple[End, End]]:
    """The power that goes in at one end must come out at the other. Besides, the two must have a name that no third
    has, or else rise and fall together."""
    idle = 0.01 * float(np.median([abs(end.power) for end in ends] or [0]))

    def fit(one: End, other: End) -> bool:
        lost = abs((one.power + other.power).real)
        balanced = lost <= _LOSSES * max(abs(one.power), abs(other.power)) + idle
        return balanced and one.station is not other.station and may_join(one.station, other.station)

    namesakes = defaultdict(list)
    for end in ends:
        namesakes[end.current.label].append(end)
    pairs = [(group[0], group[1]) for group in namesakes.values() if len(group) == 2 and fit(*group)]
    paired = {end for pair in pairs for end in pair}
    rest = [end for end in ends if end not in paired]
    for one, other in _moving_together(rest) if len(rest) <= MOST_COMPARED else ():
        if one not in paired and other not in paired and fit(one, other):
            pairs.append((one, other))
            paired |= {one, other}
    return pairs


def _moving_together(ends: Sequence[End]) -> Iterator[tuple[End, End]]:
    """The pairs whose swings mirror each other, those with the smallest difference first."""
    if not ends:
        return
    watts = np.array([end.watts for end in ends], float)
    known = ~np.isnan(watts)
    swings = np.where(known, watts - np.array([[end.power.real] for end in ends]), 0)
    swings -= known * swings.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    products = swings @ swings.T
    energies = np.add.outer(products.diagonal(), products.diagonal())
    agreement = np.triu(-2 * products / np.maximum(energies, 1e-30), 1)
    agreement[known.sum(axis=1) < _FEWEST_FRAMES] = 0
    first, second = np.nonzero(agreement > _LEAST_CORRELATION)
    for index in np.argsort(-agreement[first, second], kind="stable"):
        yield ends[first[index]], ends[second[index]]
