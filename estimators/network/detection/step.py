"""A step in the residual, with all that could have produced it while the grid stayed as it was."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Sparse
from estimators.network.cleaning.samples import Quality, power
from estimators.network.detection.history import Window
from estimators.network.learning.learner import Learner
from estimators.network.linear import residual_covariance, sandwich, scale_columns
from estimators.network.residuals import Residuals

JUMP_ERROR = 3.0  # times the instruments' fixed error: their filters differ too, which shows in a fast change
LEAST_JUMP_ERROR = 1e-3
FILTER_DELAY = 0.05  # frames by which PMUs may differ in following a swing
UNKNOWN_CURRENT = 1e3
UNSEEN_CHANGE = 0.3  # of a channel's size, while it is missing


@dataclass(frozen=True, eq=False)
class Step:
    before: Complexes  # mean frames
    after: Complexes
    residual: Complexes
    noise: Complexes  # the covariance of the residual, were the admittances known
    by_parameter: Sparse  # what an error in each adds along the jump
    wander: Floats  # the variance of each channel's ordinary change between the two
    seen: Bools  # channels measured on both sides
    darkened: Bools  # voltages that have fallen to zero

    def covariance(self, of_parameters: Complexes) -> Complexes:
        return self.noise + sandwich(self.by_parameter, of_parameters)


def measure_step(
    before: Window, after: Window, learner: Learner, residuals: Residuals, spread: Floats, typical_change: Floats
) -> Step:
    """`spread` scales each channel's white noise, and `typical_change` is its squared change from frame to frame."""
    equations, old, new = learner.equations, before.mean, after.mean
    jump: Complexes = new - old
    count = (after.quality == Quality.GOOD).sum(axis=0)

    wander = typical_change * (len(before) + len(after)) / 3
    seen = (count > 0) & (before.presence > 0.5)
    # A voltage that has died is taken to be where it was: if the neighbours disagree, its bus has been cut off.
    darkened = equations.is_voltage & (after.quality == Quality.DEAD).all(axis=0) & (before.presence > 0.5)
    variance = residuals.variance * spread * (1 / np.maximum(count, 1) + 1 / len(before))
    variance += max(JUMP_ERROR * learner.instrument_error, LEAST_JUMP_ERROR) ** 2 * power(jump)
    variance += FILTER_DELAY**2 * (power(before.slope) + power(after.slope))
    variance += typical_change * (len(after) - count) ** 2 / len(after)
    variance += np.where(seen, 0, np.where(darkened, wander, UNSEEN_CHANGE**2 * (1 + power(old))))

    noise = residual_covariance(residuals.matrix, residuals.adjoint, variance)
    in_the_dark = equations.at_buses(np.append(darkened, False)[equations.grid.voltage])
    noise[np.diag_indices(equations.count)] += UNKNOWN_CURRENT**2 * in_the_dark
    by_parameter = scale_columns(learner.wiring.into, equations.across.T @ jump)
    return Step(old, new, residuals.matrix @ jump, noise, by_parameter, wander, seen, darkened)
