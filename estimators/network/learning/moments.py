"""All that the fit needs of the past: the weighted mean and scatter of the block means."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.stored import Stored

MOST_KEPT, LEAST_KEPT = 40, 10  # blocks


class Moments(Stored):
    """A block weighs as many frames as it holds, so white noise adds one frame's variance for each block."""

    stored = ("frames", "blocks", "mean", "scatter", "presence")

    def __init__(self, channels: int) -> None:
        self.frames = 0.0
        self.blocks = 0.0  # degrees of freedom of the scatter
        self.mean: Complexes = np.zeros(channels, complex)
        self.scatter: Complexes = np.zeros((channels, channels), complex)
        self.presence: Floats = np.ones(channels)  # the share of each channel's samples that were really measured

    def add(self, means: Complexes, presence: Floats, length: int, forgetting: float) -> None:
        """Takes consecutive blocks of `length` frames each."""
        if not len(means):
            return
        decay = forgetting ** (length * np.arange(len(means), -1, -1))
        kept, weights = decay[0] * self.frames, decay[1:] * length
        self.blocks = decay[0] * self.blocks + decay[1:].sum() - (self.frames == 0)
        self.frames = kept + weights.sum()
        mean = (kept * self.mean + weights @ means) / self.frames
        spread = (np.vstack([self.mean, means]) - mean) * np.sqrt(np.append(kept, weights))[:, None]
        self.scatter = decay[0] * self.scatter + spread.T @ spread.conj()
        self.mean = mean
        self.presence = (kept * self.presence + weights @ presence) / self.frames


class Blocks(Stored):
    """Block means and their moments.

    Blocks start one frame long, so that there is an estimate early, and are merged in pairs until they reach
    `full_length`. The newest are kept out of the sums, so that they can be taken back.
    """

    stored = ("length", "means", "presence", "summed")

    def __init__(self, channels: int, forgetting: float) -> None:
        self.forgetting = forgetting
        self.length = 1
        self.means: Complexes = np.zeros((0, channels), complex)
        self.presence: Floats = np.zeros((0, channels))
        self.summed = Moments(channels)

    def add(self, mean: Complexes, presence: Floats, full_length: int) -> None:
        self.means, self.presence = np.vstack([self.means, mean]), np.vstack([self.presence, presence])
        if len(self.means) < MOST_KEPT:
            return
        if self.length < full_length:
            self.means = (self.means[::2] + self.means[1::2]) / 2
            self.presence = (self.presence[::2] + self.presence[1::2]) / 2
            self.length *= 2
        else:
            self.summed.add(self.means[:-LEAST_KEPT], self.presence[:-LEAST_KEPT], self.length, self.forgetting)
            self.keep(slice(-LEAST_KEPT, None))

    def moments(self) -> Moments:
        moments = self.summed.copy()
        moments.add(self.means, self.presence, self.length, self.forgetting)
        return moments

    def prefer_complete(self) -> None:
        """Before there is a fit to fill holes from, leaves out the blocks that have any, if enough remain."""
        complete = (self.presence == self.presence.max(axis=0)).all(axis=1)
        if complete.mean() >= 0.5:
            self.keep(complete)

    def keep(self, blocks: slice | Bools) -> None:
        self.means, self.presence = self.means[blocks], self.presence[blocks]

    def restart(self) -> None:
        self.summed = Moments(self.means.shape[1])
        self.keep(slice(0))
