"""Recursive maximum likelihood for the series admittances, under the power flow constraint (Du et al., 3.1)."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.design.experiment import Experiment, NoPowerFlow, OperatingPoint, SetPoints
from estimators.design.flows import joined, parts
from estimators.errors import EstimationError

ITERATIONS, HALVINGS = 60, 12
STIFF_LINE = 1 / (0.001 + 0.01j)  # a grid of these carries any ordinary load
PLAUSIBLE = 0.8, 1.2  # the fit starts from the voltages that were read, unless they are outside this
SETTLED = 1e-4  # a step whose square, in standard errors, is smaller than this


@dataclass(frozen=True, eq=False)
class LineEstimate:
    """Each branch's series admittance y = g + jb, and the Fisher information on every r and then every x.

    The paper keeps it on g and b. Given the flows, voltage drops and losses are linear in r and x, so that a snapshot
    which was folded in at a poor early estimate stays true at the later ones.
    """

    series: Complexes
    information: Floats

    @classmethod
    def within(cls, series: Complexes, r_stderr: Floats, x_stderr: Floats | None = None) -> Self:
        """With independent errors in r and x; those in x are by default the same as in r."""
        stderr = np.concatenate([r_stderr, r_stderr if x_stderr is None else x_stderr])
        if not (np.all((stderr > 1e-30) & (stderr < 1e30)) and np.isfinite(series).all() and series.all()):
            raise EstimationError("each admittance must be a number other than zero, and its standard errors positive")
        return cls(series, np.diag(stderr**-2.0))

    @cached_property
    def covariance(self) -> Floats:
        """Of r and x: the inverse of the information."""
        return np.linalg.inv(self.information)

    @property
    def variance(self) -> Floats:
        """Of g plus that of b, for each branch, since dy = -y^2 dz. The A criterion is their sum."""
        variance: Floats = abs(self.series) ** 4 * self.covariance.diagonal().reshape(2, -1).sum(axis=0)
        return variance


def update_lines(experiment: Experiment, prior: LineEstimate, generation: Complexes, readings: Floats) -> LineEstimate:
    """Solves equation 4 for one snapshot, by sequential quadratic programming. The result is the next one's prior.

    `generation` is P + jQ at each of the experiment's `buses`. `readings` are the angles and then the magnitudes of
    its `free` buses, then P and then Q into each branch at its from end.
    """
    free = np.flatnonzero(experiment.free)
    count = 2 * (len(free) + len(prior.series))
    if readings.shape != (count,) or not np.isfinite(readings).all():
        raise EstimationError(f"a snapshot of {experiment.case.name} is {count} finite readings")
    magnitude = readings[len(free) + np.searchsorted(free, experiment.buses)]
    set_points = SetPoints(generation.real, np.clip(magnitude, *PLAUSIBLE))
    try:
        point = experiment.operate(prior.series, set_points)
    except NoPowerFlow:  # the true grid carried this, so the estimate is far out
        point = experiment.operate(np.full(len(prior.series), STIFF_LINE), set_points)
    fit = _Fit(experiment, prior, generation, readings)
    for _ in range(ITERATIONS):
        if not (better := fit.improve(point)):
            break
        point = better
    return LineEstimate(point.series, prior.information + experiment.information(point))


@dataclass(frozen=True, eq=False)
class _Fit:
    """One maximum likelihood update of the lines.

    Each trial is a power flow at the generators' P and some V. What is left of the constraint is their Q.
    """

    experiment: Experiment
    prior: LineEstimate
    generation: Complexes
    readings: Floats

    def improve(self, point: OperatingPoint) -> OperatingPoint | None:
        """One Gauss-Newton step, halved until it lowers the cost and the unmet Q together. None at the optimum."""
        experiment, prior, buses = self.experiment, self.prior, self.experiment.buses
        state_by_q = point.state_by_power[:, experiment.columns[len(buses) :]]
        readings_by_q, unmet = point.readings_by_state @ state_by_q, self._unmet(point)
        residual = (self.readings - point.readings - readings_by_q @ unmet) / experiment.noise**2
        pull = point.readings_by_lines.T @ residual - prior.information @ self._change(point)
        step = np.linalg.solve(prior.information + experiment.information(point), pull)
        if step @ pull + np.sum((readings_by_q @ unmet / experiment.noise) ** 2) < SETTLED:
            return None
        move = joined(state_by_q @ unmet + point.state_by_lines @ step).imag[buses]
        multipliers = readings_by_q.T @ (residual - point.readings_by_lines @ step / experiment.noise**2)
        price = 2 * abs(multipliers).max()  # above the multipliers, the step is sure to lead downhill
        for share in 0.5 ** np.arange(HALVINGS):
            set_points = SetPoints(self.generation.real, point.magnitude[buses] + share * move)
            with suppress(NoPowerFlow):
                there = experiment.operate(1 / (1 / point.series + share * joined(step)), set_points, near=point)
                if self._merit(there, price) < self._merit(point, price):
                    return there
        return None

    def _merit(self, point: OperatingPoint, price: float) -> float:
        misfit, change = (self.readings - point.readings) / self.experiment.noise, self._change(point)
        cost = (misfit @ misfit + change @ self.prior.information @ change) / 2
        return float(cost + price * abs(self._unmet(point)).sum())

    def _change(self, point: OperatingPoint) -> Floats:
        return parts(1 / point.series - 1 / self.prior.series)

    def _unmet(self, point: OperatingPoint) -> Floats:
        return np.asarray(self.generation - point.generation[self.experiment.buses]).imag
