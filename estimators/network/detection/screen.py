"""The cheap test that every frame passes through: has the residual stepped along any one channel or branch?

A few recent frames are compared with those before them. Longer spans gather the evidence for smaller steps. Each
span and direction is measured against its own past spread, so autocorrelated and unequal noise need no model.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import hstack

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.network.cleaning.samples import power
from estimators.network.equations import Equations
from estimators.network.residuals import Residuals
from estimators.stored import Stored

AFTER = np.array([3, 10, 30, 90])
BEFORE = np.array([30, 60, 90, 270])
STRIDE = np.array([1, 5, 15, 45])
LEAST_BEFORE = np.array([3, 10, 30, 60])
MEMORY = 300  # steps that a spread is averaged over
FIRST_SPREAD, FIRST_WEIGHT = 2.0, 4.0
OUTLIER = 12.0
EXCUSE = 3.0


@dataclass(frozen=True, eq=False)
class Trigger:
    end: int  # one past the frame that raised it
    onset: int
    before: int  # how many frames to compare with
    directions: Bools | bool = False  # that it showed along


class Screen(Stored):
    """`spread` and `lean` are the means of |x|^2 and x^2 for steps x, in units of what white noise would give."""

    stored = ("spread", "lean", "weight", "level")

    def __init__(self, equations: Equations) -> None:
        self._channels = equations.channels
        self._paths = equations.paths
        shape = len(AFTER), equations.channels + self._paths.shape[1]
        self.spread: Floats = np.full(shape, FIRST_SPREAD)
        self.lean: Complexes = np.zeros(shape, complex)
        self.weight: Floats = np.full(len(AFTER), FIRST_WEIGHT)
        self.level = 0.0
        self._sums: Complexes = np.zeros((1, equations.count), complex)
        self._first = 0

    def aim(self, residuals: Residuals, frames: Complexes, first: int) -> None:
        """Starts over with new residuals, on the frames from number `first`."""
        if self.level:
            factor = min(self.level / residuals.level, 4.0)
            self.spread, self.lean = factor * self.spread, factor * self.lean
        self.level, self.residuals = residuals.level, residuals
        directions = hstack([residuals.matrix, self._paths], format="csc").conj().T
        weighted = directions @ residuals.weight
        size = np.sqrt(np.asarray(directions.conj().multiply(weighted).sum(axis=1)).real)
        self._projection = (weighted / np.where(size > 0, size, 1)[:, None]).T.astype(np.complex64)
        self.start_over(frames, first)

    def start_over(self, frames: Complexes, first: int) -> None:
        self._sums, self._first = np.zeros_like(self._sums[:1]), first
        self.extend(frames, first)

    def extend(self, frames: Complexes, first: int) -> None:
        """Takes the frames from number `first` on, in place of any that it had from there."""
        known = self._sums[: first - self._first + 1]
        self._sums = np.concatenate([known, known[-1] + np.cumsum(self.residuals.of(frames), axis=0)])

    def scan(self, first: int, since: int, threshold: float, least: float) -> Trigger | None:
        """The first step that shows from frame `first` on, began after frame `since`, and has a size over `least`."""
        ends, spans = _places(first, self._first + len(self._sums) - 1, since, STRIDE)
        steps, limit = self._steps(ends, spans, since), self._caution(threshold) * threshold
        # The spread along the narrower axis gives a bound that spares most steps the full test.
        bound = ((self.spread - abs(self.lean)) * limit[:, None]).astype(np.float32)
        for row in np.flatnonzero((power(steps) > bound[spans]).any(axis=1)):
            end, span = int(ends[row]), int(spans[row])
            excess = self._surprise(steps[row], span) / limit[span]
            if excess.max() > 1 and power(steps[row]).max() > least * AFTER[span]:
                self._learn(steps[[row]], span)
                return Trigger(
                    end, self._onset(end, span, since, int(excess.argmax())), int(BEFORE[span]), excess > 0.5
                )
        return None

    def excuse(self, trigger: Trigger) -> None:
        """Widens the spreads that keep raising triggers with no cause."""
        factor = np.where(trigger.directions, EXCUSE, 1)
        self.spread, self.lean = factor * self.spread, factor * self.lean

    def calibrate(self, first: int, end: int, since: int) -> None:
        """Learns the spreads from the steps that end among these frames, and lets go of older frames."""
        ends, spans = _places(first, end, since, AFTER)
        steps = self._steps(ends, spans, since)
        for span in np.unique(spans):
            self._learn(steps[spans == span], span)
        surplus = max(end - self._first - int(AFTER[-1] + BEFORE[-1]), 0)
        self._sums, self._first = self._sums[surplus:], self._first + surplus

    def channel_spread(self, frames: int, threshold: float) -> Floats:
        """How much more than white noise each channel moves over this many frames, along its wider axis."""
        spread = (self.spread + abs(self.lean))[:, : self._channels] * self._caution(threshold)[:, None]
        place = float(np.interp(np.log(frames), np.log(AFTER), np.arange(len(AFTER))))
        below = min(int(place), len(AFTER) - 2)
        mixed: Floats = spread[below] ** (1 + below - place) * spread[below + 1] ** (place - below)
        return mixed

    def along_channels(self, frames: Complexes) -> Complexes:
        """The residuals of frames along each channel, in units of its white noise."""
        projected: Complexes = self.residuals.of(frames) @ self._projection[:, : self._channels]
        return projected

    def _steps(self, ends: Ints, spans: Ints, since: int) -> Complexes:
        after = AFTER[spans]
        before = np.minimum(BEFORE[spans], ends - after - since)
        split = ends - self._first - after
        old, middle, new = self._sums[split - before], self._sums[split], self._sums[split + after]
        scale = (1 / after + 1 / before) ** -0.5
        steps = (new - middle) * (scale / after)[:, None] - (middle - old) * (scale / before)[:, None]
        projected: Complexes = steps.astype(np.complex64) @ self._projection
        return projected

    def _surprise(self, steps: Complexes, span: int) -> Floats:
        """Exponentially distributed, with mean one, while nothing happens."""
        spread, lean = self.spread[span], self.lean[span]
        steps = steps.astype(complex)
        return np.asarray((spread * power(steps) - (lean.conj() * steps**2).real) / (spread**2 - power(lean)))

    def _caution(self, threshold: float) -> Floats:
        """A spread from few steps may be too small. This factor keeps the rate of false triggers."""
        return np.asarray(self.weight * np.expm1(threshold / self.weight) / threshold)

    def _learn(self, steps: Complexes, span: int) -> None:
        steps = steps / np.sqrt(np.maximum(self._surprise(steps, span) / OUTLIER, 1))
        share = len(steps) / (self.weight[span] + len(steps))
        self.spread[span] += share * (power(steps).mean(axis=0) + 1e-6 - self.spread[span])
        self.lean[span] += share * (0.98 * (steps**2).mean(axis=0) - self.lean[span])
        self.weight[span] = min(self.weight[span] + len(steps), MEMORY)

    def _onset(self, end: int, span: int, since: int, direction: int) -> int:
        first = max(since, end - int(AFTER[span] + BEFORE[span]))
        sums = self._sums[first - self._first : end - self._first + 1] @ self._projection[:, direction]
        length = end - first
        before = np.arange(max(int(LEAST_BEFORE[0]), length - 2 * int(AFTER[span])), length)
        departure = sums[before] - sums[0] - before * (sums[-1] - sums[0]) / length
        return first + int(before[(power(departure) / (before * (length - before))).argmax()])


def _places(first: int, end: int, since: int, stride: Ints) -> tuple[Ints, Ints]:
    """The ends and spans of the steps to test, in order of time."""
    ends = np.arange(first + 1, end + 1)[:, None]
    rows, spans = np.nonzero((ends % stride == 0) & (ends - AFTER - since >= LEAST_BEFORE))
    return ends[rows, 0], spans
