"""The queue of measured frames, which hands them on turned, checked and complete."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.metering import Frames
from estimators.network.cleaning.faults import CONTEXT, SPIKE, Plausibility, change_at_new_size, spikes
from estimators.network.cleaning.filling import NEVER, doubt, fill, filled_variance, hold
from estimators.network.cleaning.reference import Reference
from estimators.network.cleaning.samples import Quality, Samples, median, power
from estimators.network.equations import Equations
from estimators.network.residuals import Residuals
from estimators.stored import Stored

RETAKEN = 3  # frames that are cleaned again after an event, to give the detector something to compare with
KEPT = RETAKEN + CONTEXT
LEAST_CHANGE = 1e-5  # of a channel's size
KNOWN_VOLTAGE = 0.05  # the largest standard error of a filled-in voltage that is still of use


class Intake(Stored):
    """`peek` changes nothing, so frames after an event can be cleaned again for the grid as it then is."""

    stored = (
        *("raw", "time_us", "anchor", "usual", "gain", "muted_below", "last", "age"),
        *("typical_change", "change_sum", "change_count", "has_moved"),
    )

    def __init__(self, equations: Equations) -> None:
        channels = equations.channels
        self._equations, self._plausibility = equations, Plausibility(equations)
        self.reference = Reference(equations, np.ones(equations.grid.topology.branches, bool))
        self.residuals: Residuals | None = None
        self.raw: Complexes = np.full((KEPT, channels), np.nan, np.complex64)
        self.time_us: Ints = np.zeros(KEPT, np.int64)
        self.anchor: Complexes = equations.is_voltage.astype(complex)  # a recent mean frame, which sets the angles
        self.usual = self.anchor  # a recent mean frame, whose residual a filled-in frame should have
        self.gain: Complexes = np.ones(channels, np.complex64)  # undoes the steps found in sensors
        self.muted_below: Floats = np.zeros(channels)  # for a current channel that has died
        self.last: Complexes = self.anchor.astype(np.complex64)
        self.age: Ints = np.full(channels, NEVER, np.int32)
        self.typical_change: Floats = np.ones(channels)
        self.change_sum: Floats = np.zeros(channels)
        self.change_count: Floats = np.zeros(channels)
        self.has_moved: Bools = np.zeros(channels, bool)

    @property
    def waiting(self) -> int:
        return len(self.raw) - KEPT - CONTEXT

    @property
    def horizon_us(self) -> int:
        """The time of the newest frame that those taken have depended on."""
        return int(self.time_us[KEPT + CONTEXT - 1])

    def put(self, frames: Frames) -> None:
        some = np.isfinite(frames.phasors[:, self._equations.voltages]).any(axis=1)
        with np.errstate(over="ignore"):
            self.raw = np.concatenate([self.raw, frames.phasors[some]], dtype=np.complex64)
        self.time_us = np.concatenate([self.time_us, frames.time_us[some]])

    def start(self, count: int) -> float:
        """Sizes up the channels on the first frames, and returns the frame rate."""
        raw = self.raw[KEPT : KEPT + count]
        self.has_moved = np.asarray((abs(np.diff(raw, axis=0)) > 0).any(axis=0))
        for _ in range(2):  # the first anchor has no angles yet
            self.anchor = self._middle(self._turned(raw)[0])
        # High enough that no good sample looks like a spike, and low enough that a spike does not set it.
        changes = np.nan_to_num(power(np.diff(self._turned(raw)[0], axis=0)))
        upper = np.quantile(changes, 0.85, axis=0)
        self._set_typical_change(np.where(upper > 0, upper, 1e-6))
        self.usual, self.last = self.anchor, self.anchor.astype(np.complex64)
        return 1e6 / float(np.median(np.diff(self.time_us[KEPT : KEPT + count])))

    def peek(self, count: int) -> Samples:
        return self._clean(KEPT, count)

    def take(self, samples: Samples) -> None:
        """Passes over the first waiting frames, which `peek` gave as `samples`."""
        count, newest_good = len(samples), len(samples) - 1 - samples.age[-1]
        found = np.flatnonzero(newest_good >= 0)
        self.last[found], self.age = samples.values[newest_good[found], found], samples.age[-1]
        self.change_sum += np.nansum(np.minimum(samples.change, 9 * self.typical_change), axis=0)
        self.change_count += (~np.isnan(samples.change)).sum(axis=0)
        self.raw, self.time_us = self.raw[count:], self.time_us[count:]

    def settle(self, recent_mean: Complexes) -> None:
        """Follows the grid's slow movement. Called at fixed frame counts."""
        self.usual = self.anchor = self.reference.carry(self.anchor, recent_mean)
        seen = np.divide(
            self.change_sum, self.change_count, out=self.typical_change.copy(), where=self.change_count > 0
        )
        self._set_typical_change(0.7 * self.typical_change + 0.3 * seen)
        self.change_sum[:] = self.change_count[:] = 0
        self.muted_below[self.age == 0] = 0
        self.has_moved |= abs(self.raw[KEPT] - self.raw[KEPT - 1]) > 0

    def retake(self, usual_residual: Complexes) -> Samples:
        """After an event: anchors on the last frames taken, and cleans them again."""
        turned = self._turned(self.raw[CONTEXT:KEPT])[0]
        earlier, self.anchor = self.anchor, self._middle(turned)
        self.typical_change = np.maximum(self.typical_change, change_at_new_size(power(self.anchor), power(earlier)))
        if self.residuals:
            unseen = np.isnan(turned).all(axis=0) * self._widest()
            self.anchor = fill(self.anchor[None], unseen[None], self.residuals, usual_residual)[0]
        self.usual, self.last = self.anchor, self.anchor.astype(np.complex64)
        return self._clean(CONTEXT, RETAKEN)

    def newest(self, taken: Complexes) -> tuple[int, Complexes]:
        """The time of the newest frame, and its channels as measured. `taken`, the newest cleaned frame, stands in
        for samples that are missing or may yet prove to be spikes. What is not known at all is NaN."""
        turned, _, turns = self._turned(self.raw[-1 - CONTEXT :])
        plausible = power(turned[-1] - taken) <= SPIKE**2 * self.typical_change * CONTEXT
        known = self.age < NEVER
        if self.residuals and self.age.any():
            variance = filled_variance(doubt(self.age, self.typical_change, self._widest()), self.residuals)
            known &= variance < KNOWN_VOLTAGE**2
        frame = np.where(plausible, turned[-1], np.where(known, taken, np.nan))
        return int(self.time_us[-1]), frame.astype(complex) * turns[-1].conj()

    def _clean(self, first: int, count: int) -> Samples:
        turned, quality, _ = self._turned(self.raw[first - CONTEXT : first + count + CONTEXT])
        change = power(turned[1:] - turned[:-1])
        places = spikes(turned, change, self.typical_change, self.anchor)
        measured, quality = turned[CONTEXT:-CONTEXT], quality[CONTEXT:-CONTEXT]
        measured[places], quality[places] = np.nan, Quality.MISSING
        values, age = hold(measured, self.last, self.age)
        if self.residuals and quality.any():
            variance = doubt(age, self.typical_change, self._widest())
            values = fill(values, variance, self.residuals, self.residuals.matrix @ self.usual)
        return Samples(self.time_us[first : first + count], values, quality, age, change[CONTEXT - 1 : -CONTEXT])

    def _turned(self, raw: Complexes) -> tuple[Complexes, Ints, Complexes]:
        with np.errstate(over="ignore", invalid="ignore"):
            quality = self._plausibility.quality(raw, self.has_moved)
            frames = raw * self.gain
        if self.muted_below.any():
            quality[(abs(frames) < self.muted_below) & (quality == Quality.GOOD)] = Quality.MISSING
        frames[quality != Quality.GOOD] = np.nan
        turns = self.reference.turns(frames, self.anchor)
        frames *= turns
        if np.isnan(turns).any():
            quality[np.isnan(frames) & (quality == Quality.GOOD)] = Quality.MISSING
        return frames, quality, turns

    def _middle(self, turned: Complexes) -> Complexes:
        middle = median(turned.real.T) + 1j * median(np.where(np.isnan(turned), np.nan, turned.imag).T)
        return np.where(np.isnan(middle), self.anchor, middle)

    def _set_typical_change(self, change: Floats) -> None:
        self.typical_change = np.maximum(change, LEAST_CHANGE**2 * np.maximum(power(self.anchor), 0.01))

    def _widest(self) -> Floats:
        return np.where(self._equations.is_voltage, 0.1, 1 + power(self.anchor))
