"""A table with a row for each time and channel, or station, in any order. It is sorted on disk."""

from collections.abc import Iterator
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import IO

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.headings import ColumnFinder, heading_of
from pmu_adapters.tables.options import LongColumns, TableOptions
from pmu_adapters.tables.table import Block, Heading, Run, Table, Times, block_rows, check_columns
from pmu_adapters.tables.timing.clock import Clock

MAX_TIMES = 20_000_000  # a week at 30 frames a second
_USUAL = {
    "channel": ("channel", "channelname", "tag", "tagname", "pointtag", "signal", "signalname", "point", "pointname",
                "phasor", "field", "measurement", "variable", "name", "signalid", "pointid", "phase"),
    "station": ("station", "stationname", "substation", "pmu", "pmuid", "pmuname", "device", "bus", "busid"),
    "unit": ("unit", "units"),
    "value": ("value", "val", "reading"),
    "magnitude": ("magnitude", "mag"),
    "angle": ("angle", "ang", "phaseangle"),
}  # fmt: skip
_SAME_FRAME_US = 1500  # devices round one instant to different milliseconds
_RECORD = np.dtype([("time_us", np.int64), ("column", np.int32), ("value", np.float64)])


def long_columns(table: Table, clock: Clock, options: TableOptions) -> dict[str, int] | None:
    """The column for each key of `LongColumns` that has one; None if the table is wide."""
    finder, given = ColumnFinder(table.headings), options.long or LongColumns()
    chosen = {key: finder.choose(getattr(given, key), f"long.{key}", usual) for key, usual in _USUAL.items()}
    # The time column often labels the header's rows, as Station or Name.
    found = {key: column for key, column in chosen.items() if column is not None and column not in clock.columns}
    polar = given.value is None and {"magnitude", "angle"} <= found.keys()
    for unused in ("value",) if polar else ("magnitude", "angle"):
        found.pop(unused, None)
    if "channel" in found and (polar or "value" in found):
        return found
    # Or else a row for each time and station or channel, with a column for each value.
    naming: dict[str, int] = {key: found[key] for key in ("station", "channel") if key in found}
    if "channel" in naming and given.channel is None and not _holds_several_names(table, naming["channel"]):
        del naming["channel"]
    if naming and (options.long or not options.channels):
        return naming
    if options.long:
        raise InputError("long in [[table]] needs station or channel")
    return None


def _holds_several_names(table: Table, column: int) -> bool:
    return not table.headings[column].numeric and len(set(table.first.texts(column)) - {""}) > 1


def read_long(table: Table, clock: Clock, columns: dict[str, int]) -> tuple[list[Heading], Iterator[Run]]:
    """Reads the whole table, since a channel may first appear on its last row."""
    channels = _Channels(table.headings, columns, clock)
    spool = _Spool(TemporaryFile())  # noqa: SIM115  (closed by `runs`)
    try:
        for block in table.blocks:
            spool.add(channels.records(block))
            if not spool.parts:
                break
    except BaseException:
        spool.file.close()
        raise
    return channels.headings, spool.runs(len(channels.headings))


class _Channels:
    """Gives each channel the columns that it would have in a wide table."""

    def __init__(self, headings: list[Heading], columns: dict[str, int], clock: Clock) -> None:
        self.headings: list[Heading] = []
        self._naming = [columns[key] for key in ("station", "channel") if key in columns]
        self._unit = columns.get("unit")
        self._clock = clock
        # What each column of values adds to the name in a row.
        self._parts: dict[int, Heading]
        if "value" in columns:
            self._parts = {columns["value"]: Heading("", headings[columns["value"]].unit)}
        elif "magnitude" in columns:
            self._parts = {
                columns[p]: Heading(f".{p}", headings[columns[p]].unit, part=p) for p in ("magnitude", "angle")
            }
        else:
            self._parts = {
                column: Heading(f"/{heading.name}", heading.unit)
                for column, heading in enumerate(headings)
                if heading.numeric and heading.name and column not in (*self._naming, *clock.columns)
            }
        self._first_column: dict[tuple[str, ...], int] = {}

    def records(self, block: Block) -> NDArray[np.void]:
        time_us = self._clock.read(block)
        units = [""] * len(time_us) if self._unit is None else block.texts(self._unit)
        timed = np.flatnonzero(~np.isnan(time_us))
        keys = list(zip(*map(block.texts, self._naming), units))
        known = self._first_column
        firsts = np.array([known[key] if key in known else self._add(key) for key in map(keys.__getitem__, timed)], int)
        records = np.empty((len(timed), len(self._parts)), _RECORD)
        records["time_us"] = time_us[timed, None]
        records["column"] = firsts[:, None] + np.arange(len(self._parts))
        records["value"] = block.numbers(list(self._parts))[timed]
        return records.ravel()

    def _add(self, key: tuple[str, ...]) -> int:
        self._first_column[key] = len(self.headings)
        heading = heading_of(key[:-1], unit=key[-1])
        for part in self._parts.values():
            unit = part.unit if part.part == "angle" else heading.unit or part.unit
            self.headings.append(Heading(heading.name + part.name, unit, heading.cells, part.part))
        check_columns(len(self.headings))
        return self._first_column[key]


@dataclass
class _Part:
    """A sorted stretch of the temporary file, and how far it has been read."""

    start: int
    end: int
    next_us: int


class _Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.parts: list[_Part] = []
        self._times: list[Times] = []
        self._times_held = 0

    def add(self, records: NDArray[np.void]) -> None:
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
            raise InputError(f"a long table may have at most {MAX_TIMES:,} different times; cut it into several files")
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

    def _take(self, part: _Part, end_us: int) -> NDArray[np.void]:
        self.file.seek(part.start * _RECORD.itemsize)
        records = np.frombuffer(self.file.read((part.end - part.start) * _RECORD.itemsize), _RECORD)
        count = int(np.searchsorted(records["time_us"], end_us))
        part.start += count
        part.next_us = records["time_us"][min(count, len(records) - 1)]
        return records[:count]
