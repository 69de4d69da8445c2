"""Each channel's noise, learned from the residuals of blocks, which show what frame differences hide."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.stored import Stored

FIRST_GUESS = 2e-4**2
LEAST = 3e-8**2  # the rounding of a 32-bit float
SMALL_CURRENT = 0.05  # of the typical one. Below it, a channel's noise no longer shrinks with its reading.
OUTGROWN = 2.0
POOL_BLOCKS = 4.0  # a channel is taken to be like its peers until it has given this much evidence
SIGNAL_CORRELATION = 0.85  # loads drift over some ten blocks
CORRELATION_SAMPLES = 100
LEAST_PRESENCE = 1e-3


class Noise(Stored):
    """Variances of a block mean, times the block's length; for white noise that is a frame's variance."""

    stored = ("relative", "scale", "presence", "correlation", "evidence", "banked", "banked_evidence")

    def __init__(self, is_voltage: Bools, instrument_error: float) -> None:
        self.is_voltage, self.instrument_error = is_voltage, instrument_error
        self.relative: Floats = np.full(len(is_voltage), FIRST_GUESS)
        self.scale: Floats = np.zeros(len(is_voltage))  # squared magnitudes
        self.presence: Floats = np.ones(len(is_voltage))
        self.excess = 1.0  # of the few blocks in hand, over what has been learned
        self.correlation = 0.0  # from one block to the next
        self.evidence: Floats = np.zeros(len(is_voltage))  # in blocks, from the moments in hand
        self.banked: Floats = self.relative  # what earlier moments showed
        self.banked_evidence: Floats = np.zeros(len(is_voltage))

    @property
    def level(self) -> float:
        return float(np.median(self.relative[self.is_voltage]))

    @property
    def variance(self) -> Floats:
        """Filled-in samples agree with the model by construction, so a channel counts for as much as it was there."""
        return np.asarray(self.relative * self.scale / np.maximum(self.presence, LEAST_PRESENCE) ** 2)

    @property
    def fixed_variance(self) -> Floats:
        """Of the instruments' ratio and phase errors, which no averaging removes."""
        return np.asarray(2 * self.instrument_error**2 * self.scale / np.maximum(self.presence, LEAST_PRESENCE))

    @property
    def inflation(self) -> float:
        """How many blocks it takes to teach as much as one independent block would."""
        shared = SIGNAL_CORRELATION * max(self.correlation, 0)
        return self.excess * (1 + shared) / (1 - shared)

    def learn_correlation(self, seen: float, samples: int) -> None:
        self.correlation += (max(seen, -0.5) - self.correlation) * samples / (samples + CORRELATION_SAMPLES)

    def follow(self, mean: Complexes) -> None:
        """Takes the channels' present size. It falls slowly, since a line that opens keeps its instrument's noise."""
        size = abs(mean) ** 2
        currents = size[~self.is_voltage]
        floor = SMALL_CURRENT**2 * (float(np.mean(np.sqrt(currents))) ** 2 if currents.any() else 1.0)
        size = np.maximum(size, np.where(self.is_voltage, 0.25, floor))
        # What was learned at a small reading says little about a large one.
        if (grown := (size > OUTGROWN * self.scale) & (self.scale > 0) & ~self.is_voltage).any():
            least = grown * np.median(self.relative[~self.is_voltage])
            self.relative, self.banked = np.maximum(self.relative, least), np.maximum(self.banked, least)
        self.scale = np.maximum(size, 0.8 * self.scale)

    def outgrown(self, mean: Complexes) -> bool:
        return bool((abs(mean) ** 2 > OUTGROWN * self.scale).any())

    def bank(self) -> None:
        self.banked, self.banked_evidence = self.relative, self.banked_evidence + self.evidence
        self.evidence = np.zeros_like(self.evidence)

    def fade(self, share: float) -> None:
        self.banked_evidence = share * self.banked_evidence

    def rescale(self, seen: Floats, expected: Floats, blocks: float) -> float:
        """Moves all channels by one factor to fit the residuals, and returns it."""
        ratio = float(self.variance @ seen / (blocks * self.variance @ expected))
        before = self.level
        self.relative = np.maximum(self.relative * ratio, LEAST)
        return self.level / before

    def learn(self, seen: Floats, expected: Floats, blocks: float) -> float:
        """One step towards each channel's own variance.

        Returns the factor by which the voltages' or the currents' level moved, whichever is further from one.
        """
        before, earlier = self.level, self.relative
        evidence = blocks * self.variance * expected * (self.presence > 0.5)
        ratio = np.divide(seen, blocks * expected, out=np.ones_like(seen), where=expected > 0)
        own = np.maximum(self.relative * ratio / np.maximum(self.presence, 0.5), LEAST)
        self.evidence, evidence = evidence, evidence + self.banked_evidence
        own += (self.banked - own) * self.banked_evidence / np.maximum(evidence, 1e-9)
        voltage_pool = _pool(own, evidence * self.is_voltage, before)
        pool = np.where(self.is_voltage, voltage_pool, _pool(own, evidence * ~self.is_voltage, voltage_pool))
        self.relative = (POOL_BLOCKS * pool + evidence * own) / (POOL_BLOCKS + evidence)
        moves = np.log(self.relative / earlier)
        kinds = [kind for kind in (self.is_voltage, ~self.is_voltage) if kind.any()]
        return float(np.exp(max((np.median(moves[kind]) for kind in kinds), key=abs)))


def _pool(variances: Floats, evidence: Floats, expected: float) -> float:
    logarithm = (evidence @ np.log(variances) + POOL_BLOCKS * np.log(expected)) / (evidence.sum() + POOL_BLOCKS)
    return float(np.exp(logarithm))
