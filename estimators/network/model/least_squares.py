"""Weighted least squares for the voltages, on a whole site."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import SuperLU, splu

from estimators.arrays import Complexes, Floats, Ints, Sparse

RIDGE = 1e-13  # of each diagonal entry; gives an unknown that nothing determines the value zero


class LeastSquares:
    """v = (H* W H)^-1 H* W z, with W = diag(weight). A row that is left out has no weight.

    Abur and Exposito, Power System State Estimation, chapter 2. With phasors it is linear, and needs no iteration.
    """

    def __init__(self, matrix: Sparse, weight: Floats) -> None:
        self.matrix = matrix
        self.weighted = csr_array(matrix.conj().T @ diags_array(weight))  # H* W
        gain = self.weighted @ matrix
        diagonal = gain.diagonal().real
        self._gain = (gain + diags_array(np.where(diagonal > 0, RIDGE * diagonal, 1e-6))).tocsc()

    @cached_property
    def _factors(self) -> "SuperLU[np.complex128]":
        return splu(self._gain, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}  # those cannot be copied

    def solve(self, readings: Complexes) -> Complexes:
        """From (rows, ...) to (unknowns, ...)."""
        return self.solve_pulled(self.weighted @ readings)

    def solve_pulled(self, pull: Complexes) -> Complexes:
        """The same from H* W z."""
        return np.asarray(self._factors.solve(pull))

    def covariance(self, first: Ints, second: Ints) -> Complexes:
        """Between pairs of unknowns. It is exact for each with itself, and for two that share a row.

        With the gain L D L*, its inverse Z obeys Z[I, j] = -Z[I, I] L[I, j] for the rows I below column j of L, so
        only the entries of the factor's pattern are needed (Erisman and Tinney, Communications of the ACM 18, 1975).
        """
        lower, place = csc_array(self._factors.L - eye_array(self._gain.shape[0])), self._factors.perm_c
        inverse, pivots = np.zeros(lower.shape, complex), 1 / self._factors.U.diagonal().real
        for j, (start, stop) in reversed(list(enumerate(pairwise(lower.indptr.tolist())))):
            below, factor = lower.indices[start:stop], lower.data[start:stop]
            inverse[below, j] = column = -(inverse[below[:, None], below] @ factor)
            inverse[j, below], inverse[j, j] = column.conj(), pivots[j] - np.vdot(column, factor).real
        return np.asarray(inverse[place[first], place[second]])
