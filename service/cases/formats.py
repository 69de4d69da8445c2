"""Tells which program's model a file is."""

import io
from enum import StrEnum
from pathlib import Path

from estimators.grid.exchange.psse import is_raw
from pmu_adapters.errors import InputError
from pmu_adapters.text import decoded
from service.cases.documents import HEAD_BYTES, holds_cim, is_cim

READ = "a MATPOWER .m or .mat file, PSS/E RAW, CGMES or pandapower JSON"
NOT_READ = {
    ".sav": "a saved case of PSS/E or PSLF",
    ".rawx": "a PSS/E RAWX model",
    ".dyr": "PSS/E dynamics data",
    ".epc": "a PSLF model",
    ".pwb": "a PowerWorld model",
    ".aux": "a PowerWorld model",
    ".pfd": "a PowerFactory model",
    ".dgs": "a PowerFactory model",
    ".uct": "a UCTE model",
    ".ucte": "a UCTE model",
    ".xiidm": "a PowSyBl model",
    ".iidm": "a PowSyBl model",
    ".dss": "an OpenDSS model",
    ".glm": "a GridLAB-D model",
    ".cdf": "an IEEE common format model",
    ".p": "a pickled model",
}


class Format(StrEnum):
    MATPOWER = "a MATPOWER case"
    MAT = "a MATLAB file"
    RAW = "a PSS/E RAW model"
    CGMES = "a CGMES model"
    PANDAPOWER = "a pandapower model"


def format_of(path: Path) -> Format | None:
    """By what a file holds, and failing that by its suffix."""
    if path.is_dir():
        return Format.CGMES if holds_cim(path) else None
    if not path.is_file():  # a pipe can be read only once
        return None
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    suffix, text = path.suffix.lower(), decoded(io.BytesIO(head)).read()
    if head.startswith(b"PK"):
        return Format.CGMES if holds_cim(path) else None
    if suffix == ".m":
        return Format.MATPOWER
    if head.startswith(b"MATLAB") or suffix == ".mat":
        return Format.MAT
    if is_cim(head):
        return Format.CGMES
    if text.lstrip().startswith("{") and "pandapower" in text:
        return Format.PANDAPOWER
    # Captured frames are called .raw too, and a table of numbers can begin as a RAW file does.
    if (suffix == ".raw" and "\0" not in text) or (is_raw(text) and ("PSS" in text or "BUS DATA" in text.upper())):
        return Format.RAW
    return None


def is_case(path: Path) -> bool:
    """Whether a file is a grid model, of a format that is read or not, rather than a recording."""
    return path.suffix.lower() in (*NOT_READ, ".m", ".mat", ".json", ".xml") or format_of(path) is not None


def refuse_case(path: Path) -> None:
    """For where a recording is expected, so that a model is not reported as a table with no times."""
    found = format_of(path)
    if what := NOT_READ.get(path.suffix.lower()) or (found if found is not Format.MAT else None):
        raise InputError(f"{path}: this is {what}, and not a recording; `gridjac model` and `init` take {READ}")
