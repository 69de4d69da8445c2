"""Every bus's normal equations as one banded system: a single LAPACK call, where a loop would make one a bus."""

import numpy as np
from scipy.linalg.lapack import dpbsv

from estimators.arrays import Floats
from estimators.rows.layout import Layout
from estimators.rows.regression import TINY

RIDGE = 1e-11  # of the diagonal; keeps the factorisation going through a bus whose regressors are dependent


class BandedSolver:
    def __init__(self, layout: Layout) -> None:
        slots = layout.regressor
        self._shape = len(slots), int(layout.width.max(initial=1))
        self._products = np.flatnonzero(np.isin(layout.right, slots))
        left, right = layout.left[self._products], layout.right[self._products]
        self._places = np.searchsorted(slots, left) * self._shape[1] + right - left
        self._pulls = layout.product(slots, layout.observation[layout.regressor_owner].T)

    def solve(self, products: Floats) -> Floats:
        """(regressors, 2): the least squares coefficients for P and for Q."""
        band = np.zeros(self._shape)
        band.ravel()[self._places] = products[self._products]
        band[:, 0] = band[:, 0] * (1 + RIDGE) + TINY
        coefficients: Floats = dpbsv(band.T, products[self._pulls].T, lower=1, overwrite_ab=1, overwrite_b=1)[1]
        return coefficients
