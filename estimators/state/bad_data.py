"""The chi-square test, and the largest normalised residual test."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from estimators.arrays import Floats
from estimators.state.gain import Gain

FALSE_ALARM = 0.01  # the chance that either test, by itself, fails on a whole set of good measurements
CRITICAL = 1e-6  # a measurement whose residual has less variance than this is checked by no other
ALIKE = 0.99  # residuals more closely correlated than this cannot be told apart
SHORTLIST = 24


@dataclass(frozen=True)
class BadMeasurement:
    """A measurement that fails the normalised residual test.

    It is not removed if another would explain the error as well.
    """

    index: int  # in the measurements
    name: str
    normalised_residual: float
    removed: bool


def chi_square_limit(degrees_of_freedom: int) -> float:
    """What the weighted sum of squared residuals stays under when all is well."""
    return float(chdtri(degrees_of_freedom, FALSE_ALARM)) if degrees_of_freedom else 0.0


def suspects(residual: Floats, gain: Gain, count: int) -> dict[int, float]:
    """The row with the largest normalised residual, if that is too large for `count` good measurements, and the rows
    that it cannot be told from. Each comes with its normalised residual."""
    threshold = max(3.0, -ndtri(FALSE_ALARM / (2 * count)))
    rough = abs(residual) / np.sqrt(np.maximum(gain.residual_variance(), CRITICAL))
    if rough.max() < (1 - 3 * gain.roughness) * threshold:
        return {}
    rows = np.argsort(-rough)[:SHORTLIST]
    covariance = gain.residual_covariance(rows)
    variance = covariance.diagonal().real
    spread = np.sqrt(np.where(variance > CRITICAL, variance, np.inf))
    normalised = abs(residual[rows]) / spread
    worst = np.argmax(normalised)
    if normalised[worst] <= threshold:
        return {}
    # Another is as good an explanation when the residuals move together, and removing it would help about as much.
    alike = (abs(covariance[worst]) > ALIKE * spread[worst] * spread) & (normalised[worst] ** 2 - normalised**2 < 4)
    return {int(rows[k]): float(normalised[k]) for k in np.argsort(-normalised) if alike[k]}
