"""How far an estimate is from the truth."""

import numpy as np

from estimators.arrays import Floats
from estimators.results import Jacobian


def row_errors(estimate: Jacobian, truth: Jacobian) -> Floats:
    """The 2-norm of each row's error over that of the true row. NaN for the rows of a dead bus."""
    true = truth.matrix()
    error, size = (np.sqrt(matrix.multiply(matrix).sum(axis=1)) for matrix in (estimate.matrix() - true, true))
    errors: Floats = np.divide(error, size, out=np.full(len(size), np.nan), where=size > 0)
    return errors
