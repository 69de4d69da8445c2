"""Ohm's law at the admittances learned so far, as a check on single frames."""

from functools import cached_property

import numpy as np

from estimators.arrays import Complexes, Floats, Sparse
from estimators.network.linear import adjoint_of, inverse, residual_covariance, sandwich


class Residuals:
    """`matrix` @ frame is zero but for noise of the given variance on each channel, and the instruments' errors."""

    def __init__(self, matrix: Sparse, variance: Floats, level: float) -> None:
        self.matrix, self.variance = matrix, variance
        self.level = level  # the variance of a typical voltage
        self.adjoint = adjoint_of(matrix)
        self.weight = inverse(residual_covariance(matrix, self.adjoint, variance))

    @cached_property
    def gram(self) -> Complexes:
        """The weight, seen from the channels."""
        return sandwich(self.adjoint, self.weight)

    def of(self, frames: Complexes) -> Complexes:
        residuals: Complexes = (self.matrix @ np.ascontiguousarray(frames.T, dtype=complex)).T
        return residuals
