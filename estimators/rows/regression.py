"""Least squares and total least squares from sums of products, for stacks of problems at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats

Numbers = NDArray[Any]  # real or complex

ROUNDING = 1e-14  # of a sum of products, against the largest beside it
SECULAR_STEPS = 50
SETTLED = 1e-7
OVERLAP = 1.5  # successive changes share a frame, which widens the variance of a fit to them by this much
LEAST_SIGNAL_SHARE = 0.1  # of a direction's movement, so that the shrinkage put down to noise stays finite
TINY = 1e-100


class Regression:
    """A stack of linear regressions.

    y = x @ coefficients, given x'x (..., k, k), x'y (..., k, m), the diagonal of y'y (..., m) and the number of
    samples (...). One eigendecomposition of x'x serves all m observations and both kinds of fit.
    """

    def __init__(self, xx: Numbers, xy: Numbers, yy: Floats, samples: Floats | float) -> None:
        spread, self._axes = np.linalg.eigh(xx)
        self._spread = np.maximum(spread, ROUNDING * spread[..., -1:] + TINY)[..., None]
        self._pull = self._axes.conj().mT @ xy
        self._plain = self._pull / self._spread
        explained = _squared(self._plain * np.sqrt(self._spread))
        self._residual = np.maximum(yy[..., None, :] - explained, ROUNDING * yy[..., None, :])
        self._freedom = np.maximum(np.asarray(samples) - xx.shape[-1], ROUNDING)[..., None, None]

    @classmethod
    def of(cls, x: Numbers, y: Numbers, samples: float | None = None) -> "Regression":
        """From the samples themselves, one to a row. Weighted ones count as fewer `samples`."""
        return cls(x.conj().mT @ x, x.conj().mT @ y, _squared(y)[..., 0, :], samples or x.shape[-2])

    def least_squares(self) -> Numbers:
        """(..., k, m), taking x as exact: Chen et al., equation 17."""
        coefficients: Numbers = self._axes @ self._plain
        return coefficients

    def total_least_squares(self) -> Numbers:
        """(..., k, m), with equal errors in x and in each y: Chen et al., equation 22.

        That is the smallest eigenvector of the Gram matrix of [x, y]. Its eigenvalue s solves the secular equation
        s (1 + sum(weight / (spread - s))) = residual. Each step puts all the poles at the lowest and solves the
        quadratic that is left, which climbs to the root and never passes it.
        """
        lowest, weight = self._spread[..., :1, :], abs(self._pull * self._plain)
        shift = np.zeros_like(self._residual)
        for _ in range(SECULAR_STEPS):
            gap, room = self._spread - shift, lowest - shift
            pole = (weight * (room / gap) ** 2).sum(axis=-2, keepdims=True)
            slope = 1 + np.maximum((weight / gap).sum(axis=-2, keepdims=True) - pole / room, 0)
            middle, product = slope * lowest + pole + self._residual, self._residual * lowest
            root = 2 * product / (middle + np.sqrt(np.maximum(middle**2 - 4 * slope * product, 0)))
            before, shift = shift, np.minimum(root, lowest * (1 - ROUNDING))
            if np.all(shift - before < SETTLED * room):
                break
        coefficients: Numbers = self._axes @ (self._pull / (self._spread - shift))
        return coefficients

    def standard_errors(self, coefficients: Numbers, leak: Numbers) -> Floats:
        """Of any estimate of the coefficients: the scatter, and the bias that noise in x may have caused.

        Noise in x shrinks a fit however many samples there are, and the data do not say how much of the residual
        it makes. So all of it is put down to x, and a direction in which x moves no more than that counts as unknown.
        `leak`, (..., k, any), is the fit to x of the magnitudes that the papers take as fixed. Where regulators let
        them move, their own effect on y, which is about as large as the other coefficients, is put down to x as well.
        """
        noise = self._residual / (_squared(self._plain) + TINY)
        noise_share = np.minimum(noise / self._spread, 1)
        shrinkage = self._axes @ (self._plain * noise_share / np.maximum(1 - noise_share, LEAST_SIGNAL_SHARE))
        scatter = OVERLAP * self._residual / self._freedom / self._spread
        unknown = _squared(coefficients) * noise_share**4
        bias = np.maximum(abs(shrinkage), abs(coefficients - self.least_squares()))
        omitted = _squared(coefficients) * _squared(leak.mT).mT
        errors: Floats = np.sqrt(abs(self._axes) ** 2 @ (scatter + unknown) + bias**2 + omitted)
        return errors


def _squared(columns: Numbers) -> Floats:
    """The squared length of each column, as a row."""
    lengths: Floats = (abs(columns) ** 2).sum(axis=-2, keepdims=True)
    return lengths
