"""The recursive fit: blocks in, admittances with their covariance out."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse, State
from estimators.metering import MeteredGrid
from estimators.network.equations import Equations, grid_coverage
from estimators.network.learning.branches import Branches
from estimators.network.learning.likelihood import Fluctuations, Quadratic, Weighted
from estimators.network.learning.moments import Blocks, Moments
from estimators.network.learning.noise import Noise
from estimators.network.learning.prior import Archive, Prior
from estimators.network.linear import factor, inverse
from estimators.stored import Stored

LARGEST_STEP = 0.7  # in the logarithm of a series admittance
SETTLED = 0.1  # mean squared step, in standard errors
BLOCKS_FOR_NOISE = 12


class Learner(Stored):
    """Memory is quadratic and a step is cubic in the number of branches."""

    stored = ("shifters", "closed", "parameters", "covariance", "mean", "blocks", "noise", "prior", "archive")

    def __init__(self, grid: MeteredGrid, forgetting: float, instrument_error: float) -> None:
        self.instrument_error = instrument_error
        self.shifters: Ints = np.flatnonzero(grid.phase_shifter & grid_coverage(grid).learnable)
        self.equations = Equations(grid, self.shifters)
        self.closed: Bools = np.ones(grid.topology.branches, bool)
        self.parameters: Complexes = np.zeros(0, complex)
        self.covariance: Complexes = np.zeros((0, 0), complex)
        self.mean: Complexes = np.zeros(0, complex)  # the mean frame at the last fit
        self.blocks = Blocks(self.equations.channels, forgetting)
        self.noise = Noise(self.equations.is_voltage)
        self.prior = Prior(self.equations)
        self.archive = Archive()

    @property
    def fitted(self) -> bool:
        return len(self.parameters) > 0

    @property
    def has_data(self) -> bool:
        return len(self.blocks.means) > 0

    @property
    def in_service(self) -> Bools:
        return self.closed & ~Branches(self).vanished if self.fitted else self.closed.copy()

    def restore(self, state: State) -> None:
        super().restore(state)
        self.equations = Equations(self.equations.grid, self.shifters)

    def into(self) -> Sparse:
        return self.equations.into(self.closed)

    def matrix(self) -> Sparse:
        return self.equations.matrix(self.into(), self.parameters)

    def refit(self, steps: int, frames: int, hours: float) -> None:
        """Takes up to `steps` Gauss-Newton steps. `frames` and `hours` have passed since the last refit."""
        moments, into = self.blocks.moments(), self.into()
        if not self.fitted:
            self.parameters = self.prior.start(self.equations, moments.mean)
        self.mean = moments.mean
        self.archive.fade(self.blocks.forgetting**frames)
        self.noise.fade(self.blocks.forgetting**frames)
        self.noise.follow(moments.mean, moments.presence)
        settled = False
        for step in range(steps):
            matrix = self.equations.matrix(into, self.parameters)
            fluctuations, moved = self._weigh(into, matrix, moments, each_channel=settled or step == 0)
            taught, mean = fluctuations.quadratic(), self._of_mean(into, matrix, moments)
            size = self._step(taught + mean)
            settled = size < 1
            if size < SETTLED and 0.7 < moved < 1.4:
                break
        self.covariance = self._covariance(self._discount(fluctuations, taught, moments) + mean)
        series = self.equations.is_series
        self.prior.remember(self.parameters[series], self.relative_variance()[series], hours)

    def start_over(self, spoiled_frames: int) -> None:
        """Starts new moments, as the mean is about to move. What the fluctuations taught goes to the archive."""
        if spoiled_frames >= 0:
            self.blocks.keep(slice(-1 - spoiled_frames // self.blocks.length))
        moments = self.blocks.moments()
        self.archive.prepare(self.parameters)
        if moments.blocks > 0:
            weighted = Weighted(self.equations, self.into(), self.matrix(), self.noise.variance)
            fluctuations = Fluctuations(weighted, moments.scatter)
            self.archive.absorb(self._discount(fluctuations, fluctuations.quadratic(), moments), self.parameters)
        self.noise.bank()
        self.blocks.restart()

    def shift(self, parameter: int, by: complex, variance: float) -> None:
        """The parameter has changed by about this much."""
        self.parameters[parameter] += by
        self.covariance[parameter, parameter] += variance
        self.archive.move(parameter, by, variance)
        if self.equations.is_series[parameter]:
            self.prior.forget(parameter)

    def observe(self, parameter: int, value: complex, variance: float) -> None:
        """The parameter has been measured in some other way."""
        column = self.covariance[:, parameter].copy()
        gain = column / (column[parameter].real + variance)
        self.parameters += gain * (value - self.parameters[parameter])
        self.covariance -= np.outer(gain, column.conj())
        self.archive.observe(parameter, value, variance)

    def forget(self) -> None:
        self.archive.fade(0)
        self.prior.forget(slice(None))
        self.covariance += np.diag(abs(self.parameters) ** 2)

    def relative_variance(self) -> Floats:
        return self.covariance.diagonal().real / np.maximum(abs(self.parameters) ** 2, 1e-30)

    def _weigh(self, into: Sparse, matrix: Sparse, moments: Moments, each_channel: bool) -> tuple[Fluctuations, float]:
        """The fluctuations under the noise that their own residuals show, and how far that moved its level."""
        fluctuations = Fluctuations(Weighted(self.equations, into, matrix, self.noise.variance), moments.scatter)
        if moments.blocks < BLOCKS_FOR_NOISE:
            return fluctuations, 1.0
        free = moments.blocks - min(self.equations.size / self.equations.count, moments.blocks / 2)
        update = self.noise.learn if each_channel and len(self.covariance) else self.noise.rescale
        moved = update(*fluctuations.channel_misfit(), free)
        return Fluctuations(Weighted(self.equations, into, matrix, self.noise.variance), moments.scatter), moved

    def _of_mean(self, into: Sparse, matrix: Sparse, moments: Moments) -> Quadratic:
        variance = self.noise.variance / moments.frames + 2 * self.instrument_error**2 * self.noise.scale / np.maximum(
            moments.presence, 1e-3
        )
        return Weighted(self.equations, into, matrix, variance).of_mean(moments.mean)

    def _slope(self) -> Complexes:
        return np.where(self.equations.is_series, self.parameters, 1)

    def _with_prior(self, taught: Quadratic) -> Quadratic:
        """Adds all else that is known. The prior is about logarithms, and is linearised here."""
        total, slope = self.archive.add_to(taught, self.parameters), self._slope()
        precision, gradient = self.prior.pull(self.equations, self.parameters)
        total.information[np.diag_indices(len(slope))] += precision / abs(slope) ** 2
        return Quadratic(total.information, total.gradient + gradient / slope.conj())

    def _step(self, taught: Quadratic) -> float:
        total, series = self._with_prior(taught), self.equations.is_series
        step = cho_solve((factor(total.information), True), total.gradient, check_finite=False)
        relative = step[series] / self.parameters[series]
        moved = self.parameters + step
        moved[series] = self.parameters[series] * np.exp(relative / np.maximum(1, abs(relative) / LARGEST_STEP))
        self.parameters = moved
        return float(np.vdot(step, total.gradient).real) / len(step)

    def _discount(self, fluctuations: Fluctuations, taught: Quadratic, moments: Moments) -> Quadratic:
        """Takes out what noise alone seems to teach: H becomes (H - N) H^-1 (H - N), the sandwich estimate."""
        signal = taught.information - moments.blocks * fluctuations.weighted.noise_information()
        weak = self.prior.pull(self.equations, self.parameters)[0] / abs(self._slope()) ** 2
        weak[self.equations.is_series] = 0.25 / abs(self.parameters[self.equations.is_series]) ** 2
        lower = factor(taught.information + np.diag(weak))
        half = solve_triangular(lower, np.column_stack([signal, taught.gradient]), lower=True, check_finite=False)
        product = half[:, :-1].conj().T @ half
        return Quadratic(product[:, :-1], product[:, -1])

    def _covariance(self, taught: Quadratic) -> Complexes:
        return inverse(self._with_prior(taught).information)
