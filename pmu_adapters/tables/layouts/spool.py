"""Sorts samples that come in any order into a row for each frame, through a temporary file."""

from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import IO

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.errors import InputError
from pmu_adapters.tables.table import Floats, Run, Times, block_rows

MAX_TIMES = 20_000_000  # a week at 30 frames a second
_SAME_FRAME_US = 1500  # devices round one instant to different milliseconds
_RECORD = np.dtype([("time_us", np.int64), ("column", np.int32), ("value", np.float64)])

Records = NDArray[np.void]


def records_of(time_us: Floats, columns: NDArray[np.int64], values: Floats) -> Records:
    """A record for each value in a row that has a time. `columns` is broadcast to the shape of `values`."""
    timed = ~np.isnan(time_us)
    records = np.empty(values[timed].shape, _RECORD)
    records["time_us"] = time_us[timed, None]
    records["column"] = np.broadcast_to(columns, values.shape)[timed]
    records["value"] = values[timed]
    return records.ravel()


def sorted_runs(blocks: Iterable[Records], headings: Sized) -> Iterator[Run]:
    """Reads all the blocks before it returns, and `headings` may grow meanwhile. An empty first block ends it."""
    spool = _Spool(TemporaryFile())  # noqa: SIM115  (closed by `runs`)
    try:
        for records in blocks:
            spool.add(records)
            if not spool.parts:
                break
    except BaseException:
        spool.file.close()
        raise
    return spool.runs(len(headings))


@dataclass
class _Part:
    """A sorted stretch of the temporary file, and how far it has been read."""

    start: int
    end: int
    next_us: int


class _Spool:
    """A temporary file of samples, written in sorted parts and read back merged."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.parts: list[_Part] = []
        self._times: list[Times] = []
        self._times_held = 0

    def add(self, records: Records) -> None:
        if not len(records):
            return
        records = records[np.argsort(records["time_us"], kind="stable")]
        start = self.parts[-1].end if self.parts else 0
        self.parts.append(_Part(start, start + len(records), records["time_us"][0]))
        self.file.write(records.tobytes())
        self._times.append(np.unique(records["time_us"]))
        self._times_held += len(self._times[-1])
        if self._times_held > len(self._times[0]) + 100_000:
            self._merge_times()

    def runs(self, width: int) -> Iterator[Run]:
        with self.file:
            if not self.parts:
                return
            times = self._merge_times()
            frames = times[np.append(True, np.diff(times) > _SAME_FRAME_US)]
            if len(times) > 20 * len(frames):  # not rounding, but a very high rate
                frames = times
            rows = 8 * block_rows(width)
            for first in range(0, len(frames), rows):
                end_us = frames[first + rows] if first + rows < len(frames) else times[-1] + 1
                yield self._gather(frames[first : first + rows], end_us, width)

    def _merge_times(self) -> Times:
        self._times = [np.unique(np.concatenate(self._times))]
        self._times_held = len(self._times[0])
        if self._times_held > MAX_TIMES:
            raise InputError(f"it has more than the limit of {MAX_TIMES:,} different times; cut it into several files")
        return self._times[0]

    def _gather(self, frames: Times, end_us: int, width: int) -> Run:
        values = np.full((len(frames), width), np.nan)
        offered = conflicts = 0
        for part in self.parts:
            if part.start < part.end and part.next_us < end_us:
                records = self._take(part, end_us)
                records = records[~np.isnan(records["value"])]
                cells = np.searchsorted(frames, records["time_us"], "right") - 1, records["column"]
                values[cells] = records["value"]
                offered += len(records)
                conflicts += int(np.count_nonzero(values[cells] != records["value"]))
        if conflicts > max(0.1 * offered, 1):
            raise InputError(
                "a channel has several values at one time: export the times to the millisecond, or if stations share "
                "channel names, set long.station in [[table]]"
            )
        return Run(frames, values)

    def _take(self, part: _Part, end_us: int) -> Records:
        self.file.seek(part.start * _RECORD.itemsize)
        records = np.frombuffer(self.file.read((part.end - part.start) * _RECORD.itemsize), _RECORD)
        count = int(np.searchsorted(records["time_us"], end_us))
        part.start += count
        part.next_us = records["time_us"][min(count, len(records) - 1)]
        return records[:count]
