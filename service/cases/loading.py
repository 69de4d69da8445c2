"""Reads a case, and says what was left out of it or assumed."""

import logging
from collections.abc import Iterable
from pathlib import Path

from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.matpower import read_matpower
from estimators.grid.matpower.builtin import BUILTIN_CASES, builtin_case
from estimators.grid.matpower.tables import DEFAULT_BASE_KV
from estimators.grid.names import listed, printable
from pmu_adapters.errors import InputError
from pmu_adapters.text import read_text
from service.cases.formats import NOT_READ, READ, format_of
from service.errors import UsageError

CASE_HELP = f"A built-in name such as case118, or {READ}."

log = logging.getLogger("gridjac.case")


def load_case(name_or_path: str | Path) -> Case:
    """A built-in case by its name, or a model file. Its `notes` are logged as warnings."""
    if str(name_or_path) in BUILTIN_CASES:
        return builtin_case(str(name_or_path))
    path = Path(name_or_path)
    if not path.exists():
        raise UsageError(f"{path}: there is no such file, nor a built-in case; those are {', '.join(BUILTIN_CASES)}")
    try:
        case = found.read(path) if (found := format_of(path)) else _read_unmarked(path)
    except EstimationError as error:
        raise InputError(printable(f"{path}: {error}")) from None
    for note in case.notes:
        log.warning("%s: %s", case.name, note)
    return case


def load_case_in_volts(name_or_path: str) -> Case:
    """As `load_case`, for a command that needs every bus's base voltage."""
    case = load_case(name_or_path)
    warn_of_assumed_kv(case, case.assumed_kv, "")
    return case


def warn_of_assumed_kv(case: Case, among: Iterable[str], remedy: str) -> None:
    """Says which of some buses have a base voltage that is not the model's own. `remedy` ends the sentence."""
    wanted = set(among)
    if buses := [bus for bus in case.assumed_kv if bus in wanted]:
        where = "" if len(buses) == case.topology.buses else f" for bus {listed(buses)}"
        log.warning("%s gives no base voltage%s, so %g kV is assumed%s.", case.name, where, DEFAULT_BASE_KV, remedy)


def _read_unmarked(path: Path) -> Case:
    """A MATPOWER case may have any suffix."""
    try:
        text = "" if path.is_dir() else read_text(path)
    except InputError:  # it is not text
        text = ""
    if "baseMVA" in text and not text.lstrip().startswith(("{", "<")):
        return read_matpower(text, path.stem)
    known = NOT_READ.get(path.suffix.lower())
    what = f"{known}, which gridjac does not read" if known else "not a grid model of a format that gridjac knows"
    raise EstimationError(f"this is {what}; give {READ}")
