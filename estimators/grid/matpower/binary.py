"""A case that MATLAB or Octave saved as a .mat file."""

import io
import struct
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.io import loadmat

from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.matpower.tables import DC_LINES, Labels, case_from_tables

MOST_UNPACKED_BYTES = 256 << 20
_FIELDS = ("baseMVA", "bus", "gen", "branch")
_HEADER_BYTES, _COMPRESSED = 128, 15  # from MathWorks' "MAT-File Format", level 5


def read_mat(data: bytes, name: str) -> Case:
    """The one case in a .mat file: a struct of any name, or the four variables of MATPOWER's format 1."""
    if data.startswith(b"MATLAB 7.3"):
        raise EstimationError("a .mat file of version 7.3 is not read; save it with MATLAB's option -v7")
    try:
        _check_size(data)
        variables = loadmat(io.BytesIO(data), simplify_cells=True)  # type: ignore[arg-type]  # it takes open files
    except EstimationError:
        raise
    except Exception as error:  # scipy raises a dozen kinds for a damaged file
        raise EstimationError(f"this .mat file is damaged or cut short ({error})") from None
    holders = {"": variables} | {key: value for key, value in variables.items() if isinstance(value, dict)}
    cases = {key: fields for key, fields in holders.items() if all(field in fields for field in _FIELDS)}
    if len(cases) > 1:
        raise EstimationError(f"it holds several cases, {', '.join(filter(None, cases))}; save one by itself")
    if not cases:
        raise EstimationError("it holds no MATPOWER case, which is a struct with baseMVA, bus, gen and branch")
    return _case(next(iter(cases.values())), name)


def _case(fields: dict[str, Any], name: str) -> Case:
    try:
        base, bus, gen, branch = (np.atleast_2d(np.asarray(fields[field], float)) for field in _FIELDS)
        base_mva = base.item()
    except (TypeError, ValueError):
        raise EstimationError("baseMVA must be one number, and bus, gen and branch tables of numbers") from None
    names = [text if isinstance(text, str) else "" for text in np.atleast_1d(fields.get("bus_name", ()))]
    case = case_from_tables(name, base_mva, bus, gen, branch, Labels(names))
    return replace(case, notes=(*case.notes, DC_LINES)) if np.size(fields.get("dcline", ())) else case


def _check_size(data: bytes) -> None:
    """scipy would unpack a variable of any size."""
    tag = struct.Struct("<II" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">II")
    place, room = _HEADER_BYTES, MOST_UNPACKED_BYTES
    while place + tag.size <= len(data):
        kind, size = tag.unpack_from(data, place)
        place += tag.size + size
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(data[place - size : place], room + 1))
        if room < 0:
            raise EstimationError(f"it unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 20} MB")
