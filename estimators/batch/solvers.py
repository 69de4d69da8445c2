"""The papers' batch estimators on plain arrays.

Each fits y = x @ J.T, where x (samples, k) holds the changes of angles and magnitudes and y (samples, m) those of
P and Q, and returns J, (m, k).
"""

import numpy as np

from estimators.arrays import Floats
from estimators.errors import EstimationError
from estimators.rows.regression import Regression

RANK_TOLERANCE = 1e-7  # on singular values, once every column has unit length
REWEIGHTINGS = 20
LEAST_VARIANCE = 0.1  # of the median; without a floor, a few samples come to fit exactly and take all the weight


def lse(x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """Least squares, or with a weight for each sample, weighted least squares. Chen et al., equations 17 and 26."""
    return _regression(x, y, weights).least_squares().T


def tls(x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """Total least squares, row by row. Chen et al., equation 22; with a weight for each sample, their WTLS."""
    return _regression(x, y, weights).total_least_squares().T


def joint_tls(x: Floats, y: Floats, weights: Floats | None = None) -> Floats:
    """Total least squares with one correction of x for all rows. He et al., equation 14."""
    x, y = weighted(x, y, weights)
    require_full_rank(x)
    columns = x.shape[1]
    both = np.hstack([x, y])
    null = np.linalg.eigh(both.T @ both).eigenvectors[:, : y.shape[1]]
    jacobian: Floats = -(null[:columns] @ np.linalg.pinv(null[columns:])).T
    return jacobian


def gls(x: Floats, y: Floats) -> Floats:
    """Generalised least squares, with each sample's variance learned from its residuals. He et al., equation 19."""
    return lse(x, y, gls_weights(x, y))


def gls_weights(x: Floats, y: Floats) -> Floats:
    """The diagonal of the inverse covariance, by iteration. No samples-by-samples matrix is formed."""
    _check_samples(x, y)
    require_full_rank(x)
    weights = np.ones(len(x))
    for _ in range(REWEIGHTINGS):
        variance = ((y - x @ Regression.of(*weighted(x, y, weights)).least_squares()) ** 2).mean(axis=1)
        typical = np.median(variance)
        if not typical:
            break
        weights = typical / np.maximum(variance, LEAST_VARIANCE * typical)
    return weights


def element_wtls(x: Floats, y: Floats, x_weights: Floats, y_weights: Floats) -> Floats:
    """Total least squares with a weight, the inverse of a variance, for each element. Chen et al., equation 35.

    The cost is not convex. This is the minimum nearest to the weighted least squares solution.
    """
    _check_samples(x, y)
    if not (np.all(checked_weights(x_weights, x.shape)) and np.all(checked_weights(y_weights, y.shape))):
        raise EstimationError("the weight of an element should be above zero; leave out a sample that has none")
    x_variance, y_variance = 1 / x_weights, 1 / y_weights
    return np.array(
        [_element_wtls_row(x, observed, x_variance, variance) for observed, variance in zip(y.T, y_variance.T)]
    )


def _element_wtls_row(x: Floats, y: Floats, x_variance: Floats, y_variance: Floats) -> Floats:
    from scipy.optimize import least_squares  # here, as it would add a quarter of a second to every start

    def residuals(row: Floats) -> Floats:
        scaled: Floats = (x @ row - y) / np.sqrt(y_variance + x_variance @ row**2)
        return scaled

    def slopes(row: Floats) -> Floats:
        spread = np.sqrt(y_variance + x_variance @ row**2)[:, None]
        derivative: Floats = (x - residuals(row)[:, None] * x_variance * row / spread) / spread
        return derivative

    start = lse(x, y[:, None], 1 / y_variance)[0]
    return least_squares(residuals, start, slopes, method="lm", xtol=1e-12, ftol=1e-12).x


def weighted(x: Floats, y: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """The samples, scaled so that an unweighted fit to them is the weighted fit."""
    _check_samples(x, y)
    if weights is None:
        return x, y
    root = np.sqrt(checked_weights(weights, (len(x),)))[:, None]
    return x * root, y * root


def require_full_rank(x: Floats) -> None:
    samples, columns = x.shape
    if samples <= columns:
        raise EstimationError(
            f"too few frames: {columns} columns need more than {columns} changes between complete frames, "
            f"and there are {samples}; take a longer window, or fit each row on its neighbours only"
        )
    lengths = np.linalg.norm(x, axis=0)
    rank = np.linalg.matrix_rank(x / np.where(lengths > 0, lengths, 1), rtol=RANK_TOLERANCE)
    if rank < columns:
        raise EstimationError(
            f"the window is rank-deficient: its voltages move in only {rank} of {columns} directions, as they do "
            "when the grid is still or some buses have no injection; the network method does not need them all"
        )


def _regression(x: Floats, y: Floats, weights: Floats | None) -> Regression:
    x, y = weighted(x, y, weights)
    require_full_rank(x)
    return Regression.of(x, y)


def _check_samples(x: Floats, y: Floats) -> None:
    if np.ndim(x) != 2 or np.ndim(y) != 2 or len(x) != len(y):
        raise EstimationError(
            f"x and y should be tables with a row for each sample, not {np.shape(x)} and {np.shape(y)}"
        )
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise EstimationError("x and y should hold only finite numbers; leave out the samples that lack one")


def checked_weights(weights: Floats, shape: tuple[int, ...]) -> Floats:
    if np.shape(weights) != shape:
        raise EstimationError(f"the weights should have the shape {shape}, not {np.shape(weights)}")
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise EstimationError("every weight should be a finite number, and none below zero")
    return weights
