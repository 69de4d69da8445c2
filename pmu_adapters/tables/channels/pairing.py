"""Finds the two columns of each phasor from their headings."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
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
    "angle": re.compile(r"phase.?angle|angle|ang|phase|arg|theta|phi(?![a-z])|" + _letter("a"), re.I),
}
_ANGLE_OF = re.compile(r"(.+?)[ ._:/-]*(?:phase.?)?ang(?:le)?", re.I)
_PARTS = (("real", "imaginary"), ("magnitude", "angle"))


class Pair(NamedTuple):
    name: str
    first: int  # the magnitude, or the real part
    second: int
    polar: bool
    unit: str  # of the magnitude


def pair_columns(headings: Sequence[Heading], columns: Sequence[int]) -> list[Pair]:
    """Two headings pair if they differ only in the word for their part, if one is the other with "angle" after it, or
    else if they are neighbours whose units or stated parts fit. The pairs come in the order of the table."""
    free = dict.fromkeys(columns)
    pairs = []

    def take(found: Iterator[tuple[str, int, int]], polar: bool) -> None:
        for name, first, second in found:
            if first != second and first in free and second in free:
                del free[first], free[second]
                pairs.append(Pair(name or "phasor", first, second, polar, headings[first].unit))

    for parts in _PARTS:
        take(_by_name(headings, list(free), *parts), "angle" in parts)
    take(_by_bare_name(headings, list(free)), polar=True)
    for parts in _PARTS:
        take(_by_position(headings, list(free), *parts), "angle" in parts)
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


def _by_bare_name(headings: Sequence[Heading], columns: list[int]) -> Iterator[tuple[str, int, int]]:
    """Such as Voltage and Voltage Angle."""
    bare: defaultdict[str, deque[int]] = defaultdict(deque)
    for column in columns:
        if UNITS[headings[column].unit].quantity in ("magnitude", "per unit", "none"):
            bare[headings[column].name.casefold()].append(column)
    for column in columns:
        if (angle := _ANGLE_OF.fullmatch(headings[column].name)) and (magnitudes := bare[angle[1].casefold()]):
            yield headings[magnitudes[0]].name, magnitudes.popleft(), column


def _by_position(
    headings: Sequence[Heading], columns: list[int], one: str, other: str
) -> Iterator[tuple[str, int, int]]:
    def part(column: int) -> str:
        return headings[column].part or UNITS[headings[column].unit].quantity.replace("per unit", "magnitude")

    runs: list[list[int]] = []  # of neighbours that take turns at the two parts
    for column in (column for column in columns if part(column) in (one, other)):
        if not (runs and runs[-1][-1] == column - 1 and part(column - 1) != part(column)):
            runs.append([])
        runs[-1].append(column)
    for run in runs:
        if part(run[0]) == other:  # each angle comes before its magnitude, unless one is left over
            run = run[1:] if len(run) % 2 else run[::-1]
        for first, second in zip(run[::2], run[1::2]):
            yield headings[first].name, first, second
