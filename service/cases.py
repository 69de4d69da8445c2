"""The CASE of a command or a site file."""

from pathlib import Path

from estimators.grid.builtin import builtin_case
from estimators.grid.case import Case


def load_case(name_or_path: str | Path) -> Case:
    """A built-in case by its name, or a MATPOWER file."""
    return builtin_case(str(name_or_path))
