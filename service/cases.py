"""The CASE of a command or a site file."""

from pathlib import Path

from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.matpower import read_matpower
from estimators.grid.matpower.builtin import BUILTIN_CASES, builtin_case
from pmu_adapters.errors import InputError
from pmu_adapters.text import read_text
from service.errors import UsageError

CASE_HELP = "A MATPOWER file, or a built-in name such as case118."


def load_case(name_or_path: str | Path) -> Case:
    """A built-in case by its name, or a MATPOWER file."""
    if str(name_or_path) in BUILTIN_CASES:
        return builtin_case(str(name_or_path))
    path = Path(name_or_path)
    if not path.exists():
        raise UsageError(f"{path}: there is no such file, nor a built-in case; those are {', '.join(BUILTIN_CASES)}")
    if path.suffix.lower() == ".mat":
        raise InputError(f"{path}: a .mat file is not read; write the case as a .m file with MATPOWER's savecase")
    try:
        return read_matpower(read_text(path), path.stem)
    except EstimationError as error:
        raise InputError(f"{path}: {error}") from None
