"""The library's way to read one file."""

from collections.abc import Iterator
from pathlib import Path

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.files.together import open_together
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tally import Tally


class Recording:
    """A file of phasors. Iterating reads it once, in bounded memory; batches of several streams may interleave.

    `options` is for tables and `decoding` for C37.118. What cannot be read raises an InputError that names the file,
    and what was only left out is counted and described in `tally`. A file that cannot be opened raises OSError.
    `kind` names the format, and `fraction_read` runs from 0 to 1. The recordings in an archive or a workbook come one
    after the other.
    """

    def __init__(
        self, path: Path | str, *, options: TableOptions | None = None, decoding: Decoding | None = None
    ) -> None:
        self.path = Path(path)
        self._readers = open_together([self.path], lambda _: options or TableOptions(), decoding)
        self.tally = Tally(warnings=[warning for reader in self._readers for warning in reader.tally.warnings])
        self.fraction_read = 0.0
        self.kind = self._readers[0].format.name

    def __iter__(self) -> Iterator[Batch]:
        for done, reader in enumerate(self._readers):
            reader.tally = self.tally
            for batch in reader:
                self.fraction_read = (done + reader.fraction_read) / len(self._readers)
                yield batch
        self.fraction_read = 1.0
