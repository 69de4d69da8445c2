"""The normal equations of weighted least squares: G = H'H, for an H whose rows are divided by their sigmas.

H may be complex, and ' is then the conjugate transpose.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse, power
from estimators.errors import EstimationError

DENSE_STATES = 600  # up to here a dense G is the quicker, and its whole inverse is cheap
DRAWS = 64
SINGULAR = "the state cannot be solved for: the sigmas or impedances are too unequal"

Values = TypeVar("Values", Floats, Complexes)


class Gain(ABC):
    """The gain matrix G, factorised. A state that is held has a column of zeros in H, and does not move."""

    roughness = 0.0  # the relative error of the standard deviations that it gives

    def __init__(self, jacobian: Sparse) -> None:
        self._jacobian = jacobian

    @abstractmethod
    def solve(self, right: Values) -> Values: ...

    @abstractmethod
    def state_variance(self) -> Floats:
        """The diagonal of the inverse of G."""

    @abstractmethod
    def residual_variance(self) -> Floats:
        """The diagonal of I - H G^-1 H'."""

    def residual_covariance(self, rows: Ints) -> Floats | Complexes:
        """That matrix among these rows."""
        part = self._jacobian[rows].toarray()
        return np.asarray(np.eye(len(rows)) - part @ self.solve(part.conj().T))


class Gains:
    """A factory of gain matrices.

    Factorises G for any H with the same entries as `pattern`. Raises EstimationError where G is singular.
    """

    def __init__(self, pattern: Sparse) -> None:
        states = pattern.shape[1] * (2 if np.iscomplexobj(pattern.data) else 1)
        self._pairs = _Pairs(pattern) if states <= DENSE_STATES else None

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
        self._products = jacobian.data[pairs.first] * jacobian.data[pairs.second].conj()
        matrix = np.zeros(size**2, jacobian.dtype)
        np.add.at(matrix, pairs.place, self._products)
        matrix[:: size + 1] += added
        factorise, self._solve, self._invert = (
            getattr(lapack, ("z" if np.iscomplexobj(matrix) else "d") + name) for name in ("potrf", "potrs", "potri")
        )
        self._factor, failed = factorise(matrix.reshape(size, size).T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise EstimationError(SINGULAR)

    def solve(self, right: Values) -> Values:
        return np.asarray(self._solve(self._factor, right, lower=1)[0])

    def state_variance(self) -> Floats:
        return self._inverse.diagonal().real

    def residual_variance(self) -> Floats:
        pairs = self._pairs
        explained = (self._products * self._inverse.ravel()[pairs.place].conj()).real
        explained *= 1 + (pairs.first != pairs.second)
        return 1.0 - np.bincount(pairs.row, explained, self._jacobian.shape[0])

    @cached_property
    def _inverse(self) -> Floats | Complexes:
        """Its lower triangle, transposed."""
        return np.asarray(self._invert(self._factor, lower=1)[0]).T


class _SparseGain(Gain):
    """The gain matrix of a large grid, factorised as a sparse one.

    The variances come from a few draws of noise, since the exact ones cost the square of the size.
    """

    roughness = (2 * DRAWS) ** -0.5

    def __init__(self, jacobian: Sparse, added: Floats) -> None:
        super().__init__(jacobian)
        matrix = (jacobian.conj().T @ jacobian + diags_array(added)).tocsc()
        try:
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            raise EstimationError(SINGULAR) from None

    def solve(self, right: Values) -> Values:
        solution: Values = self._factors.solve(right.astype(self._jacobian.dtype))
        return solution

    def state_variance(self) -> Floats:
        return self._variances[0]

    def residual_variance(self) -> Floats:
        return self._variances[1]

    @cached_property
    def _variances(self) -> tuple[Floats, Floats]:
        noise = np.random.default_rng(0).integers(0, 2, (self._jacobian.shape[0], DRAWS), np.int8) * 2.0 - 1
        moves = self.solve(self._jacobian.conj().T @ noise)
        return power(moves).mean(axis=1), power(noise - self._jacobian @ moves).mean(axis=1)
