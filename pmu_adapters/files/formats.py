"""The one table of the formats of recordings: how each is recognised, and what reads it."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.c37118.files import is_c37, is_capture, read_c37, read_capture
from pmu_adapters.errors import InputError
from pmu_adapters.tables.comtrade import data_file, is_comtrade, read_comtrade
from pmu_adapters.tables.delimited import csv_table
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Table
from pmu_adapters.tally import Tally
from pmu_adapters.text import ASSUMED, decoded, is_legacy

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


@dataclass(frozen=True)
class OpenFile:
    """A file that is being read, with all that a format's reader may need."""

    file: BinaryIO
    path: Path
    options: TableOptions
    decoding: Decoding | None
    tally: Tally
    stack: ExitStack  # closed when the reading ends


@dataclass(frozen=True)
class Format:
    """A format of recording, with one of two readers.

    `table` gives headings and cells, in which the times, channels and units are then found as in a CSV file.
    `batches` gives the frames themselves.
    """

    name: str
    matches: Callable[[Path, bytes], bool]  # given the file and its first bytes
    table: Callable[[OpenFile], Table] | None = None
    batches: Callable[[OpenFile], Iterator[Batch]] | None = None
    data_file: Callable[[Path], Path] = Path  # the file to open, where that is not the one which was named
    has_headings: bool = True  # False where the devices name their own channels
    is_guess: bool = False  # `matches` is loose, so the marks of the files that are not read come first


def _text_table(source: OpenFile) -> Table:
    file, options = source.file, source.options
    if not options.encoding and is_legacy(file.read(SNIFFED_BYTES)):
        source.tally.warn(f"{ASSUMED}; if names look wrong, set encoding in [[table]]")
    file.seek(0)
    return csv_table(source.stack.enter_context(decoded(file, options.encoding)), options, source.tally)


def _parquet_table(source: OpenFile) -> Table:
    try:
        from pmu_adapters.tables.parquet import parquet_table
    except ModuleNotFoundError:
        raise InputError("reading Parquet needs an extra: pip install 'gridjac[parquet]'") from None
    return parquet_table(source.file)


CSV = Format("CSV", lambda path, head: True, table=_text_table, is_guess=True)
SHEET = Format("Spreadsheet", lambda path, head: False, table=_text_table)  # `members` turns a workbook into these
# The first that matches is taken.
FORMATS = (
    Format(
        "COMTRADE",
        lambda path, head: is_comtrade(path),
        batches=lambda source: read_comtrade(source.file, source.path, source.options, source.tally),
        data_file=data_file,
    ),
    Format("Parquet", lambda path, head: head.startswith(b"PAR1"), table=_parquet_table),
    Format(
        "pcap",
        lambda path, head: is_capture(head),
        batches=lambda source: read_capture(source.file, source.tally, source.decoding),
        has_headings=False,
    ),
    Format(
        "C37.118",
        lambda path, head: is_c37(head) or path.suffix.lower() == ".c37",
        batches=lambda source: read_c37(source.file, source.tally, source.decoding),
        has_headings=False,
        is_guess=True,
    ),
    CSV,
)


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(SNIFFED_BYTES)


def format_of(path: Path) -> Format:
    """Text of no other format is taken for CSV."""
    if not (head := head_of(path)):
        raise InputError("the file is empty")
    found = next(format for format in FORMATS if format.matches(path, head))
    if found.is_guess and (what := next((what for mark, what in _NOT_READ.items() if re.match(mark, head, re.S)), "")):
        raise InputError(f"this is {what}")
    return found


def model_format(path: Path) -> str | None:
    """The format of grid model that a file looks like. It is a guess, for a file that could not be read as a table."""
    head, suffix = head_of(path).replace(b"\0", b""), path.suffix.lower()
    by_text = (name for name, _, mark in _MODELS if suffix != ".csv" and re.search(mark, head))
    return next(by_text, None) or next((name for name, endings, _ in _MODELS if suffix in endings.split()), None)
