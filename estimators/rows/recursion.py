"""Recursive least squares for all buses at once, for a caller who wants the solution on every frame."""

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Floats
from estimators.rows.changes import LEAST_CHANGE
from estimators.rows.layout import OBSERVATIONS, Layout

RIDGE = 1e-11  # of the diagonal, for a bus whose regressors are dependent


class Recursion:
    """A recursive least squares solution for all buses.

    Starts from the sums of products. A frame then costs one rank-one update of each inverse Gram matrix.

    The inverses lie end to end in one array, a row for each regressor. Rounding builds up in them, so a recursion
    is started anew from time to time.
    """

    def __init__(self, layout: Layout, products: Floats, forgetting: float) -> None:
        self._layout, self._forgetting, self._variance = layout, forgetting, 1.0
        owner = layout.regressor_owner
        self._first_regressor = np.cumsum(layout.width) - layout.width
        length = layout.width[owner]
        first_element = np.cumsum(length) - length
        offset = first_element - self._first_regressor[owner]
        self._row = np.arange(len(owner)).repeat(length)  # of each element
        self._column = np.arange(len(self._row)) - offset[self._row]
        self._observation = layout.observation.T.copy()

        inverses = np.empty(len(self._column))
        self.coefficients = np.empty((OBSERVATIONS, len(owner)))
        for group in layout.groups:
            gram, k = products[group.gram], group.regressors.shape[1]
            inverse = np.linalg.inv(gram[:, :k, :k] * (1 + RIDGE * np.eye(k)) + LEAST_CHANGE**2 * np.eye(k))
            inverses[first_element[group.regressors, None] + np.arange(k)] = (inverse + inverse.mT) / 2
            self.coefficients.T[group.regressors] = inverse @ gram[:, :k, k : k + OBSERVATIONS]
        self._inverses = csr_array((inverses, self._column, np.append(first_element, len(self._column))))

    def add(self, slots: Floats) -> None:
        """Takes one frame's values, with zeros for a bus that has none."""
        owner, x = self._layout.regressor_owner, slots.take(self._layout.regressor)
        direction = self._inverses @ x
        self._variance *= self._forgetting  # trusting each frame more is the same as forgetting the older ones
        scale = 1 / np.sqrt(self._variance + np.add.reduceat(x * direction, self._first_regressor))
        predicted = np.add.reduceat(self.coefficients * x, self._first_regressor, axis=1)
        direction *= scale.take(owner)
        innovation = (slots.take(self._observation) - predicted) * scale
        self.coefficients = self.coefficients + direction * innovation.take(owner, axis=1)
        self._inverses.data -= direction.take(self._row, mode="clip") * direction.take(self._column, mode="clip")
