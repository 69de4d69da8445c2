"""Other programs' grid models. A library parses each into a `Network`, which `conversion` makes into a Case."""

from estimators.grid.exchange.cgmes import read_cgmes
from estimators.grid.exchange.pandapower import read_pandapower
from estimators.grid.exchange.psse import read_raw

__all__ = ["read_cgmes", "read_pandapower", "read_raw"]
