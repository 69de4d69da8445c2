"""A table with a row for each time and channel, or station, in any order. It is sorted on disk."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.headings import ColumnFinder, heading_of
from pmu_adapters.tables.channels.status import Cells, status_kind
from pmu_adapters.tables.layouts.spool import Records, records_of, sorted_runs
from pmu_adapters.tables.options import LongColumns, TableOptions
from pmu_adapters.tables.table import Block, Heading, Run, Table, check_columns
from pmu_adapters.tables.timing.clock import Clock

_USUAL = {
    "channel": ("channel", "channelname", "tag", "tagname", "pointtag", "signal", "signalname", "point", "pointname",
                "phasor", "field", "measurement", "variable", "name", "signalid", "pointid", "phase"),
    "station": ("station", "stationname", "substation", "pmu", "pmuid", "pmuname", "device", "bus", "busid"),
    "unit": ("unit", "units"),
    "value": ("value", "val", "reading"),
    "magnitude": ("magnitude", "mag"),
    "angle": ("angle", "ang", "phaseangle"),
}  # fmt: skip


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
    return channels.headings, sorted_runs(map(channels.records, table.blocks), channels.headings)


class _Channels:
    """The channels of a long table, each with the columns that it would have in a wide one."""

    def __init__(self, headings: list[Heading], columns: dict[str, int], clock: Clock) -> None:
        self.headings: list[Heading] = []
        self._naming = [columns[key] for key in ("station", "channel") if key in columns]
        self._unit = columns.get("unit")
        self._clock = clock
        others = {c: heading for c, heading in enumerate(headings) if c not in (*columns.values(), *clock.columns)}
        # What each column of values adds to the name in a row.
        self._parts: dict[int, Heading]
        if "value" in columns:
            self._parts = {columns["value"]: replace(headings[columns["value"]], name="", numeric=True)}
        elif "magnitude" in columns:
            self._parts = {
                columns[p]: replace(headings[columns[p]], name=f".{p}", part=p, numeric=True)
                for p in ("magnitude", "angle")
            }
        else:
            self._parts = {c: replace(h, name=f"/{h.name}") for c, h in others.items() if h.numeric and h.name}
        marks = {c: heading for c, heading in others.items() if c not in self._parts and status_kind(heading)}
        self._values = len(self._parts)
        self._parts |= {c: replace(heading, name=f"/{heading.name}", numeric=False) for c, heading in marks.items()}
        self._cells = Cells([self._parts.get(c, heading) for c, heading in enumerate(headings)], list(self._parts))
        self._first_column: dict[tuple[str, ...], int] = {}

    def records(self, block: Block) -> Records:
        time_us = self._clock.read(block)
        units = [""] * len(time_us) if self._unit is None else block.texts(self._unit)
        timed = np.flatnonzero(~np.isnan(time_us))
        keys = list(zip(*map(block.texts, self._naming), units))
        known, firsts = self._first_column, np.zeros(len(time_us), int)
        firsts[timed] = [known[key] if key in known else self._add(key) for key in map(keys.__getitem__, timed)]
        return records_of(time_us, firsts[:, None] + np.arange(len(self._parts)), self._cells.read(block))

    def _add(self, key: tuple[str, ...]) -> int:
        self._first_column[key] = len(self.headings)
        heading = heading_of(key[:-1], unit=key[-1])
        for place, part in enumerate(self._parts.values()):
            if place >= self._values:
                self.headings.append(Heading(heading.name + part.name, numeric=False))
                continue
            unit = part.unit if part.part == "angle" else heading.unit or part.unit
            written = f"{heading.written} {part.written}"
            self.headings.append(Heading(heading.name + part.name, unit, heading.cells, part.part, written=written))
        check_columns(len(self._first_column) * self._values)
        return self._first_column[key]
