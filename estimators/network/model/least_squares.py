"""Weighted least squares for the voltages, on a whole site."""

from functools import cached_property

import numpy as np
from scipy.linalg import inv
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from estimators.arrays import Complexes, Floats, Sparse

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

    @cached_property
    def covariance(self) -> Complexes:
        """Of the unknowns, dense."""
        scale = self._gain.diagonal().real ** -0.5
        scaling = np.outer(scale, scale)
        return np.asarray(inv(self._gain.toarray() * scaling, check_finite=False) * scaling)
