"""Array types, named by what they hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
State = dict[str, NDArray[Any]]  # a checkpoint: plain arrays, so that nothing needs pickling
