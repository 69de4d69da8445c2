"""The last few seconds of cleaned frames."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complexes, Floats, Ints
from estimators.network.cleaning.samples import Quality, Samples
from estimators.stored import Stored


@dataclass(frozen=True, eq=False)
class Window:
    values: Complexes
    quality: Ints

    def __len__(self) -> int:
        return len(self.values)

    @property
    def mean(self) -> Complexes:
        mean: Complexes = self.values.mean(axis=0, dtype=complex)
        return mean

    @property
    def presence(self) -> Floats:
        presence: Floats = (self.quality == Quality.GOOD).mean(axis=0)
        return presence

    @property
    def slope(self) -> Complexes:
        """The change in each channel from one frame to the next."""
        slope: Complexes = (self.values[-1] - self.values[0]) / max(len(self) - 1, 1)
        return slope

    def unfilled(self, absent: Complexes) -> "Window":
        """With each hole at the mean of its channel's measured samples, or at `absent` if there are none."""
        good = self.quality == Quality.GOOD
        count = good.sum(axis=0)
        mean = np.where(count > 0, (self.values * good).sum(axis=0, dtype=complex) / np.maximum(count, 1), absent)
        return Window(np.where(good, self.values, mean), self.quality)


class History(Stored):
    """Frames are numbered from the first that was ever taken."""

    stored = ("end", "time_us", "values", "quality")

    def __init__(self, channels: int) -> None:
        self.end = 0
        self.time_us: Ints = np.zeros(0, np.int64)
        self.values: Complexes = np.zeros((0, channels), np.complex64)
        self.quality: Ints = np.zeros((0, channels), np.int8)

    @property
    def start(self) -> int:
        return self.end - len(self.values)

    def append(self, samples: Samples) -> None:
        self.end += len(samples)
        self.time_us = np.concatenate([self.time_us, samples.time_us])
        self.values = np.concatenate([self.values, samples.values])
        self.quality = np.concatenate([self.quality, samples.quality])

    def replace(self, samples: Samples) -> None:
        """Keeps nothing but these, which stand for the newest frames."""
        self.time_us, self.values, self.quality = samples.time_us, samples.values, samples.quality

    def trim(self, keep: int) -> None:
        self.time_us, self.values, self.quality = self.time_us[-keep:], self.values[-keep:], self.quality[-keep:]

    def window(self, first: int, end: int) -> Window:
        rows = slice(max(first - self.start, 0), end - self.start)
        return Window(self.values[rows], self.quality[rows])

    def time_of(self, frame: int) -> int:
        return int(self.time_us[frame - self.start])
