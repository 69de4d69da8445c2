"""The one table of the formats of grid models: how each is recognised, and what reads it."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.exchange import read_cgmes, read_pandapower, read_raw
from estimators.grid.exchange.psse import is_raw
from estimators.grid.matpower import read_matpower
from estimators.grid.matpower.binary import read_mat
from pmu_adapters.errors import InputError
from pmu_adapters.text import MAX_TEXT_BYTES, decoded, read_text
from service.cases.documents import HEAD_BYTES, cim_documents, holds_cim, is_cim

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


@dataclass(frozen=True)
class FileStart:
    """What a file is recognised by."""

    suffix: str  # in lower case
    data: bytes  # its first bytes
    text: str  # the same, decoded


@dataclass(frozen=True)
class Format:
    """A format of grid model."""

    name: str  # in a list of those that are read
    description: str  # after "this is"
    matches: Callable[[FileStart], bool]
    read: Callable[[Path], Case]


def _read_mat(path: Path) -> Case:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise EstimationError(f"the file is larger than the limit of {MAX_TEXT_BYTES >> 20} MB")
    return read_mat(path.read_bytes(), path.stem)


def _is_raw(head: FileStart) -> bool:
    """Captured frames are called .raw too, and a table of numbers can begin as a RAW file does."""
    if head.suffix == ".raw" and "\0" not in head.text:
        return True
    return is_raw(head.text) and ("PSS" in head.text or "BUS DATA" in head.text.upper())


MAT = Format(".mat", "a MATLAB file", lambda head: head.data.startswith(b"MATLAB") or head.suffix == ".mat", _read_mat)
CGMES = Format(
    "CGMES",
    "a CGMES model",
    lambda head: is_cim(head.data),
    lambda path: read_cgmes(cim_documents(path), path.resolve().stem),
)
# The first that matches is taken.
FORMATS = (
    Format(
        "MATPOWER .m",
        "a MATPOWER case",
        lambda head: head.suffix == ".m",
        lambda path: read_matpower(read_text(path), path.stem),
    ),
    MAT,
    CGMES,
    Format(
        "pandapower JSON",
        "a pandapower model",
        lambda head: head.text.lstrip().startswith("{") and "pandapower" in head.text,
        lambda path: read_pandapower(read_text(path), path.stem),
    ),
    Format("PSS/E RAW", "a PSS/E RAW model", _is_raw, lambda path: read_raw(read_text(path), path.stem)),
)
READ = f"a {', '.join(format.name for format in FORMATS[:-1])} or {FORMATS[-1].name} file"


def format_of(path: Path) -> Format | None:
    """By what a file holds, and failing that by its suffix. Only CGMES comes as a folder or an archive."""
    if path.is_dir():
        return CGMES if holds_cim(path) else None
    if not path.is_file():  # a pipe can be read only once
        return None
    with path.open("rb") as file:
        data = file.read(HEAD_BYTES)
    if data.startswith(b"PK"):
        return CGMES if holds_cim(path) else None
    head = FileStart(path.suffix.lower(), data, decoded(io.BytesIO(data)).read())
    return next((format for format in FORMATS if format.matches(head)), None)


def is_case(path: Path) -> bool:
    """Whether a file is a grid model, of a format that is read or not, rather than a recording."""
    return path.suffix.lower() in (*NOT_READ, ".m", ".mat", ".json", ".xml") or format_of(path) is not None


def refuse_case(path: Path) -> None:
    """For where a recording is expected, so that a model is not reported as a table with no times."""
    found = format_of(path)
    if what := NOT_READ.get(path.suffix.lower()) or (found and found is not MAT and found.description):
        raise InputError(f"{path}: this is {what}, and not a recording; `gridjac model` and `init` take {READ}")
