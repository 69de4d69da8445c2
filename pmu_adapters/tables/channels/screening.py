"""Applies a table's status and quality columns to the values that they speak for."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.c37118.codec.quality import REASONS, rejections
from pmu_adapters.tables.channels.status import BAD_WORD, UNKNOWN_WORD, Kind, plain_numbers, stat_words, status_kind
from pmu_adapters.tables.channels.tags import POINT_NUMBER, tag_of
from pmu_adapters.tables.table import Floats, Heading
from pmu_adapters.tally import Tally

_REASONS = (*REASONS, "bad_quality", "invalid")
_BAD_QUALITY, _INVALID = len(_REASONS) - 2, len(_REASONS) - 1
_OPC_GOOD = 192, 219
_ANY_DEVICE = ((), ("pmu",), ("frame",), ("device",), ("signal",), ("value",), ("point",), ("opc",))

Words = tuple[str, ...]


@dataclass
class Mark:
    """A status or quality column."""

    column: int
    name: str
    kind: Kind
    owner: str  # its heading, without the word for its kind
    scope: list[int] = field(default_factory=list)  # the columns that it speaks for


def find_marks(headings: Sequence[Heading], measured: Collection[int]) -> list[Mark]:
    """`measured` are the columns of phasors, which are never marks, whatever they are called."""
    kinds = ((column, status_kind(heading)) for column, heading in enumerate(headings) if column not in measured)
    marks = [Mark(column, headings[column].name, *kind) for column, kind in kinds if kind]
    taken = {mark.column for mark in marks}
    others = {c: _words(heading) for c, heading in enumerate(headings) if heading.numeric and c not in taken}
    for kind in {mark.kind for mark in marks}:
        alike = [mark for mark in marks if mark.kind == kind]
        _scope_by_name(alike, others)
        unplaced = [mark for mark in alike if not any(column in measured for column in mark.scope)]
        if kind == "fault" and len({mark.owner for mark in alike}) == 1:  # a recording of one device
            for mark in unplaced:
                mark.scope = list(others)
        else:
            _scope_by_place([mark for mark in unplaced if _is_general(mark)], list(others), measured)
    return marks


def _is_general(mark: Mark) -> bool:
    return not mark.scope and _split(mark.owner) in _ANY_DEVICE


def _split(text: str) -> Words:
    return tuple(re.findall(r"[^\W_]+", POINT_NUMBER.sub("", text).casefold()))


def _words(heading: Heading) -> list[Words]:
    """The ways in which a column's name may begin."""
    tag = tag_of(heading)
    short = tag.text.partition("_")[2] if tag else ""  # without its company
    return [_split(text) for text in (heading.station, heading.name, tag.text if tag else "", short) if text]


def _scope_by_name(marks: list[Mark], others: dict[int, list[Words]]) -> None:
    """A column belongs to the longest owner that its name begins with, or else ends with."""
    owners: defaultdict[Words, list[Mark]] = defaultdict(list)
    for mark in marks:
        owners[_split(mark.owner)].append(mark)
    for column, names in others.items():
        starts = [words[:count] for words in names for count in range(len(words), 0, -1)]
        ends = [words[count:] for words in names for count in range(1, len(words))]
        for mark in next((owners[words] for words in starts + ends if words in owners), ()):
            mark.scope.append(column)


def _scope_by_place(marks: list[Mark], others: list[int], measured: Collection[int]) -> None:
    """A lone Status speaks for the whole row. Several each lead their columns, or each follow them."""
    if not marks:
        return
    places = [mark.column for mark in marks]
    leading = places[0] < min(measured, default=0)
    for column, following in zip(others, np.searchsorted(places, others)):
        marks[min(max(following - leading, 0), len(marks) - 1)].scope.append(column)


class Screen:
    """A filter by a table's status and quality columns.

    Blanks the samples that are marked as unusable, and counts their frames under the `stations` of the columns.
    """

    def __init__(
        self, marks: list[Mark], stations: Sequence[str], sample: Floats, max_time_error_us: float, tally: Tally
    ) -> None:
        self._marks, self._stations, self._max_time_error_us, self._tally = marks, stations, max_time_error_us, tally
        # Systems disagree on whether 0 or 1 is good quality, so the usual value is taken to be.
        grades = plain_numbers(sample[:, [mark.column for mark in marks if mark.kind == "quality" and mark.scope]])
        grades, counts = np.unique(grades[np.isfinite(grades)], return_counts=True)
        is_opc = ((grades >= _OPC_GOOD[0]) & (grades <= _OPC_GOOD[1])).any()
        self._good_grade = _OPC_GOOD[0] if is_opc else grades[counts.argmax()] if len(grades) else 0

    def apply(self, values: Floats) -> Floats:
        if not self._marks:
            return values
        values = values.copy()
        by_station: dict[str, NDArray[np.int64]] = {}
        for mark in self._marks:
            codes = values[:, mark.column]
            if (reasons := self._reasons(mark, codes)).any():
                values[np.flatnonzero(reasons)[:, None], mark.scope] = np.nan
                for station in {self._stations[column] for column in mark.scope} - {""}:
                    by_station[station] = np.maximum(by_station.get(station, 0), reasons)
            values[:, mark.column] = plain_numbers(codes)
        for station, reasons in by_station.items():
            for reason, count in zip(*np.unique(reasons[reasons > 0], return_counts=True)):
                self._tally.flag(station, _REASONS[reason], int(count))
        return values

    def _reasons(self, mark: Mark, codes: Floats) -> NDArray[np.int64]:
        """For each row, its place in `_REASONS`; 0 where the values may be used."""
        name, numbers = mark.name, plain_numbers(codes)
        match mark.kind:
            case "status":
                stat = stat_words(codes)[:, None]
                rejected = rejections(stat, np.zeros_like(stat), self._max_time_error_us)
                reasons = np.zeros(len(codes), int) if rejected is None else rejected[:, 0]
            case "fault":
                reasons = _INVALID * (numbers == 1)
            case "valid":
                reasons = _INVALID * (numbers == 0)
            case "quality":
                reasons = _BAD_QUALITY * (self._are_poor(name, numbers) if mark.scope else np.zeros(len(codes), int))
        reasons = np.where(codes == BAD_WORD, _BAD_QUALITY, reasons)
        if not mark.scope and reasons.any():
            self._tally.warn_once(
                "unplaced", f"{name!r} marks samples as unusable and is not applied, since no channel shares its name"
            )
        if mark.scope and (codes == UNKNOWN_WORD).any():
            self._tally.warn_once(
                "word", f"{name!r} holds words that are not known as good or bad; those rows are used"
            )
        return reasons

    def _are_poor(self, name: str, grades: Floats) -> NDArray[np.bool_]:
        poor = (
            np.isfinite(grades) & (grades != self._good_grade) & ~((grades >= _OPC_GOOD[0]) & (grades <= _OPC_GOOD[1]))
        )
        if poor.any() and self._good_grade != _OPC_GOOD[0]:
            self._tally.warn_once(
                "grade", f"{self._good_grade:g} is the usual value of {name!r}, so samples with another are not used"
            )
        return np.asarray(poor)
