"""Opens a recording of any kind as a stream of batches."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.c37118.files import is_c37, is_capture, read_c37, read_capture
from pmu_adapters.errors import InputError
from pmu_adapters.tables.comtrade import data_file, is_comtrade, read_comtrade
from pmu_adapters.tables.delimited import csv_table
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.reading import read_table
from pmu_adapters.tables.table import Table
from pmu_adapters.tally import Tally
from pmu_adapters.text import ASSUMED, decoded, is_legacy

Kind = Literal["C37.118", "pcap", "CSV", "Parquet", "COMTRADE"]

MAX_FILE_BYTES = 1 << 40
_SNIFFED_BYTES = 128 << 10
_WHERE_TABLES_GO = " (in the site file, which `inspect` and `init` take with --site)"
_SPREADSHEET = "a spreadsheet or a zip archive; save the sheet as CSV, or unpack the archive"
_NOT_READ = {
    b"PK\x03\x04": _SPREADSHEET,
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"\x1f\x8b\x08": "compressed with gzip; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"MATLAB": "a MATLAB file; write its table as CSV or Parquet",
    b"\x89HDF": "an HDF5 file; write its table as CSV or Parquet",
}


class Recording:
    """A file of phasors. Iterating reads it once, in bounded memory; batches of several streams may interleave.

    `options` is for tables and `decoding` for C37.118. What cannot be read raises an InputError that names the file,
    and what was only left out is counted and described in `tally`. A file that cannot be opened raises OSError.
    `kind` names the format, and `fraction_read` runs from 0 to 1.
    """

    def __init__(
        self, path: Path | str, *, options: TableOptions | None = None, decoding: Decoding | None = None
    ) -> None:
        self.path = Path(path)
        self.tally = Tally()
        self.fraction_read = 0.0
        self.kind = _kind_of(self.path)
        self._options = options or TableOptions()
        self._decoding = decoding

    def __iter__(self) -> Iterator[Batch]:
        path = data_file(self.path) if self.kind == "COMTRADE" else self.path
        size = path.stat().st_size
        with path.open("rb") as file:
            try:
                for batch in self._read(file):
                    self.fraction_read = 1.0 if file.closed else file.tell() / size
                    yield batch
            except InputError as error:
                hint = _WHERE_TABLES_GO if "[table" in str(error) else ""
                raise InputError(f"{self.path}: {error}{hint}") from None
        self.fraction_read = 1.0

    def _read(self, file: BinaryIO) -> Iterator[Batch]:
        options, tally = self._options, self.tally
        match self.kind:
            case "C37.118":
                yield from read_c37(file, tally, self._decoding)
            case "pcap":
                yield from read_capture(file, tally, self._decoding)
            case "COMTRADE":
                yield from read_comtrade(file, self.path, options, tally)
            case "Parquet":
                yield from read_table(_parquet_table(file), options, tally)
            case "CSV":
                if not options.encoding and is_legacy(file.read(_SNIFFED_BYTES)):
                    tally.warn(f"{ASSUMED}; if names look wrong, set encoding in [[table]]")
                file.seek(0)
                with decoded(file, options.encoding) as text:
                    yield from read_table(csv_table(text, options, tally), options, tally)


def _kind_of(path: Path) -> Kind:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: this is a folder, a pipe or a device; name the recordings themselves")
    if not size:
        raise InputError(f"{path}: the file is empty")
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES >> 40} TB")
    if is_comtrade(path):
        return "COMTRADE"
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if what := next((what for mark, what in _NOT_READ.items() if head.startswith(mark)), None):
        raise InputError(f"{path}: this is {what}")
    if head.startswith(b"PAR1"):
        return "Parquet"
    if is_capture(head):
        return "pcap"
    return "C37.118" if is_c37(head) or path.suffix.lower() == ".c37" else "CSV"


def _parquet_table(file: BinaryIO) -> Table:
    try:
        from pmu_adapters.tables.parquet import parquet_table
    except ModuleNotFoundError:
        raise InputError("reading Parquet needs an extra: pip install 'gridjac[parquet]'") from None
    return parquet_table(file)
