"""The recursive fit: blocks in, admittances with their covariance out."""

from functools import partial

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, State
from estimators.metering import MeteredGrid
from estimators.network.equations import Equations, grid_coverage
from estimators.network.learning.archive import Archive
from estimators.network.learning.branches import Branches
from estimators.network.learning.likelihood import Likelihood, Quadratic
from estimators.network.learning.moments import Blocks, Moments
from estimators.network.learning.noise import Noise
from estimators.network.learning.prior import SERIES_SPREAD, Prior
from estimators.network.linear import inverse
from estimators.stored import Stored

LARGE = 120  # parameters, past which a step is costly
LARGEST_STEP = 0.7  # in the logarithm of a series admittance
SETTLED, SETTLED_WHEN_LARGE = 0.1, 1.5  # mean squared step, in standard errors
SAFE_STEP = 0.05  # needs no check that it lowers the cost
STEP_SHARES = (1, 0.4, 0.1, 0.02)
FIRST_STEPS = 15
CLEAR_GAIN = 30.0  # how much less misfit ordinary least squares must leave, for its answer to be used
BLOCKS_FOR_NOISE = 12


class Learner(Stored):
    """Memory is quadratic and a step is cubic in the number of branches."""

    stored = ("shifters", "closed", "parameters", "covariance", "mean", "blocks", "noise", "prior", "archive")

    def __init__(self, grid: MeteredGrid, forgetting: float, instrument_error: float) -> None:
        self.instrument_error = instrument_error
        self.shifters: Ints = np.flatnonzero(grid.phase_shifter & grid_coverage(grid).learnable)
        self.equations = Equations(grid, self.shifters)
        self.closed: Bools = np.ones(grid.topology.branches, bool)
        self.wiring = self.equations.wiring(self.closed)
        self.parameters: Complexes = np.zeros(0, complex)
        self.covariance: Complexes = np.zeros((0, 0), complex)
        self.mean: Complexes = np.zeros(0, complex)  # the mean frame at the last fit
        self.blocks = Blocks(self.equations.channels, forgetting)
        self.noise = Noise(self.equations.is_voltage, instrument_error)
        self.prior = Prior(self.equations)
        self.archive = Archive()

    @property
    def fitted(self) -> bool:
        return len(self.parameters) > 0

    @property
    def large(self) -> bool:
        return self.equations.size > LARGE

    @property
    def has_data(self) -> bool:
        return len(self.blocks.means) > 0

    @property
    def in_service(self) -> Bools:
        return Branches(self).in_service if self.fitted else self.closed.copy()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._rewire()

    def switch(self, branches: list[int], closed: bool) -> None:
        self.closed[branches] = closed
        self.wiring = self.equations.wiring(self.closed)

    def refit(self, steps: int, frames: int, hours: float) -> None:
        """Takes up to `steps` Gauss-Newton steps. `frames` and `hours` have passed since the last refit."""
        moments = self.blocks.moments()
        self.mean = moments.mean
        self.archive.fade(self.blocks.forgetting**frames)
        self.noise.fade(self.blocks.forgetting**frames)
        self.noise.follow(moments.mean)
        self.noise.presence = moments.presence
        if not self.fitted:
            self._first_guess(moments)
        settled = SETTLED_WHEN_LARGE if self.large else SETTLED
        self._check_noise(moments)
        likelihood, size = self._likelihood(moments, self.parameters), 0.0
        for _ in range(steps):
            moved = self._learn_noise(
                likelihood, moments, each_channel=size < SETTLED_WHEN_LARGE and len(self.covariance) > 0
            )
            last = self._likelihood(moments, self.parameters)
            likelihood, size = self._descend(last, moments)
            if size < settled and 0.7 < moved < 1.4:
                break
        if moments.blocks >= BLOCKS_FOR_NOISE and len(recent := self.blocks.means) > 1:
            seen = last.correlation(recent, self.blocks.length)
            self.noise.learn_correlation(seen, (len(recent) - 1) * self.equations.count)
        taught = last.discounted(self._weak_precision()) + last.of_mean
        self.covariance = inverse(self._with_beliefs(taught).information)
        series = self.equations.is_series
        relative_variance = self.covariance.diagonal().real[series] / abs(self.parameters[series]) ** 2
        self.prior.remember(self.parameters[series], relative_variance, hours)

    def add_shifters(self, largest_error: float) -> bool:
        """Gives a skew to each branch that has turned out to be a phase shifter. If there is any, refit next."""
        shifts = Branches(self).shifts(largest_error)
        if len(found := np.flatnonzero(shifts)):
            series = self.equations.series_of[found]
            half_skew = 1j * shifts[found] * self.parameters[series]
            self.parameters[series] += half_skew
            self.shifters, self.parameters = np.append(self.shifters, found), np.append(self.parameters, -2 * half_skew)
            self.archive.extend(len(found))
            self.prior.forget(slice(None))
            self._rewire()
        return len(found) > 0

    def start_over(self, spoiled_frames: int) -> None:
        """Starts new moments, as the mean is about to move. What the fluctuations taught goes to the archive."""
        if spoiled_frames >= 0:
            self.blocks.keep(slice(-1 - spoiled_frames // self.blocks.length))
        moments = self.blocks.moments()
        self.archive.prepare(self.parameters)
        if moments.blocks > 0:
            self._check_noise(moments)
            likelihood = self._likelihood(moments, self.parameters)
            self.archive.absorb(partial(likelihood.discounted, self._weak_precision()), self.parameters)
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

    def _rewire(self) -> None:
        self.equations = Equations(self.equations.grid, self.shifters)
        self.wiring = self.equations.wiring(self.closed)

    def _likelihood(self, moments: Moments, parameters: Complexes, total: bool = True) -> Likelihood:
        return Likelihood(self.wiring, parameters, moments, self.noise, total)

    def _check_noise(self, moments: Moments) -> None:
        """Too few blocks cannot teach the noise, but they can show that they are worse than it."""
        self.noise.excess = 1.0
        if 0 < moments.blocks < BLOCKS_FOR_NOISE:
            cost = self._likelihood(moments, self.parameters).fluctuations.cost()
            self.noise.excess = max(cost / (moments.blocks * self.equations.count) / 2, 1.0)

    def _first_guess(self, moments: Moments) -> None:
        """From too far off, total least squares runs away. The ordinary kind is linear and gives a good start,
        unless noise dominates the fluctuations: it then shrinks the admittances, and typical values serve better."""
        self.parameters = typical = self.prior.start(self.equations, moments.mean)
        self._learn_noise(self._likelihood(moments, typical), moments, each_channel=False)
        first_level = self.noise.level
        for _ in range(FIRST_STEPS):
            ordinary = self._likelihood(moments, self.parameters, total=False)
            moved = self.parameters + self._with_beliefs(ordinary.of_fluctuations + ordinary.of_mean).peak()
            least = 1e-3 * self.parameters * self.equations.is_series
            self.parameters = np.where(abs(moved) < abs(least), least, moved)
            if self._learn_noise(self._likelihood(moments, self.parameters), moments, each_channel=False) > 0.7:
                break
        if self.noise.level > first_level / CLEAR_GAIN:
            self.parameters = typical

    def _learn_noise(self, likelihood: Likelihood, moments: Moments, each_channel: bool) -> float:
        """Returns the factor by which the level moved."""
        if moments.blocks < BLOCKS_FOR_NOISE:
            return 1.0
        free = moments.blocks - min(self.equations.size / self.equations.count, moments.blocks / 2)
        update = self.noise.learn if each_channel else self.noise.rescale
        return update(*likelihood.fluctuations.channel_misfit(), free)

    def _descend(self, likelihood: Likelihood, moments: Moments) -> tuple[Likelihood, float]:
        """One step, shortened until it lowers the cost. Returns its mean square in standard errors too."""
        total, series = self._with_beliefs(likelihood.of_fluctuations + likelihood.of_mean), self.equations.is_series
        total = self._pulled(total, *self.prior.pull_on_angles(self.equations, self.parameters))
        step, start = total.peak(), self.parameters
        size = float(np.vdot(step, total.gradient).real) / len(step)
        cost = likelihood.cost() + self._cost_of_beliefs(start)
        for share in STEP_SHARES:
            relative = share * step[series] / start[series]
            moved = start + share * step
            moved[series] = start[series] * np.exp(relative / np.maximum(1, abs(relative) / LARGEST_STEP))
            trial = self._likelihood(moments, moved)
            if abs(relative).max() < SAFE_STEP or trial.cost() + self._cost_of_beliefs(moved) < cost:
                self.parameters = moved
                return trial, size * share
        return likelihood, 0.0

    def _cost_of_beliefs(self, parameters: Complexes) -> float:
        return self.prior.cost(self.equations, self.parameters, parameters) + self.archive.cost(parameters)

    def _with_beliefs(self, taught: Quadratic) -> Quadratic:
        """Adds all else that is known."""
        total = self.archive.add_to(taught, self.parameters)
        return self._pulled(total, *self.prior.pull(self.equations, self.parameters))

    def _pulled(self, total: Quadratic, precision: Floats, gradient: Complexes) -> Quadratic:
        """The prior is about the logarithms of series admittances, and is linearised here. Writes into `total`."""
        slope = np.where(self.equations.is_series, self.parameters, 1)
        total.information[np.diag_indices(len(slope))] += precision / abs(slope) ** 2
        return Quadratic(total.information, total.gradient + gradient / slope.conj())

    def _weak_precision(self) -> Floats:
        precision, series = self.prior.pull(self.equations, self.parameters)[0], self.equations.is_series
        precision[series] = abs(SERIES_SPREAD * self.parameters[series]) ** -2
        return precision
