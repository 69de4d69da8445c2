"""Recursive least squares for all buses at once, for a caller who wants the solution on every frame."""

import numpy as np

from estimators.arrays import Floats
from estimators.rows.changes import LEAST_CHANGE
from estimators.rows.layout import OBSERVATIONS, Layout

RIDGE = 1e-11  # of the diagonal, for a bus whose regressors are dependent


class Recursion:
    """Starts from the sums of products. A frame then costs one rank-one update of each inverse Gram matrix.

    The inverses lie end to end in one array, a row for each regressor. Rounding builds up in them, so a recursion
    is started anew from time to time.
    """

    def __init__(self, layout: Layout, products: Floats, forgetting: float) -> None:
        self._layout, self._forgetting = layout, forgetting
        owner = layout.regressor_owner
        self._first_regressor = np.cumsum(layout.width) - layout.width
        self._length = layout.width[owner]
        self._first_element = np.cumsum(self._length) - self._length
        offset = self._first_element - self._first_regressor[owner]
        self._partner = np.arange(self._length.sum()) - offset.repeat(self._length)  # the column of each element
        self._observation = layout.observation.T.copy()

        self._inverse = np.empty(len(self._partner))
        self.coefficients = np.empty((OBSERVATIONS, len(owner)))
        for group in layout.groups:
            gram, k = products[group.gram], group.regressors.shape[1]
            inverse = np.linalg.inv(gram[:, :k, :k] * (1 + RIDGE * np.eye(k)) + LEAST_CHANGE**2 * np.eye(k))
            self._inverse[self._first_element[group.regressors, None] + np.arange(k)] = (inverse + inverse.mT) / 2
            self.coefficients.T[group.regressors] = inverse @ gram[:, :k, k : k + OBSERVATIONS]

    def add(self, slots: Floats) -> None:
        """Takes one frame's values, with zeros for a bus that has none."""
        owner, x = self._layout.regressor_owner, slots.take(self._layout.regressor)
        direction = np.add.reduceat(self._inverse * x.take(self._partner), self._first_element)
        scale = (self._forgetting + np.add.reduceat(x * direction, self._first_regressor)) ** -0.5
        predicted = np.add.reduceat(self.coefficients * x, self._first_regressor, axis=1)
        direction *= scale.take(owner)
        surprise = (slots.take(self._observation) - predicted) * scale
        self.coefficients = self.coefficients + direction * surprise.take(owner, axis=1)
        self._inverse -= direction.repeat(self._length) * direction.take(self._partner)
        self._inverse *= 1 / self._forgetting
