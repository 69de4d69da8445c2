"""Finds the currents that are the two ends of one line."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from estimators.arrays import Floats
from service.site.draft.stations import Reading, Station, stretch_means, typical

MOST_COMPARED = 2000  # currents that names do not pair, each of which is compared with every other
_LOSSES = 0.1  # at most, as a share of a line's apparent power
_LEAST_MIRRORING = 0.9


@dataclass(frozen=True, eq=False)
class End:
    """A current that may be one end of a line, with its station."""

    station: Station
    current: Reading

    @cached_property
    def watts(self) -> Floats:
        return (self.station.voltage.values * self.current.values.conj()).real

    @cached_property
    def power(self) -> complex:
        return typical(self.station.voltage.values * self.current.values.conj())


Line = tuple[End, End]
Joined = Callable[[Station, Station], bool]


def pair_ends(ends: Sequence[End], joined: Joined | None) -> list[Line]:
    """The power that goes in at one end must come out at the other. Besides, the two must have a name that no third
    has, or rise and fall together, or be the best fit between stations that are known to be joined."""
    idle = 0.01 * float(np.median([abs(end.power) for end in ends] or [0]))

    def fit(one: End, other: End) -> bool:
        lost = abs((one.power + other.power).real)
        balanced = lost <= _LOSSES * max(abs(one.power), abs(other.power)) + idle
        return balanced and one.station is not other.station and (not joined or joined(one.station, other.station))

    namesakes = defaultdict(list)
    for end in ends:
        namesakes[end.current.label].append(end)
    lines = [(group[0], group[1]) for group in namesakes.values() if len(group) == 2 and fit(*group)]
    paired = set(chain.from_iterable(lines))
    rest = [end for end in ends if end not in paired]
    for one, other in _likely_pairs(rest, -1 if joined else _LEAST_MIRRORING) if 0 < len(rest) <= MOST_COMPARED else ():
        if one not in paired and other not in paired and fit(one, other):
            lines.append((one, other))
            paired |= {one, other}
    return lines


def _likely_pairs(ends: Sequence[End], least_mirroring: float) -> Iterator[Line]:
    """The likeliest first."""
    powers = np.array([end.power for end in ends])
    sizes = np.maximum.outer(abs(powers), abs(powers)) + 1e-30
    lost = abs(np.add.outer(powers.real, powers.real)) / sizes
    mirroring = _mirroring(np.array([end.watts - end.power.real for end in ends], float))
    first, second = np.nonzero(np.triu((mirroring >= least_mirroring) & (lost <= _LOSSES), 1))
    for index in np.argsort((lost / _LOSSES - mirroring)[first, second], kind="stable"):
        yield ends[first[index]], ends[second[index]]


def _mirroring(swings: Floats) -> Floats:
    """For each two rows, from 1 if one is the other's negative to -1 if they are equal. 0 with too few frames."""
    means = stretch_means(np.nan_to_num(swings))
    if not means.size:
        return np.zeros((len(swings), len(swings)))
    means -= means.mean(axis=1, keepdims=True)
    products = means @ means.T
    return np.asarray(-2 * products / (np.add.outer(products.diagonal(), products.diagonal()) + 1e-30))
