"""Names and units from header rows, and finding the column that a user means."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.units import UNITS, unit_in, units_within
from pmu_adapters.tables.options import Column
from pmu_adapters.tables.table import Heading
from pmu_adapters.text import did_you_mean

_LONGEST_HEADING = 300
# A lone V or A after an underscore is more often a phase than a unit.
_TRAILING_UNIT = re.compile(
    r"[\[(][^\[\]()]*[\])]$|(?<=[_ .])(k[va]|volts?|amps?|deg(rees)?|rad(ians)?|[mun]s|pu)$|(?<=mag[_ .])[va]$", re.I
)
_WIDE_BRACKETS = re.compile("\uff08([^\uff08\uff09]*)\uff09")  # as East Asian keyboards type them


def heading_of(cells: Sequence[str], unit: str = "", numeric: bool = True) -> Heading:
    """Joins a column's header cells with slashes, as STATION/CHANNEL."""
    *texts, unit = (_WIDE_BRACKETS.sub(_narrow_if_unit, cell[:_LONGEST_HEADING]) for cell in (*cells, unit))
    names, written = [], " ".join([*texts, unit])
    for text in texts:
        name = " ".join(text.split())
        if (trailing := _TRAILING_UNIT.search(name)) and unit_in(trailing[0]):
            name, unit = name[: trailing.start()].rstrip("_ ."), unit_in(trailing[0])
        names.append(name)
    unit = unit_in(unit) or next(iter(units_within(f"({unit})")), "")  # as in kV ph-ph
    return Heading("/".join(filter(None, names)), unit, tuple(cells), numeric=numeric, written=written)


def _narrow_if_unit(bracketed: re.Match[str]) -> str:
    """Other brackets are part of the name, which a site file may use."""
    narrow = f"({bracketed[1]})"
    return narrow if unit_in(narrow) or units_within(narrow) else bracketed[0]


def headings_of(rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> list[Heading]:
    """A row of units ends the names: what exports put below it only repeats them."""
    unit_row = next((index for index in range(1, len(rows)) if _holds_units(rows[index], index == len(rows) - 1)), 0)
    names = rows[:unit_row] if unit_row else rows
    return [
        heading_of([row[column] for row in names], rows[unit_row][column] if unit_row else "", is_numeric)
        for column, is_numeric in enumerate(numeric)
    ]


def _holds_units(row: Sequence[str], is_last: bool) -> bool:
    quantities = [UNITS[unit_in(cell)].quantity for cell in row[1:] if cell]
    known = len(quantities) - quantities.count("none")
    return 2 * known > len(quantities) and ("angle" in quantities or (is_last and known == len(quantities)))


def _folded(text: str) -> str:
    return " ".join(text.split()).casefold()


class NoSuchColumn(InputError):
    """The error for a heading in `[[table]]` that no column has."""


class ColumnFinder:
    """A search among a table's headings for the column that a user names."""

    def __init__(self, headings: Sequence[Heading]) -> None:
        self.headings = headings

    @cached_property
    def _by_spelling(self) -> dict[str, list[int]]:
        columns = defaultdict(list)
        for column, heading in enumerate(self.headings):
            for spelling in {_folded(text) for text in (heading.name, " ".join(heading.cells), *heading.cells)}:
                columns[spelling].append(column)
        return dict(columns)

    def find(self, wanted: Column, key: str) -> int:
        """The column that a key of `[[table]]` gives by number or by heading."""
        if isinstance(wanted, int):
            if wanted > len(self.headings):
                raise InputError(f"{key} in [[table]] is column {wanted}, and there are only {len(self.headings)}")
            return wanted - 1
        found = self._by_spelling.get(_folded(wanted), [])
        if not found:
            hint = did_you_mean(wanted, (heading.name for heading in self.headings))
            raise NoSuchColumn(f"{key} in [[table]] is {wanted!r}, and no column has that heading{hint}")
        if len(found) > 1:
            numbers = ", ".join(str(column + 1) for column in found[:8])
            raise InputError(f"{key} in [[table]] is {wanted!r}, which heads columns {numbers}; give its number")
        return found[0]

    def choose(self, wanted: Column | None, key: str, usual: Sequence[str]) -> int | None:
        """As `find`; when the key is not set, the column with the earliest of the usual names."""
        if wanted is not None:
            return self.find(wanted, key)
        return next((self._by_letters[name] for name in usual if name in self._by_letters), None)

    @cached_property
    def _by_letters(self) -> dict[str, int]:
        spellings = ((column, text) for column, h in enumerate(self.headings) for text in (h.name, *h.cells[:1]))
        return {re.sub(r"[\W_]", "", text).casefold(): column for column, text in reversed(list(spellings))}
