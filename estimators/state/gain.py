"""The normal equations of weighted least squares: G = H'H, for an H whose rows are divided by their sigmas."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from estimators.arrays import Bools, Floats, Ints, Sparse
from estimators.errors import EstimationError

DENSE_STATES = 600  # up to here a dense G is the quicker, and its whole inverse is cheap
DRAWS = 64
SINGULAR = "the state cannot be solved for: the sigmas or impedances are too unequal"


class Gain(ABC):
    """The gain matrix G, factorised. A state that is held has a column of zeros in H, and does not move."""

    roughness = 0.0  # the relative error of the standard deviations that it gives

    def __init__(self, jacobian: Sparse) -> None:
        self._jacobian = jacobian

    @abstractmethod
    def solve(self, right: Floats) -> Floats: ...

    @abstractmethod
    def state_variance(self) -> Floats:
        """The diagonal of the inverse of G."""

    @abstractmethod
    def residual_variance(self) -> Floats:
        """The diagonal of I - H G^-1 H'."""

    def residual_covariance(self, rows: Ints) -> Floats:
        """That matrix among these rows."""
        part = self._jacobian[rows].toarray()
        covariance: Floats = np.eye(len(rows)) - part @ self.solve(part.T)
        return covariance


class Gains:
    """A factory of gain matrices.

    Factorises G for any H with the same entries as `pattern`. Raises EstimationError where G is singular.
    """

    def __init__(self, pattern: Sparse) -> None:
        self._pairs = _Pairs(pattern) if pattern.shape[1] <= DENSE_STATES else None

    def of(self, jacobian: Sparse, free: Bools, damping: float = 0.0) -> Gain:
        added = np.where(free, damping, 1.0)  # to the diagonal
        return _DenseGain(jacobian, added, self._pairs) if self._pairs else _SparseGain(jacobian, added)


class _Pairs:
    """Every two entries that share a row of H, and where their product falls in one triangle of G."""

    def __init__(self, pattern: Sparse) -> None:
        entries, column = np.arange(pattern.nnz), pattern.indices.astype(np.intp)
        row = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        later = pattern.indptr[row + 1] - entries  # in its row, itself included
        self.first = np.repeat(entries, later)
        self.second = np.arange(len(self.first)) - np.repeat(np.cumsum(later) - later - entries, later)
        self.row, self.place = row[self.first], column[self.first] * pattern.shape[1] + column[self.second]


class _DenseGain(Gain):
    """The gain matrix of a small grid, factorised as a dense array."""

    def __init__(self, jacobian: Sparse, added: Floats, pairs: _Pairs) -> None:
        super().__init__(jacobian)
        size, self._pairs = len(added), pairs
        self._products = jacobian.data[pairs.first] * jacobian.data[pairs.second]
        matrix = np.bincount(pairs.place, self._products, size**2).astype(float, copy=False)
        matrix[:: size + 1] += added
        self._factor, failed = lapack.dpotrf(matrix.reshape(size, size).T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise EstimationError(SINGULAR)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self._factor, right, lower=1)[0])

    def state_variance(self) -> Floats:
        return self._inverse.diagonal()

    def residual_variance(self) -> Floats:
        pairs = self._pairs
        explained = self._products * self._inverse.ravel()[pairs.place] * (1 + (pairs.first != pairs.second))
        return 1.0 - np.bincount(pairs.row, explained, self._jacobian.shape[0])

    @cached_property
    def _inverse(self) -> Floats:
        """Its upper triangle."""
        return np.asarray(lapack.dpotri(self._factor, lower=1)[0]).T


class _SparseGain(Gain):
    """The gain matrix of a large grid, factorised as a sparse one.

    The variances come from a few draws of noise, since the exact ones cost the square of the size.
    """

    roughness = (2 * DRAWS) ** -0.5

    def __init__(self, jacobian: Sparse, added: Floats) -> None:
        super().__init__(jacobian)
        matrix = (jacobian.T @ jacobian + diags_array(added)).tocsc()
        try:
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            raise EstimationError(SINGULAR) from None

    def solve(self, right: Floats) -> Floats:
        solution: Floats = self._factors.solve(right.astype(np.float64))
        return solution

    def state_variance(self) -> Floats:
        return self._variances[0]

    def residual_variance(self) -> Floats:
        return self._variances[1]

    @cached_property
    def _variances(self) -> tuple[Floats, Floats]:
        noise = np.random.default_rng(0).integers(0, 2, (self._jacobian.shape[0], DRAWS), np.int8) * 2.0 - 1
        moves = self.solve(self._jacobian.T @ noise)
        return np.mean(moves**2, axis=1), np.mean((noise - self._jacobian @ moves) ** 2, axis=1)
