"""Reads several recordings in step, so that they are aligned in bounded memory."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from estimators.metering import Frames
from pmu_adapters.alignment import SourceBuffer
from pmu_adapters.batch import Batch, Layout
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.files import Reader, open_together
from service.cases import refuse_case
from service.documents.alerts import Alert
from service.documents.sources import SourceHealth
from service.pipeline import Intake
from service.site import Site


class _File:
    """One recording that is being read.

    Each stream in a file is a source of its own, since a capture may hold many devices.
    """

    def __init__(self, recording: Reader) -> None:
        self.name, self.size, self.recording = recording.name, recording.size, recording
        self.sources = [self.name]
        self._layouts: dict[str, Layout] = {}
        self.rounds = self._rounds()

    def _rounds(self) -> Iterator[dict[str, Batch]]:
        """A batch of each stream at a time, so that no stream makes the others late."""
        batches: dict[str, Batch] = {}
        for batch in self.recording:
            if (source := self._source_of(batch.layout)) in batches:
                yield batches
                batches = {}
            batches[source] = batch
        yield batches

    def _source_of(self, layout: Layout) -> str:
        source = next((name for name, known in self._layouts.items() if known is layout), None)
        if not source:  # a stream that changes its configuration keeps its IDCODE and some of its channels
            channels = set(layout.phasors)
            alike = (name for name, known in self._layouts.items() if known.idcode == layout.idcode)
            source = next((name for name in alike if not channels.isdisjoint(self._layouts[name].phasors)), None)
        if not source:
            source = f"{self.name}, stream {len(self._layouts) + 1}" if self._layouts else self.name
        self._layouts[source] = layout
        return source


class Playback:
    """Some recordings, read in step as aligned frames."""

    def __init__(self, site: Site, paths: Sequence[Path]) -> None:
        decoding = Decoding(max_time_error_us=site.ingest.max_time_error_us)
        in_use = {name for meter in site.meters for name in meter.phasor.phasor_names}
        for path in paths:
            refuse_case(path)
        self._files = [_File(reader) for reader in open_together(paths, site.table_options, decoding, in_use)]
        self.intake = Intake(site, [file.name for file in self._files])

    def __iter__(self) -> Iterator[tuple[Frames, list[Alert]]]:
        unread = list(self._files)
        while unread:
            file = min(unread, key=lambda file: min(buffer.covered_us for buffer in self._buffers(file)))
            if not self._read_on(file):
                unread.remove(file)
            while len((drained := self.intake.drain())[0]):  # each stops at a jump in time
                yield drained
            yield drained

    @property
    def fraction_read(self) -> float:
        total = sum(file.size for file in self._files)
        return sum(file.size * file.recording.fraction_read for file in self._files) / max(total, 1)

    def health(self) -> list[SourceHealth]:
        """What a file's reader dropped is counted under its first stream."""
        return [
            self.intake.health(source, file.recording.tally if source == file.name else None)
            for file in self._files
            for source in file.sources
        ]

    def _buffers(self, file: _File) -> list[SourceBuffer]:
        return [self.intake.buffers[source] for source in file.sources]

    def _read_on(self, file: _File) -> bool:
        """False at the end of the file."""
        batches = next(file.rounds, None)
        if batches is None:
            for source in file.sources:
                self.intake.finish(source)
            return False
        for source, batch in batches.items():
            if source not in file.sources:
                file.sources.append(source)
                self.intake.open(source)
            self.intake.add(source, batch)
        if any(self.intake.buffers[source].full for source in batches):
            for buffer in self._buffers(file):
                if buffer.name not in batches:  # it has fallen silent, and the rest of the file goes on without it
                    buffer.pass_over()
        return True
