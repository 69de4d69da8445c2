"""The total least squares cost, linearised: its information matrix and its gradient by the parameters.

The residual r = E z has covariance E diag(s) E^H. Weighting by its inverse W, the most likely true phasors are
z - diag(s) E^H W r, and the derivative of the residual is taken at those.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import blas, cho_solve

from estimators.arrays import Complexes, Floats, Sparse
from estimators.network.equations import Wiring
from estimators.network.learning.moments import Moments
from estimators.network.learning.noise import Noise
from estimators.network.linear import (
    adjoint_of,
    factor,
    hermitian_from_lower,
    inverse,
    residual_covariance,
    row_products,
    sandwich,
    sandwich_diagonal,
    scale_rows,
    whiten,
)

BLOCKS_PER_UNKNOWN = 5  # of each equation, for H to be well conditioned


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A log-likelihood near the present parameters."""

    information: Complexes
    gradient: Complexes

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.information + other.information, self.gradient + other.gradient)

    def peak(self) -> Complexes:
        """The step to the most likely parameters."""
        step: Complexes = cho_solve((factor(self.information), True), self.gradient, check_finite=False)
        return step


class Weighted:
    """The equations at given parameters, weighted for given channel variances.

    With `total` off the voltages are taken as measured, which is ordinary least squares.
    """

    def __init__(self, wiring: Wiring, matrix: Sparse, adjoint: Sparse, variance: Floats, total: bool) -> None:
        self.matrix, self.adjoint, self.variance, self.total = matrix, adjoint, variance, total
        self.out_of, self.drops, self.voltages = wiring.out_of, wiring.drops, wiring.voltages
        self.weight = inverse(residual_covariance(matrix, adjoint, variance))

    @cached_property
    def coupling(self) -> Complexes:
        return sandwich(self.out_of, self.weight)

    @cached_property
    def correction(self) -> Sparse:
        """From the weighted residual to the noise in the voltages."""
        return scale_rows(self.adjoint[self.voltages], self.total * self.variance[self.voltages])

    def of_mean(self, mean: Complexes) -> Quadratic:
        multiplier = self.weight @ (self.matrix @ mean)
        drop = self.drops @ (mean[self.voltages] - self.correction @ multiplier)
        return Quadratic(self.coupling * np.outer(drop.conj(), drop), drop.conj() * (self.out_of @ multiplier))

    def cost_of_mean(self, mean: Complexes) -> float:
        residual = self.matrix @ mean
        return float(np.vdot(residual, self.weight @ residual).real)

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
        self.residual_scatter = weighted.matrix @ np.ascontiguousarray(residual_by_channel.conj().T)

    @cached_property
    def multiplier_scatter(self) -> Complexes:
        return np.asarray(self.weighted.weight @ self.residual_scatter @ self.weighted.weight)

    def cost(self) -> float:
        return float(np.vdot(self.weighted.weight, self.residual_scatter).real)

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


class Likelihood:
    """Of the moments, at given parameters and noise. The mean weighs little: it carries the instruments' errors."""

    def __init__(
        self, wiring: Wiring, parameters: Complexes, moments: Moments, noise: Noise, total: bool = True
    ) -> None:
        self._moments, self._variance = moments, noise.variance / moments.frames + noise.fixed_variance
        self._inflation = noise.inflation
        matrix = wiring.matrix(parameters)
        self._weigh = partial(Weighted, wiring, matrix, adjoint_of(matrix), total=total)
        self.fluctuations = Fluctuations(self._weigh(noise.variance), moments.scatter)

    @cached_property
    def _mean_weighted(self) -> Weighted:
        return self._weigh(self._variance)

    @cached_property
    def of_mean(self) -> Quadratic:
        return self._mean_weighted.of_mean(self._moments.mean)

    @cached_property
    def of_fluctuations(self) -> Quadratic:
        taught = self.fluctuations.quadratic()
        return Quadratic(taught.information / self._inflation, taught.gradient / self._inflation)

    def cost(self) -> float:
        return self.fluctuations.cost() / self._inflation + self._mean_weighted.cost_of_mean(self._moments.mean)

    def correlation(self, means: Complexes, length: int) -> float:
        """Of the residuals of neighbouring blocks, from how little they differ against the whole scatter."""
        weighted = self.fluctuations.weighted
        changes = weighted.matrix @ np.diff(means, axis=0).T
        each = length * np.vdot(changes, weighted.weight @ changes).real / (2 * (len(means) - 1))
        return float(1 - each * self._moments.blocks / max(self.fluctuations.cost(), 1e-9))

    def discounted(self, weak_precision: Floats) -> Quadratic:
        """The information H of the fluctuations, less the N that noise alone seems to teach.

        That is the sandwich (H - N) H^-1 (H - N). With few blocks H is nearly singular and the sandwich would
        explode, so H is then scaled by (H + 3N)^-1 H from both sides.
        """
        taught, blocks = self.of_fluctuations, self._moments.blocks
        noise = self.fluctuations.weighted.noise_information() * (blocks / self._inflation)
        if blocks < BLOCKS_PER_UNKNOWN * len(noise) / len(self.fluctuations.weighted.weight):
            share = np.linalg.solve(taught.information + 3 * noise + np.diag(weak_precision), taught.information)
            back = share.conj().T
            return Quadratic(back @ taught.information @ share, back @ (back @ taught.gradient))
        lower = factor(taught.information + np.diag(weak_precision))
        signal = np.column_stack([taught.information - noise, taught.gradient])
        half = whiten(lower, signal)
        information = hermitian_from_lower(blas.zherk(1, half[:, :-1], trans=2, lower=True))
        return Quadratic(information, (half[:, -1].conj() @ half[:, :-1]).conj())
