"""A-optimal generator set points, within generator and voltage limits (Du et al., equation 6)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from estimators.arrays import Complexes, Floats
from estimators.design.experiment import Experiment, NoPowerFlow, OperatingPoint, SetPoints
from estimators.design.flows import parts
from estimators.design.likelihood import LineEstimate
from estimators.design.limits import Limits
from estimators.errors import EstimationError

PENALTY = 8e-4  # the paper's rho, but relative: a fixed one stops all moves once the variance is small
STARTS = 4
ITERATIONS = 60
WITHIN = 1e-5  # per unit past a limit that still counts as within it
REFUSED = 1e6  # the cost where there is no power flow
VOLTAGE_SCALE = 30.0  # the search takes a move of 1/30 in V to be as large as one of 1 in P


class NoSetPoints(EstimationError):
    """The error for when no set points were found within the limits."""


@dataclass(frozen=True, eq=False)
class Design:
    """The advice. A variance is the sum of those of g and b over the lines in service, in per unit squared."""

    set_points: SetPoints
    generation: Complexes  # expected at every bus, the slack bus included
    magnitude: Floats  # the voltage expected at every bus
    variance_now: float
    variance_after: float  # one snapshot at these set points
    variance_unmoved: float  # after one at the previous set points instead
    lines_after: Floats  # each branch's part in `variance_after`


def advise_set_points(
    experiment: Experiment,
    lines: LineEstimate,
    previous: SetPoints | None = None,
    *,
    penalty: float = PENALTY,
    seed: int = 0,
) -> Design:
    """The set points whose snapshot leaves the least variance.

    Each per unit squared that P and Q move from `previous`, by default the case's own, costs the share `penalty` of
    the variance that a snapshot there would remove, or leave if that is less. The problem is not convex: this is the
    best of local searches from there and from a few random points. The limits hold for the estimated lines; branch
    ratings play no part. Raises NoSetPoints if no search ends within the limits.
    """
    if not 0 <= penalty < np.inf:
        raise EstimationError(f"the penalty is {penalty:g}; it must be zero or more")
    problem = _Problem(experiment, lines, previous or experiment.present, penalty)
    reach = max(abs(experiment.case.load).sum(), 1.0)  # stands in for a limit that is infinite
    low, high = np.clip([problem.previous - reach, problem.previous + reach], *problem.bounds)
    for start in [problem.previous, *np.random.default_rng(seed).uniform(low, high, (STARTS - 1, len(low)))]:
        problem.search(start)
    return problem.best()


@dataclass(frozen=True, eq=False)
class _Trial:
    """One choice of set points, with its power flow and the estimate that it would leave."""

    choice: Floats  # each P and then each V, scaled
    point: OperatingPoint
    after: LineEstimate


class _Problem:
    """The optimisation of equation 6, over the set points alone: the state follows from them by the power flow."""

    def __init__(self, experiment: Experiment, lines: LineEstimate, previous: SetPoints, penalty: float) -> None:
        self._experiment, self._lines, self._limits = experiment, lines, Limits(experiment)
        self._scale = np.repeat([1, VOLTAGE_SCALE], len(experiment.buses))
        self.previous = self._scale * np.concatenate([previous.power, previous.magnitude])
        self.bounds = self._scale * self._limits.bounds
        self._unmoved = self._last = self._try(self.previous, None)
        left = self._variance(self._unmoved.after)
        self._rho = penalty * min(left, self._variance(lines) - left)
        self._found = [self._unmoved] if np.array_equal(self.previous, np.clip(self.previous, *self.bounds)) else []

    def search(self, start: Floats) -> None:
        self._last = self._unmoved
        for share in 0.5 ** np.arange(6):  # in a large grid, most of the box has no power flow at all
            if self._solves(np.clip(self.previous + share * (start - self.previous), *self.bounds)):
                break
        else:
            return
        # SLSQP's first step is the gradient itself, so make that a modest move.
        first = self._cost(self._last)
        unit = max(float(np.linalg.norm(self._gradient(self._last))), 1e-9 * first)
        self._descend(lambda trial: (self._cost(trial) - first) / unit, lambda trial: self._gradient(trial) / unit)
        if self._excess(self._last) > WITHIN:  # it ran out of iterations a little outside
            self._descend(lambda _: 0.0, lambda trial: np.zeros_like(trial.choice))
        self._found.append(self._last)

    def best(self) -> Design:
        if not (allowed := [trial for trial in self._found if self._excess(trial) <= WITHIN]):
            nearest = min(self._found, key=self._excess, default=None)
            culprit = f"; the nearest break the limit on {self._limits.tightest(nearest.point)}" if nearest else ""
            raise NoSetPoints(f"no set points were found within the case's limits{culprit}")
        best = min(allowed, key=self._cost)
        return Design(
            set_points=self._set_points(best.choice),
            generation=best.point.generation,
            magnitude=best.point.magnitude,
            variance_now=self._variance(self._lines),
            variance_after=self._variance(best.after),
            variance_unmoved=self._variance(self._unmoved.after),
            lines_after=best.after.variance,
        )

    def _descend(self, cost: Callable[[_Trial], float], gradient: Callable[[_Trial], Floats]) -> None:
        """Goes on from the last trial, and ends within the limits if it can."""
        limits: dict[str, object] = {
            "type": "ineq",
            "fun": lambda choice: self._limits.margins(self._at(choice).point),
            "jac": lambda choice: self._limits.slopes(self._at(choice).point, self._moves(self._at(choice).point)),
        }
        minimize(  # type: ignore[call-overload]
            lambda choice: cost(self._last) if self._solves(choice) else REFUSED,
            self._last.choice,
            jac=lambda choice: gradient(self._at(choice)),
            method="SLSQP",
            bounds=list(zip(*self.bounds)),
            constraints=limits,
            options={"maxiter": ITERATIONS, "ftol": WITHIN / 10},
        )

    def _excess(self, trial: _Trial) -> float:
        return float(-self._limits.margins(trial.point).min(initial=0))

    def _set_points(self, choice: Floats) -> SetPoints:
        return SetPoints(*(choice / self._scale).reshape(2, -1))

    def _try(self, choice: Floats, near: OperatingPoint | None) -> _Trial:
        point = self._experiment.operate(self._lines.series, self._set_points(choice), near)
        after = LineEstimate(point.series, self._lines.information + self._experiment.information(point))
        return _Trial(choice.copy(), point, after)

    def _solves(self, choice: Floats) -> bool:
        """Makes this the last trial, if it has a power flow."""
        if not np.array_equal(choice, self._last.choice):
            try:
                self._last = self._try(choice, self._last.point)
            except NoPowerFlow:
                return False
        return True

    def _at(self, choice: Floats) -> _Trial:
        self._solves(choice)
        return self._last

    def _variance(self, lines: LineEstimate) -> float:
        return float(lines.variance[self._experiment.lines].sum())

    def _moved(self, trial: _Trial) -> Floats:
        return parts(trial.point.generation - self._unmoved.point.generation).take(self._experiment.columns)

    def _cost(self, trial: _Trial) -> float:
        return self._variance(trial.after) + self._rho * float(np.sum(self._moved(trial) ** 2))

    def _gradient(self, trial: _Trial) -> Floats:
        experiment, point, covariance = self._experiment, trial.point, trial.after.covariance
        weight = np.tile(abs(point.series) ** 4 * experiment.lines, 2)
        by_sensitivity = -2 / experiment.noise**2 * (point.readings_by_lines @ covariance * weight) @ covariance
        by_state = experiment.sensitivity_gradient(point, by_sensitivity)
        by_state += 2 * self._rho * self._moved(trial) @ point.power_by_state[experiment.columns]
        gradient: Floats = by_state @ self._moves(point)
        return gradient

    def _moves(self, point: OperatingPoint) -> Floats:
        """How the state changes with each element of the choice."""
        columns, count = self._experiment.columns, len(self._experiment.buses)
        by_power = point.state_by_power[:, columns]
        choice_by_power = np.vstack([np.eye(count, 2 * count), VOLTAGE_SCALE * by_power[columns[count:]]])
        moves: Floats = by_power @ np.linalg.inv(choice_by_power)
        return moves
