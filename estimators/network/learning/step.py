"""One Gauss-Newton step on a patch, under a prior that yields."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from estimators.arrays import Floats, Ints
from estimators.network.model.branch import ANGLE, SERIES, SHIFT, TAP
from estimators.network.model.parameters import Layout

LARGEST_SERIES_STEP = 0.8  # in the logarithm of an admittance
LARGEST_STEP = 0.15  # in that of a tap or a gain, past which the linearisation fails
CONFLICT = 22.0  # squared standard errors between a belief and the data, at which the belief yields
GAIN_CONFLICT = 30.0  # where several beliefs could yield, an instrument is the last to be doubted
STILL_IN_CONFLICT = 9.0
MOST_YIELDS = 6  # in one step
ROUNDING = 1e-12  # of a variance, the least that a subtraction can be trusted to leave
SMALL_TRIANGLE = 64  # rows, under which halving it saves nothing


class Covariance:
    """C = R' R - U diag(f) U', where each column of U is a change of one belief. Only parts of C are ever formed."""

    def __init__(self, root: Floats) -> None:
        self._root, self._updates, self._factors = root, np.zeros((0, len(root))), np.zeros(0)
        self.diagonal: Floats = np.einsum("ij,ij->j", root, root)

    def column(self, k: int) -> Floats:
        return np.asarray(self._root[:, k] @ self._root - (self._factors * self._updates[:, k]) @ self._updates)

    def among(self, index: Ints) -> Floats:
        """(..., n, n), for the parameters in (..., n)."""
        root, updates = self._root.T[index], self._updates.T[index]
        return np.asarray(root @ root.mT - (updates * self._factors) @ updates.mT)

    def of_sums(self, weights: Floats, index: Ints) -> Floats:
        """The variance of each row of `weights` times the parameters in `index`."""
        root, updates = weights @ self._root.T[index], weights @ self._updates.T[index]
        return np.asarray(np.vecdot(root, root) - updates**2 @ self._factors)

    def subtract(self, factor: float, column: Floats) -> None:
        self._updates, self._factors = np.vstack([self._updates, column]), np.append(self._factors, factor)
        self.diagonal = np.maximum(self.diagonal - factor * column**2, ROUNDING * self.diagonal)


@dataclass(frozen=True, eq=False)
class Step:
    value: Floats  # where it ends
    covariance: Covariance | None
    slack: Floats


def gauss_newton(
    layout: Layout,
    value: Floats,
    data: tuple[Floats, Floats],
    beliefs: tuple[Floats, Floats],
    slack: Floats,
    settled: Floats | float,
) -> Step:
    """`data` is the likelihood's information and gradient at `value`, and `beliefs` the prior's centre and variance.

    The covariance is worked out, and beliefs may yield, only if each series admittance moves by less than `settled`.
    """
    (information, gradient), (centre, variance) = data, beliefs
    precision = 1 / (variance + slack)
    factor = _cholesky(information, precision)
    move = lapack.dpotrs(factor, gradient + precision * (centre - value), lower=True)[0]
    covariance = None
    if (settled > abs(layout.branch(move)[:, SERIES]).T).all():
        covariance = Covariance(_inverted(factor))
        move, slack = _yield(layout, value - centre, move, covariance, variance, slack.copy())
    value = value + _limited(layout, move)
    turns = np.round(layout.branch(value - centre)[:, ANGLE] / (2 * np.pi))
    layout.branch(value)[:, ANGLE] -= 2 * np.pi * turns
    return Step(value, covariance, slack)


def _cholesky(information: Floats, precision: Floats) -> Floats:
    """Of information + diag(precision). Rounding can leave that indefinite, and a little damping then mends it."""
    diagonal = abs(information.diagonal()) + precision
    for damping in 10.0 ** np.arange(-13, 2, 2):
        matrix = information.copy()
        np.fill_diagonal(matrix, diagonal * (1 + damping))
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the information matrix is not finite")


def _inverted(lower: Floats) -> Floats:
    """In place, by halves: the inverse of [A 0; B D] has -D^-1 B A^-1 in its corner. OpenBLAS's own is slower."""
    if len(lower) <= SMALL_TRIANGLE:
        lower[:] = lapack.dtrtri(lower, lower=True)[0]
        return lower
    head, tail = slice(len(lower) // 2), slice(len(lower) // 2, None)
    corner = blas.dtrmm(1.0, _inverted(lower[head, head]), lower[tail, head], side=1, lower=True)
    lower[tail, head] = blas.dtrmm(-1.0, _inverted(lower[tail, tail]), corner, lower=True, overwrite_b=True)
    return lower


def _yield(
    layout: Layout, offset: Floats, move: Floats, covariance: Covariance, variance: Floats, slack: Floats
) -> tuple[Floats, Floats]:
    """Gives slack to the beliefs that the data contradict, worst first, and takes it from those that they do not.

    With a belief's variance P and the posterior's C, a parameter that ends d from its centre would by the data alone
    be at d P / (P - C), and d^2 / (P - C) is the squared normalised residual of the belief (Tipping and Faul,
    AISTATS 2003). Each change is an update of rank one, written into `covariance`.

    A belief that lies further off than one step reaches keeps its slack: the linearisation says nothing of it.
    """
    threshold = np.full(layout.size, CONFLICT)
    layout.gain(threshold)[:] = GAIN_CONFLICT
    revisit, reach = np.flatnonzero(slack).tolist(), _reach(layout)
    for _ in range(len(revisit) + MOST_YIELDS):
        believed, distance = variance + slack, offset + move
        gained = np.maximum(believed - covariance.diagonal, 1e-7 * believed)
        k = revisit.pop() if revisit else int(np.argmax(np.where(slack > 0, 0, distance**2 / gained - threshold)))
        alone, alone_variance = distance[k] * believed[k] / gained[k], covariance.diagonal[k] * believed[k] / gained[k]
        conflict = alone**2 / (alone_variance + variance[k])
        if not slack[k] and conflict < threshold[k]:
            break
        wanted = min(alone**2, max(25.0, 100 * variance[k])) if conflict > STILL_IN_CONFLICT else 0.0
        stays = 0.25 < slack[k] / wanted < 4 if wanted else abs(offset[k]) > reach[k]
        if stays:
            continue
        slack[k] = wanted
        change = 1 / (variance[k] + wanted) - 1 / believed[k]
        column = covariance.column(k)
        factor = change / (1 + change * column[k])
        move = move - factor * distance[k] * column
        covariance.subtract(factor, column)
    return move, slack


def _reach(layout: Layout) -> Floats:
    """How far each parameter may move in one step."""
    reach = np.full(layout.size, np.inf)
    layout.branch(reach)[:, SERIES] = LARGEST_SERIES_STEP
    layout.branch(reach)[:, TAP : SHIFT + 1] = layout.gain(reach)[:] = LARGEST_STEP
    return reach


def _limited(layout: Layout, move: Floats) -> Floats:
    branch, reach = layout.branch(move), _reach(layout)
    branch[:, SERIES] /= np.maximum(1, np.hypot(*branch[:, SERIES].T) / LARGEST_SERIES_STEP)[:, None]
    return np.clip(move, -reach, reach)
