"""The normal equations of a weighted least squares problem."""

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from estimators.arrays import Floats, Ints
from estimators.errors import EstimationError

EXACT_STATES = 1000  # up to here the whole inverse is cheap
DRAWS = 64  # a standard deviation from so many is good to about 9%


class Gain:
    """G = H'H, factorised, for an H whose rows are already divided by their sigmas."""

    def __init__(self, jacobian: "csr_array[np.float64]", damping: float = 0.0) -> None:
        self._jacobian = jacobian
        matrix = jacobian.T @ jacobian
        if damping:
            matrix = matrix + damping * eye_array(matrix.shape[0], format="csc")
        try:
            self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            raise EstimationError("the state cannot be solved for: the sigmas or impedances are too unequal") from None

    def solve(self, right: Floats) -> Floats:
        return self._factors.solve(right.astype(np.float64))

    def fit(self, values: Floats) -> Floats:
        """The change of state that best explains `values`, or each column of them."""
        return self.solve(self._jacobian.T @ values)

    def state_stderr(self) -> Floats:
        states = self._jacobian.shape[1]
        if states <= EXACT_STATES:
            return np.sqrt(abs(self.solve(np.eye(states)).diagonal()))
        spread: Floats = np.sqrt(np.mean(self.fit(self._noise()) ** 2, axis=1))
        return spread

    def residual_covariance(self, rows: Ints) -> Floats:
        """These columns of I - H G^-1 H'."""
        covariance: Floats = -(self._jacobian @ self.solve(self._jacobian[rows].toarray().T))
        covariance[rows, np.arange(len(rows))] += 1
        return covariance

    def rough_residual_variance(self) -> Floats:
        """The diagonal of that matrix, from a few draws of noise, at a cost that does not grow with its square."""
        noise = self._noise()
        variance: Floats = np.mean((noise - self._jacobian @ self.fit(noise)) ** 2, axis=1)
        return variance

    def _noise(self) -> Floats:
        return np.random.default_rng(0).integers(0, 2, (self._jacobian.shape[0], DRAWS), np.int8) * 2.0 - 1
