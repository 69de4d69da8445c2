"""The names that a case file may use without defining them."""

from collections.abc import Callable

import numpy as np

from estimators.arrays import Floats
from estimators.grid.matpower.tables import COLUMNS

NUMBERS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}


def _numbered(first: int, *names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names, first)}


# What each of MATPOWER's idx_ functions returns, in the order in which it returns it.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered(1, "PQ", "PV", "REF", "NONE")
    | _numbered(1, *COLUMNS["bus"], "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"),
    "idx_brch": _numbered(1, *COLUMNS["branch"])
    | _numbered(14, "PF", "QF", "PT", "QT", "MU_SF", "MU_ST")
    | _numbered(12, "ANGMIN", "ANGMAX")
    | _numbered(20, "MU_ANGMIN", "MU_ANGMAX"),
    "idx_gen": _numbered(1, *COLUMNS["gen"])
    | _numbered(22, "MU_PMAX", "MU_PMIN", "MU_QMAX", "MU_QMIN")
    | _numbered(11, "PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX")
    | _numbered(17, "RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q", "APF"),
    "idx_cost": _numbered(1, "PW_LINEAR", "POLYNOMIAL") | _numbered(1, "MODEL", "STARTUP", "SHUTDOWN", "NCOST", "COST"),
}
