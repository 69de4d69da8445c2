"""How far frames lie from one another, in the signals that the screen watches."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.network.detection.anchors import Snapshot
from estimators.network.detection.screen import RESOLUTION, TRIP, Screen, Signals
from estimators.network.operators import Operators
from estimators.network.preprocessing.recent import Recent, Window

ABRUPT = 3.0  # a step over the movement just before it
MOVEMENT = 0.1  # the share by which a standing misfit may vary, as the flows do, and still be the same


@dataclass(frozen=True, eq=False)
class Deviations:
    """Under one model and one state of the switches."""

    operators: Operators
    closed: Bools
    recent: Recent
    screen: Screen

    def of(self, values: Complexes, reference: Complexes) -> tuple[Signals, Complexes]:
        """The signals of frames less those of a reference, on the channels that all of them have."""
        reference = self.recent.in_common_frame(reference)
        if np.isnan(values.sum()):
            reference[np.isnan(values.sum(axis=0))] = np.nan
        if np.isnan(reference.sum()):  # the voltages that only one side has must not turn it against the other
            lacking, reference = np.isnan(reference), self.recent.in_common_frame(reference)
            if not np.isnan(values[:, lacking]).all():
                values = self.recent.in_common_frame(np.where(lacking, np.nan, values))
        signals = self.operators.signals(reference, self.closed)
        return signals, signals.of(values, reference)

    def misfit(self, frame: Complexes, anchor: Snapshot) -> Complexes:
        """Every signal of a frame less that of the anchor, each under its own state of the switches."""
        model, missing = self.operators.model, np.isnan(frame) | np.isnan(anchor.frame)
        misfit = np.zeros(model.rows + model.channels, complex)
        for values, state, sign in (frame, self.closed, 1), (anchor.frame, anchor.closed, -1):
            values = self.recent.in_common_frame(np.where(missing, np.nan, values))
            signals = self.operators.signals(values, state)
            misfit[signals.place] += sign * signals.of(values[None])[0]
        return misfit

    def tolerance(self, frame: Complexes, anchor: Snapshot) -> Floats:
        """For every signal, the square of how far it may move from this frame and leave the misfit the same."""
        tolerance = abs(MOVEMENT * self.misfit(frame, anchor)) ** 2
        tolerance[self.operators.model.rows :] = 0
        return np.asarray(tolerance)

    def have_moved(self, values: Complexes, reference: Complexes, tolerance: Floats) -> bool:
        """Whether some signal is beyond its tolerance in every one of the frames."""
        signals, deviation = self.of(values, reference)
        return bool((self.screen.scores(signals, deviation, tolerance[signals.place]) > 1).all(axis=0).any())

    def have_stepped(self, values: Complexes) -> bool:
        """Whether some signal has moved far more in the last half of the frames than in the first. No swing does."""
        signals, deviation = self.of(values[[0, -1]], values[len(values) // 2])
        return bool((self.screen.scores(signals, deviation[1], ABRUPT**2 * abs(deviation[0]) ** 2) > 1).any())

    def mended(self, window: Window) -> Window:
        """A frame that stands out from both its neighbours, while they agree, takes their mean."""
        signals, deviation = self.of(window.values, window.values[-1] * window.turn)
        out = deviation[1:-1] - (deviation[:-2] + deviation[2:]) / 2
        alone = (self.screen.scores(signals, out) > 1) & (abs(deviation[2:] - deviation[:-2]) < MOVEMENT * abs(out))
        if not len(spikes := np.flatnonzero(alone.any(axis=1)) + 1):
            return window
        values = window.values.copy()
        values[spikes] = (values[spikes - 1] + values[spikes + 1]) / 2
        return replace(window, values=values)

    def without_spikes(self, window: Window, by_screen: bool = True) -> Window:
        """Less the frames whose residuals are far from their medians.

        Before the screen knows the usual deviations, the window's own must serve.
        """
        signals, deviation = self.of(window.values, window.values[-1] * window.turn)
        deviation = deviation - np.median(deviation.real, axis=0) - 1j * np.median(deviation.imag, axis=0)
        if by_screen:
            scores = self.screen.scores(signals, deviation)[:, : self.operators.model.rows]
        else:
            scores = abs(deviation) ** 2 / (2 * TRIP * (np.median(abs(deviation) ** 2, axis=0) + RESOLUTION**2))
        worst = scores.max(axis=1)
        return window.where(worst <= max(1, np.median(worst)))
