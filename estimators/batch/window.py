"""The Jacobian from one window of frames, by the papers' batch methods."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.batch.neural import TanhNetwork
from estimators.batch.solvers import gls, joint_tls, lse, require_full_rank, tls, weighted
from estimators.errors import EstimationError
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.results import Jacobian
from estimators.rows.changes import LEAST_CHANGE, Changes
from estimators.rows.regression import Regression

MOST_COLUMNS = 1000  # in one dense fit


def _neural(x: Floats, y: Floats) -> Floats:
    """The network learns from levels, which are the running sums of the changes."""
    require_full_rank(x)
    levels = x.cumsum(axis=0)
    return TanhNetwork(levels, y.cumsum(axis=0)).jacobian(levels[-1])


SOLVERS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "lse": lse,
    "tls": tls,
    "tls-joint": joint_tls,
    "gls": gls,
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
) -> Jacobian:
    """Regresses the changes of P and Q on those of the angles and magnitudes, by one of `BATCH_METHODS`.

    Each row is fitted on all columns, or on those of the bus and its neighbours. `normalise` first scales every
    quantity to the same spread. `weights`, one for each change between two frames, makes WLS of `lse` and WTLS of
    `tls`. A fit leaves out the changes that lack one of its samples. Raises EstimationError if no row can be fitted.
    """
    _check_request(grid, method, neighbours_only, weights)
    changes = Changes(grid)
    table = changes.between(frames.phasors)
    x, y = weighted(table[:, changes.column_source], table[:, changes.row_source], weights)
    if neighbours_only:
        problems = [(changes.places([bus]), changes.places(changes.neighbours[bus])) for bus in changes.observable]
    else:
        metered = np.flatnonzero(grid.voltage != ABSENT).tolist()
        problems = [(changes.places(changes.observable), changes.places(metered))] if changes.observable else []

    entries, failure = [], EstimationError("no bus has its current, its voltage and its neighbours' voltages measured")
    for rows, columns in problems:
        try:
            entries.append(_fit(x, y, np.array(rows), np.array(columns), method, normalise))
        except EstimationError as error:
            failure = error
    if not entries:
        raise failure
    labels = grid.topology.row_labels, grid.topology.column_labels
    return Jacobian(int(frames.time_us[-1]), method, *labels, *(np.concatenate(arrays) for arrays in zip(*entries)))


def _check_request(grid: MeteredGrid, method: str, neighbours_only: bool, weights: Floats | None) -> None:
    size = len(grid.topology.row_buses)
    if method not in SOLVERS:
        raise EstimationError(f"there is no batch method {method!r}; there are {', '.join(BATCH_METHODS)}")
    if method == "neural" and (neighbours_only or weights is not None):
        raise EstimationError("the neural method is one network on all columns, and takes no weights")
    if neighbours_only and not grid.topology.branches:
        raise EstimationError("no branches are listed, so the neighbours are not known; fit on all columns")
    if size > MOST_COLUMNS and not neighbours_only:
        raise EstimationError(
            f"the Jacobian has {size} columns, and a fit on all columns takes at most {MOST_COLUMNS}; "
            "fit each row on its neighbours only"
        )


def _fit(
    x: Floats, y: Floats, rows: Ints, columns: Ints, method: str, normalise: bool
) -> tuple[Ints, Ints, Floats, Floats]:
    """The entries of these rows and columns: row, column, value and standard error."""
    x, y = x[:, columns], y[:, rows]
    complete = np.isfinite(x).all(axis=1) & np.isfinite(y).all(axis=1)
    x, y = x[complete], y[complete]
    # With no change of power there is nothing to fix a row's scale.
    moving = (y**2).sum(axis=0) > len(y) * LEAST_CHANGE**2
    if not moving.any():
        require_full_rank(x)
        raise EstimationError("no injection changes in the window, so it says nothing of the Jacobian")
    rows, y = rows[moving], y[:, moving]
    x_scale, y_scale = (np.linalg.norm(part, axis=0).clip(LEAST_CHANGE) if normalise else np.ones(1) for part in (x, y))
    values = SOLVERS[method](x / x_scale, y / y_scale) * y_scale[:, None] / x_scale
    stderr = Regression.of(x, y).standard_errors(values.T).T
    return np.repeat(rows, len(columns)), np.tile(columns, len(rows)), values.ravel(), stderr.ravel()
