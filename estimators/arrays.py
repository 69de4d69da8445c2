"""Array types, named by what they hold."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
State = dict[str, NDArray[Any]]  # a checkpoint: plain arrays, so that nothing needs pickling

if TYPE_CHECKING:
    Sparse = csr_array[Any, tuple[int, int]]
else:
    Sparse = csr_array  # not generic at run time before SciPy 1.16


def either_end(flags: Bools) -> Bools:
    """From (..., 2), a flag for each end of some branches, to one for each branch."""
    return flags[..., 0] | flags[..., 1]


def both_ends(flags: Bools) -> Bools:
    return flags[..., 0] & flags[..., 1]


def power(values: Complexes) -> Floats:
    """The squared magnitudes."""
    return np.asarray(values.real**2 + values.imag**2)


def squares(values: Complexes) -> Floats:
    """The sum of the squared magnitudes along each row, in one pass."""
    return np.asarray(np.vecdot(values, values).real)
