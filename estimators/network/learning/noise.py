"""The instruments' noise, learned from the residuals of the fit."""

import numpy as np

from estimators.arrays import Floats
from estimators.network.model.measurement import MeasurementModel
from estimators.stored import Keys, Stored

# Where learning starts, along each axis: a few times what ISO New England's PMUs have.
FIRST_VOLTAGE, FIRST_CURRENT, FIRST_FLOOR = 5e-5, 5e-4, 1e-4
LEAST = 1e-7  # the resolution of the 32-bit floats that PMUs send
WIDEST_RATIO = 300.0  # between the three, which the residuals may not be able to tell apart
POOLING = 20.0  # a channel is taken to be like the others until it has this many degrees of freedom of its own
QUIETEST, NOISIEST = 0.1, 1e4  # a channel's variance over that of its kind


class Noise(Stored):
    """The complex variance of a row in one frame is

        own * (c_0 for a voltage;  c_1 |I|^2 + c_2 for a current or a bus's balance).

    It is measured on block means and scaled back to one frame, so autocorrelated noise counts at its long-run
    variance. The components c are estimated by Foerstner's iteration (Koch, Parameter Estimation and Hypothesis
    Testing in Linear Models, section 3.6): each is scaled by its share of the squared residuals over its share of
    the redundancy.
    """

    stored = Keys(components="components", own="own", inflation="inflation")

    def __init__(self, model: MeasurementModel) -> None:
        self._is_voltage = model.is_voltage
        self.components: Floats = 2 * np.array([FIRST_VOLTAGE, FIRST_CURRENT, FIRST_FLOOR]) ** 2
        self.own: Floats = np.ones(model.rows)
        self.inflation = 1.0  # of variances, for the correlation of residuals from one block to the next

    def variance(self, level: Floats, rows: slice | np.ndarray = slice(None)) -> Floats:
        """Of rows whose readings have this size, in typical currents. The result is in those units too."""
        return np.asarray(self.own[rows] * (self.components @ self._shapes(level, rows)))

    def learn(self, squares: Floats, redundancy: Floats, level: Floats, each_channel: bool) -> float:
        """From each row's sum of squared, normalised residuals and its degrees of freedom.

        Returns the factor by which the noise as a whole has moved.
        """
        if redundancy.sum() < 1:
            return 1.0
        overall = squares.sum() / redundancy.sum()
        shares = self.components[:, None] * self._shapes(level, slice(None))
        shares /= shares.sum(axis=0)
        factors = (shares @ squares + overall) / (shares @ redundancy + 1)
        components = self.components * factors
        self.components = np.maximum(components, max(2 * LEAST**2, components[:2].max() / WIDEST_RATIO**2))
        if each_channel:
            own = (self.own * squares / (factors @ shares + 1e-300) + POOLING) / (redundancy + POOLING)
            self.own = np.clip(own, QUIETEST, NOISIEST)
        return float(overall)

    def _shapes(self, level: Floats, rows: slice | np.ndarray) -> Floats:
        is_voltage = self._is_voltage[rows]
        return np.array([is_voltage, ~is_voltage * level**2, ~is_voltage], float)
