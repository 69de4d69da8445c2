"""Reads one recording, which is one file or several tables that complete each other."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.c37118.files import read_c37, read_capture
from pmu_adapters.errors import InputError
from pmu_adapters.files.kinds import SNIFFED_BYTES, Kind, kind_of, model_format
from pmu_adapters.files.members import Member
from pmu_adapters.tables.comtrade import data_file, read_comtrade
from pmu_adapters.tables.delimited import csv_table
from pmu_adapters.tables.reading import Rows, read_table, rows_of, side_by_side
from pmu_adapters.tables.table import Table
from pmu_adapters.tally import Tally
from pmu_adapters.text import ASSUMED, decoded, is_legacy

_WHERE_TABLES_GO = " (in the site file, which `inspect` and `init` take with --site)"


class Reader:
    """Iterating gives its batches. `name` is for messages, `size` is in bytes, and `fraction_read` runs from 0 to 1."""

    def __init__(self, members: Sequence[Member], decoding: Decoding | None = None) -> None:
        self.members, self.decoding = members, decoding
        self.name = " + ".join(member.name for member in members)
        self.size = sum(member.path.stat().st_size for member in members)
        self.tally = Tally()
        self.fraction_read = 0.0
        with _named(self.name):
            self._kinds: list[Kind] = ["Spreadsheet" if one.is_sheet else kind_of(one.path) for one in members]
        self.kind = self._kinds[0]

    def __iter__(self) -> Iterator[Batch]:
        paths = [data_file(one.path) if self.kind == "COMTRADE" else one.path for one in self.members]
        size = paths[0].stat().st_size
        with ExitStack() as stack:
            files = [stack.enter_context(path.open("rb")) for path in paths]
            for batch in self._read(files, stack):
                self.fraction_read = 1.0 if files[0].closed else files[0].tell() / size
                yield batch
        self.fraction_read = 1.0

    def _read(self, files: Sequence[BinaryIO], stack: ExitStack) -> Iterator[Batch]:
        first, tally = self.members[0], self.tally
        tables = []
        for member, kind, file in zip(self.members, self._kinds, files):
            if kind in ("CSV", "Spreadsheet", "Parquet"):
                with _named(member.name, member):
                    tables.append((member.title, self._rows(member, kind, file, stack), member.options))
        with _named(self.name, first if self.kind == "CSV" else None):
            match self.kind:
                case "C37.118":
                    yield from read_c37(files[0], tally, self.decoding)
                case "pcap":
                    yield from read_capture(files[0], tally, self.decoding)
                case "COMTRADE":
                    yield from read_comtrade(files[0], first.path, first.options, tally)
                case _:
                    rows = side_by_side(tables) if tables[1:] else tables[0][1]
                    yield from read_table(rows, first.options, tally, (self.decoding or Decoding()).max_time_error_us)

    def _rows(self, member: Member, kind: Kind, file: BinaryIO, stack: ExitStack) -> Rows:
        options, tally = member.options, self.tally
        if kind == "Parquet":
            return rows_of(_parquet_table(file), options, tally)
        if not options.encoding and is_legacy(file.read(SNIFFED_BYTES)):
            tally.warn(f"{ASSUMED}; if names look wrong, set encoding in [[table]]")
        file.seek(0)
        return rows_of(csv_table(stack.enter_context(decoded(file, options.encoding)), options, tally), options, tally)


@contextmanager
def _named(name: str, table: Member | None = None) -> Iterator[None]:
    """Puts a file's name before its errors. A `table` that fails may be no table at all."""
    try:
        yield
    except InputError as error:
        if table and not table.is_sheet and (model := model_format(table.path)):
            raise InputError(
                f"{name}: this looks like a grid model ({model}), not a recording; "
                "`gridjac model` shows a model, or names the formats that it reads"
            ) from None
        hint = _WHERE_TABLES_GO if "[table" in str(error) else ""
        raise type(error)(f"{name}: {error}{hint}") from None


def _parquet_table(file: BinaryIO) -> Table:
    try:
        from pmu_adapters.tables.parquet import parquet_table
    except ModuleNotFoundError:
        raise InputError("reading Parquet needs an extra: pip install 'gridjac[parquet]'") from None
    return parquet_table(file)
