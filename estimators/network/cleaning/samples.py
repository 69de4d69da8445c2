"""Cleaned frames, and the robust averages used on them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complexes, Floats, Ints


class Quality(IntEnum):
    GOOD = 0
    MISSING = 1  # or a spike
    DEAD = 2
    FROZEN = 3


@dataclass(frozen=True, eq=False)
class Samples:
    """One row a frame and one column a channel. What is not GOOD has been filled in."""

    time_us: Ints
    values: Complexes
    quality: Ints
    age: Ints  # frames since the channel was last GOOD
    change: Floats  # squared, from the frame before; NaN where either was not measured

    def __len__(self) -> int:
        return len(self.time_us)

    def first(self, count: int) -> "Samples":
        return Samples(*(array[:count] for array in vars(self).values()))


def middle_pair(values: Floats) -> tuple[Floats, Floats]:
    """The lower and the upper median of each row, leaving out NaN."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    count = (~np.isnan(values)).sum(axis=1)
    return ordered[rows, (count - 1) // 2], ordered[rows, count // 2]


def median(values: Floats) -> Floats:
    low, high = middle_pair(values)
    return (low + high) / 2


def power(values: NDArray[Any]) -> Floats:
    squared: Floats = values.real**2 + values.imag**2
    return squared
