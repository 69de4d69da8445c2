"""Finds the two columns of each phasor from their headings."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from pmu_adapters.tables.channels.units import UNITS
from pmu_adapters.tables.table import Heading

_SEPARATORS = " ._:/-("


def _letter(letter: str) -> str:
    """One letter for the part, as in VM and VA, IPHM and IPHA, or PM1 and PA1."""
    return rf"{letter}$|(?:(?<=[vip])|(?<=ph)){letter}(?![a-z])"


_WORDS = {
    "real": re.compile(r"real|re(?![a-z])", re.I),
    "imaginary": re.compile(r"imaginary|imag|im(?![a-z])", re.I),
    "magnitude": re.compile(r"magnitude|amplitude|magn?|abs|rms|" + _letter("m"), re.I),
    "angle": re.compile(r"phase.?angle|angle|ang|phase|arg|" + _letter("a"), re.I),
}
_PARTS = (("real", "imaginary"), ("magnitude", "angle"))


class Pair(NamedTuple):
    name: str
    first: int  # the magnitude, or the real part
    second: int
    polar: bool
    unit: str  # of the magnitude


def pair_columns(headings: Sequence[Heading], columns: Sequence[int]) -> list[Pair]:
    """Two headings pair if they differ only in the word for their part, or else if they are neighbours whose
    units or stated parts fit. The pairs come in the order of the table."""
    free = dict.fromkeys(columns)
    pairs = []
    for search in (_by_name, _by_position):
        for parts in _PARTS:
            for name, first, second in search(headings, list(free), *parts):
                if first != second and first in free and second in free:
                    del free[first], free[second]
                    pairs.append(Pair(name or "phasor", first, second, "angle" in parts, headings[first].unit))
    return sorted(pairs, key=lambda pair: pair.first)


def _by_name(headings: Sequence[Heading], columns: list[int], one: str, other: str) -> Iterator[tuple[str, int, int]]:
    waiting: defaultdict[str, deque[int]] = defaultdict(deque)
    for column in columns:
        for stem in _stems(headings[column], other):
            waiting[stem.casefold()].append(column)
    for column in columns:
        if name := next((stem for stem in _stems(headings[column], one) if waiting[stem.casefold()]), None):
            yield name.strip(_SEPARATORS), column, waiting[name.casefold()].popleft()


def _stems(heading: Heading, part: str) -> Iterator[str]:
    """The name without each word in it that may stand for the part, the last first."""
    name = heading.name
    if heading.part in ("", part):
        for word in reversed(list(_WORDS[part].finditer(name))):
            yield name[: word.start()].rstrip(_SEPARATORS) + name[word.end() :].removeprefix(")") or " "


def _by_position(
    headings: Sequence[Heading], columns: list[int], one: str, other: str
) -> Iterator[tuple[str, int, int]]:
    def part(column: int) -> str:
        return headings[column].part or UNITS[headings[column].unit].quantity.replace("per unit", "magnitude")

    for first, second in pairwise(columns):
        if second == first + 1 and (part(first), part(second)) == (one, other):
            yield headings[first].name, first, second
