"""Finds the two columns of each phasor from their headings."""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pmu_adapters.tables.channels.scales import unit_of
from pmu_adapters.tables.channels.tags import POINT_NUMBER, tag_of
from pmu_adapters.tables.channels.units import UNITS, without_units
from pmu_adapters.tables.table import Heading
from pmu_adapters.tally import Tally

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
    """The two columns of one phasor."""

    name: str
    first: int  # the magnitude, or the real part
    second: int
    polar: bool
    unit: str = ""  # of the magnitude, where `[[table]]` gives it


Found = Iterator[tuple[str, int, int]]  # a name and its two columns


def pair_columns(headings: Sequence[Heading], columns: Sequence[int], tally: Tally) -> list[Pair]:
    """The phasors among some columns, in the order of the table. The surest evidence is tried first."""
    free = dict.fromkeys(columns)
    pairs = []

    def take(found: Found, polar: bool = True) -> None:
        for name, first, second in found:
            if first != second and first in free and second in free:
                del free[first], free[second]
                pairs.append(Pair(name or "phasor", first, second, polar))

    def named_as_neighbours(found: Found) -> Found:
        """Site files know neighbours that state their parts by the magnitude's heading, however they are matched."""
        for name, first, second in found:
            stated = abs(first - second) == 1 and all(_stated_part(headings[c]) in _WORDS for c in (first, second))
            yield headings[first].name if stated else name, first, second

    for parts in _PARTS:
        take(_by_name(headings, list(free), *parts), "angle" in parts)
    take(_by_bare_name(headings, list(free)))
    take(named_as_neighbours(_by_tag(headings, list(free))))
    plain = [_plain(heading) if column in free else heading for column, heading in enumerate(headings)]
    for parts in _PARTS:
        take(named_as_neighbours(_by_name(plain, list(free), *parts)), "angle" in parts)
        take(named_as_neighbours(_by_same_name(plain, list(free), *parts)), "angle" in parts)
    take(named_as_neighbours(_by_bare_name(plain, list(free))))
    take(named_as_neighbours(_by_description(headings, list(free))))
    untagged = [column for column in free if not ((tag := tag_of(headings[column])) and tag.phasor)]
    for parts in _PARTS:
        neighbours = _by_position(headings, untagged, *parts)
        take(
            _borne_out(neighbours, headings, [c for c in untagged if _stated_part(headings[c]) == parts[0]], tally),
            "angle" in parts,
        )
    return sorted(pairs, key=lambda pair: pair.first)


def _plain(heading: Heading) -> Heading:
    """Without a point's number before the name, and with a unit taken out of it."""
    unit = unit_of(heading, "magnitude", "per unit", "angle")
    return replace(heading, name=without_units(POINT_NUMBER.sub("", heading.name)), unit=unit)


def _stated_part(heading: Heading) -> str:
    return heading.part or UNITS[heading.unit].quantity.replace("per unit", "magnitude")


def _by_key(columns: list[int], keys: Callable[[int, str], Iterable[str]], one: str, other: str) -> Found:
    """Pairs the columns that have a key, if just one column has it for each part."""
    holders: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for column in columns:
        for part in (one, other):
            for key in set(keys(column, part)):
                holders[key, part].append(column)
    for (key, part), firsts in holders.items():
        if part == one and len(firsts) == len(seconds := holders.get((key, other), [])) == 1:
            yield key, firsts[0], seconds[0]


def _by_tag(headings: Sequence[Heading], columns: list[int]) -> Found:
    tags = {column: tag for column in columns if (tag := tag_of(headings[column]))}
    found = _by_key(list(tags), lambda c, part: [tags[c].phasor] * (tags[c].part == part), "magnitude", "angle")
    for phasor, first, second in found:
        text, name = tags[first].text, headings[first].name
        as_spelled = name if name.replace("/", ":") == text else text  # COMTRADE's names have a slash for the colon
        yield as_spelled if tags[first].is_numbered else phasor, first, second


def _by_same_name(headings: Sequence[Heading], columns: list[int], one: str, other: str) -> Found:
    """One name twice, told apart by the units or by the files that the two are in."""

    def keys(column: int, part: str) -> list[str]:
        heading = headings[column]
        stated = heading.table_part if heading.table_part and not heading.part else _stated_part(heading)
        return [heading.name] if heading.name and stated == part else []

    return _by_key(columns, keys, one, other)


def _by_description(headings: Sequence[Heading], columns: list[int]) -> Found:
    """One of several header rows may describe each column in full, under a row of point numbers."""

    def keys(column: int, part: str) -> list[str]:
        cells = [cell[:300] for cell in headings[column].cells]
        stems = (stem for cell in cells for stem in _stems(Heading(without_units(cell)), part))
        return [stem.strip(_SEPARATORS) for stem in stems if len(stem.split()) > 2]

    return _by_key(columns, keys, "magnitude", "angle")


def _by_name(headings: Sequence[Heading], columns: list[int], one: str, other: str) -> Found:
    """Two headings that differ only in the word for their part."""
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


def _by_bare_name(headings: Sequence[Heading], columns: list[int]) -> Found:
    """Such as Voltage and Voltage Angle."""
    bare: defaultdict[str, deque[int]] = defaultdict(deque)
    for column in columns:
        if UNITS[headings[column].unit].quantity in ("magnitude", "per unit", "none"):
            bare[headings[column].name.casefold()].append(column)
    for column in columns:
        if (angle := _ANGLE_OF.fullmatch(headings[column].name)) and (magnitudes := bare[angle[1].casefold()]):
            yield headings[magnitudes[0]].name, magnitudes.popleft(), column


def _by_position(headings: Sequence[Heading], columns: list[int], one: str, other: str) -> Found:
    """Neighbours whose units or stated parts fit."""

    def part(column: int) -> str:
        return _stated_part(headings[column])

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


def _borne_out(neighbours: Found, headings: Sequence[Heading], magnitudes: list[int], tally: Tally) -> Found:
    """Leaves out neighbours whose angle is named more like another magnitude, and warns where names say nothing."""

    def words(column: int) -> set[str]:
        return set(re.findall(r"[^\W\d_]+|\d+", headings[column].name.casefold()))

    having: defaultdict[str, set[int]] = defaultdict(set)
    for column in magnitudes:
        for word in words(column):
            having[word].add(column)
    everyone = set(magnitudes)
    for name, first, second in neighbours:
        as_alike = min((having[word] for word in words(first) & words(second)), key=len, default=everyone)
        for word in words(first) & words(second):
            as_alike = as_alike if as_alike is having[word] else as_alike & having[word]
        both = f"{headings[first].name!r} and {headings[second].name!r}"
        if any(not as_alike.isdisjoint(having[word]) for word in words(second) - words(first)):
            tally.warn_once("unpaired", f"{both} are neighbours of different names; pair them under [table.channels]")
            continue
        if len(as_alike) > 1 and words(second) and words(first) != words(second):
            tally.warn_once(
                "position", f"only their order pairs columns such as {both}; confirm it under [table.channels]"
            )
        yield name, first, second
