"""The total least squares cost, linearised: its information matrix and its gradient by the parameters.

The residual r = E z has covariance E diag(s) E^H. Weighting by its inverse W, the most likely true phasors are
z - diag(s) E^H W r, and the derivative of the residual is taken at those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Complexes, Floats, Sparse
from estimators.network.equations import Equations
from estimators.network.linear import inverse, residual_covariance, row_products, sandwich, sandwich_diagonal


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A log-likelihood near the present parameters."""

    information: Complexes
    gradient: Complexes

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.information + other.information, self.gradient + other.gradient)


class Weighted:
    """The equations at given parameters, weighted for given channel variances."""

    def __init__(self, equations: Equations, into: Sparse, matrix: Sparse, variance: Floats) -> None:
        self.matrix, self.variance, self.voltages = matrix, variance, equations.voltages
        self.adjoint = csr_array(matrix.conj().T)
        self.weight = inverse(residual_covariance(matrix, variance))
        self.out_of = csr_array(into.T)
        self.drops = csr_array(equations.across[self.voltages].T)

    @cached_property
    def coupling(self) -> Complexes:
        return sandwich(self.out_of, self.weight)

    @cached_property
    def correction(self) -> Sparse:
        """From the weighted residual to the noise in the voltages."""
        return csr_array(self.adjoint[self.voltages].multiply(self.variance[self.voltages, None]))

    def of_mean(self, mean: Complexes) -> Quadratic:
        multiplier = self.weight @ (self.matrix @ mean)
        drop = self.drops @ (mean[self.voltages] - self.correction @ multiplier)
        return Quadratic(self.coupling * np.outer(drop.conj(), drop), drop.conj() * (self.out_of @ multiplier))

    def noise_information(self) -> Complexes:
        """What the noise in one block seems to teach, with no signal at all."""
        left = np.diag(self.variance[self.voltages]) - sandwich(self.correction, self.weight)
        return self.coupling * sandwich(self.drops, left.conj())


class Fluctuations:
    """The scatter about the mean, which carries noise and none of the instruments' fixed errors."""

    def __init__(self, weighted: Weighted, scatter: Complexes) -> None:
        self.weighted, self.scatter = weighted, scatter
        residual_by_channel = weighted.matrix @ scatter
        self.residual_by_voltage = residual_by_channel[:, weighted.voltages]
        residual_scatter = weighted.matrix @ np.ascontiguousarray(residual_by_channel.conj().T)
        self.multiplier_scatter = weighted.weight @ residual_scatter @ weighted.weight

    def quadratic(self) -> Quadratic:
        weighted, correction, voltages = self.weighted, self.weighted.correction, self.weighted.voltages
        by_measured = weighted.weight @ self.residual_by_voltage
        by_corrected = by_measured - (correction @ self.multiplier_scatter).conj().T
        corrected = self.scatter[np.ix_(voltages, voltages)] - (correction @ by_measured).conj().T
        corrected -= correction @ by_corrected
        information = weighted.coupling * sandwich(weighted.drops, corrected.conj())
        return Quadratic(information, row_products(weighted.drops, weighted.out_of @ by_corrected))

    def channel_misfit(self) -> tuple[Floats, Floats]:
        """For each channel: the squared residual along it, and what one block should add if its variance is right."""
        adjoint = self.weighted.adjoint
        return sandwich_diagonal(adjoint, self.multiplier_scatter), sandwich_diagonal(adjoint, self.weighted.weight)
