"""Tells what a file is from its first bytes and its name."""

import re
from pathlib import Path
from typing import Literal

from pmu_adapters.c37118.files import is_c37, is_capture
from pmu_adapters.errors import InputError
from pmu_adapters.tables.comtrade import is_comtrade

Kind = Literal["C37.118", "pcap", "CSV", "Spreadsheet", "Parquet", "COMTRADE"]

SNIFFED_BYTES = 128 << 10
_NOT_READ = {
    rb"PK\x03\x04|\x1f\x8b\x08": "an archive within an archive; unpack it first",
    rb"\xfd7zXZ": "compressed with xz; unpack it first",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    rb"BZh\d1AY": "compressed with bzip2; unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a tar, 7z or rar archive; unpack it first",
    rb"MATLAB": "a MATLAB file; write its table as CSV or Parquet, or if it is a grid model, try `gridjac model`",
    rb"\x89HDF": "an HDF5 file; write its table as CSV or Parquet",
}
# A grid model's format, the endings of its files, and what its text holds.
_MODELS = (
    ("MATPOWER", ".m", rb"\bmpc\.(?:bus|baseMVA|version)\s*="),
    ("PSS/E", ".raw .rawx .sav .dyr", rb"(?i:END OF BUS DATA)|PSS\(R\)E|PSS/E"),
    ("CIM or CGMES", ".rdf .cim", rb"iec\.ch/TC57|xmlns:cim"),
    ("pandapower", "", rb"pandapowerNet"),
    ("PowSyBl", ".xiidm .iidm .jiidm", rb"xmlns:iidm"),
    ("PSLF", ".epc", rb"(?m:^bus data +\[)"),
    ("PowerWorld", ".pwb .aux", rb"(?m:^DATA \(Bus)"),
    ("PowerFactory", ".dgs .pfd", rb"\$\$ElmTerm"),
    ("UCTE", ".uct .ucte", rb"(?m:^##N\s*$)"),
    ("IEEE common format", ".cdf", rb"BUS DATA FOLLOWS"),
    ("OpenDSS", ".dss", rb"(?im:^new (?:object=)?circuit\.)"),
    ("GridLAB-D", ".glm", rb"module powerflow"),
)


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(SNIFFED_BYTES)


def kind_of(path: Path) -> Kind:
    """Text of no other kind is taken for CSV."""
    if not (head := head_of(path)):
        raise InputError("the file is empty")
    if is_comtrade(path):
        return "COMTRADE"
    if what := next((what for mark, what in _NOT_READ.items() if re.match(mark, head, re.S)), None):
        raise InputError(f"this is {what}")
    if head.startswith(b"PAR1"):
        return "Parquet"
    if is_capture(head):
        return "pcap"
    return "C37.118" if is_c37(head) or path.suffix.lower() == ".c37" else "CSV"


def model_format(path: Path) -> str | None:
    """The format of grid model that a file looks like. It is a guess, for a file that could not be read as a table."""
    head, suffix = head_of(path).replace(b"\0", b""), path.suffix.lower()
    by_text = (name for name, _, mark in _MODELS if suffix != ".csv" and re.search(mark, head))
    return next(by_text, None) or next((name for name, endings, _ in _MODELS if suffix in endings.split()), None)
