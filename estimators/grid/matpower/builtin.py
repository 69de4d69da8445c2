"""The standard test grids that come with PYPOWER."""

from importlib import import_module

from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.matpower.tables import case_from_tables

BUILTIN_CASES = (
    "case4gs",
    "case6ww",
    "case9",
    "case14",
    "case24_ieee_rts",
    "case30",
    "case39",
    "case57",
    "case118",
    "case300",
)


def builtin_case(name: str) -> Case:
    """One of PYPOWER's grids, such as "case14" or "case118". Any other name raises an error that lists them all."""
    if name not in BUILTIN_CASES:
        raise EstimationError(f"there is no built-in case {name!r}; there are {', '.join(BUILTIN_CASES)}")
    tables = getattr(import_module(f"pypower.{name}"), name)()
    return case_from_tables(name, float(tables["baseMVA"]), tables["bus"], tables["gen"], tables["branch"])
