"""Fills holes so that they add nothing to the residual: a missing sample then costs only the equations it is in."""

import numpy as np

from estimators.arrays import Complexes, Floats, Ints
from estimators.network.residuals import Residuals

NEVER = 2**30  # the age of a channel that has not been seen


def hold(measured: Complexes, last: Complexes, last_age: Ints) -> tuple[Complexes, Ints]:
    """Each hole takes its channel's last measured value. Also gives the age of every sample."""
    holes = np.isnan(measured)
    held, age = measured.copy(), np.zeros(measured.shape, np.int32)
    columns = np.flatnonzero(holes.any(axis=0))
    if len(columns):
        row = np.arange(len(measured))[:, None]
        source = np.maximum.accumulate(np.where(holes[:, columns], -1, row), axis=0)
        held[:, columns] = np.where(source < 0, last[columns], measured[source, columns])
        age[:, columns] = np.minimum(row - source + np.where(source < 0, last_age[columns], 0), NEVER)
    return held, age


def doubt(age: Ints, typical_change: Floats, widest: Floats) -> Floats:
    """The variance of a held value. It grows faster than a random walk's, since the grid may step meanwhile."""
    return np.where(age > 0, np.minimum(4 * typical_change * age.astype(float) ** 2, widest), 0)


def fill(held: Complexes, variance: Floats, residuals: Residuals, usual_residual: Complexes) -> Complexes:
    """Moves the samples that have a variance to where the other channels say they are."""
    counts = np.count_nonzero(variance, axis=1)
    filled = held.copy()
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        holes = np.nonzero(variance[rows])[1].reshape(len(rows), count)
        excess = residuals.of(held[rows]) - usual_residual
        pull = (residuals.adjoint @ (residuals.weight @ excess.T)).T
        information = _information(residuals, holes, variance[rows[:, None], holes])
        move = np.linalg.solve(information, np.take_along_axis(pull, holes, axis=1)[..., None])
        filled[rows[:, None], holes] -= move[..., 0]
    return filled


def filled_variance(variance: Floats, residuals: Residuals) -> Floats:
    """What is left of one frame's variances after `fill`."""
    holes, left = np.flatnonzero(variance), variance.copy()
    if len(holes):
        left[holes] = np.linalg.inv(_information(residuals, holes[None], variance[None, holes])[0]).diagonal().real
    return left


def _information(residuals: Residuals, holes: Ints, variance: Floats) -> Complexes:
    information, each = residuals.gram[holes[:, :, None], holes[:, None, :]], np.arange(holes.shape[1])
    information[:, each, each] = information[:, each, each] * (1 + 1e-10) + 1 / variance
    return information
