"""Reads one recording, which is one file or several tables that complete each other."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.errors import InputError
from pmu_adapters.files.formats import CSV, SHEET, OpenFile, format_of, model_format
from pmu_adapters.files.members import Member
from pmu_adapters.tables.reading import read_table, rows_of, side_by_side
from pmu_adapters.tally import Tally

_WHERE_TABLES_GO = " (in the site file, which `inspect` and `init` take with --site)"


class Reader:
    """A reader of one recording.

    Iterating gives its batches. `name` is for messages, `size` is in bytes, and `fraction_read` runs from 0 to 1.
    """

    def __init__(self, members: Sequence[Member], decoding: Decoding | None = None) -> None:
        self.members, self.decoding = members, decoding
        self.name = " + ".join(member.name for member in members)
        self.size = sum(member.path.stat().st_size for member in members)
        self.tally = Tally()
        self.fraction_read = 0.0
        with _named(self.name):
            self._formats = [SHEET if one.is_sheet else format_of(one.path) for one in members]
        self.format = self._formats[0]

    def __iter__(self) -> Iterator[Batch]:
        paths = [self.format.data_file(one.path) for one in self.members]
        size = paths[0].stat().st_size
        with ExitStack() as stack:
            files = [stack.enter_context(path.open("rb")) for path in paths]
            for batch in self._read(files, stack):
                self.fraction_read = 1.0 if files[0].closed else files[0].tell() / size
                yield batch
        self.fraction_read = 1.0

    def _read(self, files: Sequence[BinaryIO], stack: ExitStack) -> Iterator[Batch]:
        first, tally = self.members[0], self.tally
        sources = [
            OpenFile(file, member.path, member.options, self.decoding, tally, stack)
            for member, file in zip(self.members, files)
        ]
        tables = []
        for member, format, source in zip(self.members, self._formats, sources):
            if format.table:
                with _named(member.name, member):
                    tables.append((member.title, rows_of(format.table(source), member.options, tally), member.options))
        with _named(self.name, first if self.format is CSV else None):
            if self.format.batches:
                yield from self.format.batches(sources[0])
            else:
                rows = side_by_side(tables) if tables[1:] else tables[0][1]
                yield from read_table(rows, first.options, tally, (self.decoding or Decoding()).max_time_error_us)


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
