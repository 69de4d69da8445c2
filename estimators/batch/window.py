"""The Jacobian from one window of frames, by the papers' batch methods."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.batch.neural import TanhNetwork
from estimators.batch.solvers import (
    checked_weights,
    element_wtls,
    gls,
    joint_tls,
    lse,
    require_full_rank,
    tls,
    weighted,
)
from estimators.errors import EstimationError
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.results import Jacobian
from estimators.rows.changes import LEAST_CHANGE, Changes
from estimators.rows.regression import Regression

MOST_COLUMNS = 1000  # in one dense fit
MOST_ELEMENT_COLUMNS = 200  # for `tls-element`, which iterates on each row by itself


@dataclass(frozen=True, eq=False)
class Samples:
    """One sample to a row, already weighted, with the variance of each element up to one factor."""

    x: Floats
    y: Floats
    x_variance: Floats
    y_variance: Floats


def _neural(samples: Samples) -> Floats:
    """The network learns from levels, which are the running sums of the changes."""
    require_full_rank(samples.x)
    levels = samples.x.cumsum(axis=0)
    return TanhNetwork(levels, samples.y.cumsum(axis=0)).jacobian(levels[-1])


SOLVERS: dict[str, Callable[[Samples], Floats]] = {
    "lse": lambda samples: lse(samples.x, samples.y),
    "tls": lambda samples: tls(samples.x, samples.y),
    "tls-joint": lambda samples: joint_tls(samples.x, samples.y),
    "tls-element": lambda samples: element_wtls(samples.x, samples.y, 1 / samples.x_variance, 1 / samples.y_variance),
    "gls": lambda samples: gls(samples.x, samples.y),
    "neural": _neural,
}
BATCH_METHODS = tuple(SOLVERS)


def batch_jacobian(
    grid: MeteredGrid,
    frames: Frames,
    method: str = "lse",
    *,
    neighbours_only: bool = False,
    normalise: bool = False,
    weights: Floats | None = None,
    check_units: bool = True,
) -> Jacobian:
    """Regresses the changes of P and Q on those of the angles and magnitudes, by one of `BATCH_METHODS`.

    Each row is fitted on all columns, or on those of the bus and its neighbours. `normalise` first scales every
    quantity to the same spread. `weights`, one for each change between two frames, makes WLS of `lse` and WTLS of
    `tls`. `tls-element` also weighs each element, as if every phasor had the same relative noise.
    A fit leaves out the changes that lack one of its samples. Raises EstimationError if no row can be fitted,
    and, with `check_units`, a UnitError if the voltages are far from 1 per unit.
    """
    _check_request(grid, method, neighbours_only, weights)
    grid.check(frames, units=check_units)
    changes = Changes(grid)
    window = _Window(changes, frames, weights)
    if neighbours_only:
        problems = [(changes.places([bus]), changes.places(changes.neighbours[bus])) for bus in changes.observable]
    else:
        metered = np.flatnonzero(grid.voltage != ABSENT).tolist()
        problems = [(changes.places(changes.observable), changes.places(metered))] if changes.observable else []

    entries, failure = [], EstimationError("no bus has its current, its voltage and its neighbours' voltages measured")
    for rows, columns in problems:
        try:
            entries.append(window.fit(np.array(rows), np.array(columns), method, normalise))
        except EstimationError as error:
            failure = error
    if not entries:
        raise failure
    labels = grid.topology.row_labels, grid.topology.column_labels
    return Jacobian(int(frames.time_us[-1]), method, *labels, *(np.concatenate(arrays) for arrays in zip(*entries)))


def _check_request(grid: MeteredGrid, method: str, neighbours_only: bool, weights: Floats | None) -> None:
    size, most = len(grid.topology.row_buses), MOST_ELEMENT_COLUMNS if method == "tls-element" else MOST_COLUMNS
    if method not in SOLVERS:
        raise EstimationError(f"there is no batch method {method!r}; there are {', '.join(BATCH_METHODS)}")
    if method == "neural" and (neighbours_only or weights is not None):
        raise EstimationError("the neural method is one network on all columns, and takes no weights")
    if neighbours_only and not grid.topology.branches:
        raise EstimationError("no branches are listed, so the neighbours are not known; fit on all columns")
    if size > most and not neighbours_only:
        raise EstimationError(
            f"the Jacobian has {size} columns, and {method} on all columns takes at most {most}; "
            "fit each row on its neighbours only"
        )


class _Window:
    """Every quantity's changes, from which each fit takes its own."""

    def __init__(self, changes: Changes, frames: Frames, weights: Floats | None) -> None:
        self._changes = changes
        self._table, self._variance = changes.between(frames.phasors), changes.variances(frames.phasors)
        count, self._buses = len(self._table), len(changes.neighbours)
        self._weights = np.ones(count) if weights is None else checked_weights(weights, (count,))

    def fit(self, rows: Ints, columns: Ints, method: str, normalise: bool) -> tuple[Ints, Ints, Floats, Floats]:
        """The entries of these rows and columns: row, column, value and standard error."""
        of_x, of_y = self._changes.column_source[columns], self._changes.row_source[rows]
        used = np.isfinite(self._table[:, np.append(of_x, of_y)]).all(axis=1) & (self._weights > 0)
        weights = self._weights[used] / self._weights[used].max(initial=0)
        x, y = weighted(self._table[np.ix_(used, of_x)], self._table[np.ix_(used, of_y)], weights)
        # With no change of power there is nothing to fix a row's scale.
        moving = (y**2).sum(axis=0) > weights.sum() * LEAST_CHANGE**2
        if not moving.any():
            require_full_rank(x)
            raise EstimationError("no injection changes in the window, so it says nothing of the Jacobian")
        rows, of_y, y = rows[moving], of_y[moving], y[:, moving]

        x_scale, y_scale = (
            np.linalg.norm(part, axis=0).clip(LEAST_CHANGE) if normalise else np.ones(1) for part in (x, y)
        )
        x_variance, y_variance = self._variance[np.ix_(used, of_x)], self._variance[np.ix_(used, of_y)]
        scaled = Samples(x / x_scale, y / y_scale, x_variance / x_scale**2, y_variance / y_scale**2)
        values = SOLVERS[method](scaled) * y_scale[:, None] / x_scale
        held = self._changes.held_near((of_y % self._buses).tolist())
        leak = Regression.of(x, np.nan_to_num(self._table[:, held][used]) * np.sqrt(weights)[:, None]).least_squares()
        stderr = Regression.of(x, y, weights.sum()).standard_errors(values.T, leak).T
        return np.repeat(rows, len(columns)), np.tile(columns, len(rows)), values.ravel(), stderr.ravel()
