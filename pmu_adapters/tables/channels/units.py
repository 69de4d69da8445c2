"""The units that headings state."""

import math
import re
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit: the quantity that it measures, and its factor to the unit that we use."""

    quantity: str
    factor: float = 1.0  # to volts, amps, radians, MW, Mvar or microseconds


_SPELLINGS = {
    "v vrms volt volts a arms amp amps ampere amperes": Unit("magnitude"),
    "kv kvrms kvolt kvolts kilovolt kilovolts ka karms kamp kamps kiloamp kiloamps": Unit("magnitude", 1e3),
    "pu p.u.": Unit("per unit"),
    "deg deg. degs degree degrees ° º": Unit("angle", math.pi / 180),
    "rad rad. rads radian radians": Unit("angle"),
    "w var": Unit("power", 1e-6),
    "kw kvar": Unit("power", 1e-3),
    "mw mvar": Unit("power"),
    "s sec secs seconds": Unit("time", 1e6),
    "ms msec": Unit("time", 1e3),
    "us μs": Unit("time"),
    "ns": Unit("time", 1e-3),
    "hz hz/s va kva mva - %": Unit("other"),
    "": Unit("none"),
}
UNITS = {spelling: unit for spellings, unit in _SPELLINGS.items() for spelling in spellings.split(" ")}
_CONNECTION = re.compile(r"(?<=v)[,_]?l-?[ln]$")  # as in kV L-N
# A lone letter is a unit only in brackets. A name that begins with such a word, as KA or RAD, begins with its station.
_INNER_UNIT = re.compile(
    r"(?<![^\W_])(?:k[va](?:rms)?|kilo(?:volt|amp)s?|volts|amps|deg(?:rees)?|rad(?:ians|s)?|pu|[km]w|[km]var)"
    r"(?=(?:l-?[ln])?(?![^\W_]))|(?<=[\[(])(?:[vaw°]|var)(?=[\])]|[ ,_](?:l-?[ln]|rms|ph))",
    re.I,
)
_APART = r"(?:(?<=[\W_])|(?<=[vu]))"
_PHASE = r"(?:line|phase|ph)[ _-]?(?:to[ _-]?)?"
_LINE_TO_LINE = re.compile(
    r"(?:(?<=[\W_])|(?<=^[vu])|(?<=[\W_k][vu]))"
    r"(?:l[-_2]?l|(?P<end>line|phase|ph)[ _-]?(?:to[ _-]?)?(?P=end))(?![a-z\d])|^line.to.line",
    re.I,
)
_TO_NEUTRAL = re.compile(rf"{_APART}(?:l-?[ng]|{_PHASE}(?:neutral|ground|n))(?![a-z\d])", re.I)


def unit_in(text: str) -> str:
    """The key of `UNITS` that a cell spells, with or without brackets; empty if it is no unit."""
    spelling = _CONNECTION.sub("", text.strip("[]() ").casefold().replace(" ", ""))
    return spelling if spelling in UNITS else ""


def units_within(name: str) -> list[str]:
    """The keys of `UNITS` that a name holds as words of their own."""
    return [unit for _, unit in _units_within(name)]


def without_units(name: str) -> str:
    """A name less its units and its marks of connection."""
    for word, _ in reversed(_units_within(name)):
        name = name[: word.start()] + name[word.end() :]
    name = _TO_NEUTRAL.sub("", _LINE_TO_LINE.sub("", name))
    name = re.sub(r"[\[(](?:[\s,_]|rms)*[\])]", "", name, flags=re.I)
    return re.sub(r"([ _.:/-])[ _.:-]+", r"\1", name).strip(" _.:-")


def is_line_to_line(text: str) -> bool:
    return bool(_LINE_TO_LINE.search(text))


def _units_within(name: str) -> list[tuple[re.Match[str], str]]:
    words = (
        word for word in _INNER_UNIT.finditer(name) if word.start() or name[word.end() :].lower()[:2] in ("", " m")
    )
    return [(word, word[0].casefold()) for word in words if not _is_rating(name, word)]


def _is_rating(name: str, word: re.Match[str]) -> bool:
    """Whether a unit follows a number, as in "230 kV line". In "Bus 4 kV mag" the number is the bus's."""
    before, after = name[: word.start()], name[word.end() :]
    if not re.search(r"(?<![a-z\d])[\d.]*\d[ _-]$", before, re.I):
        return False
    counted = re.search(r"(?<![a-z])(?:bus|pmu|node|station|sub|line|[vuipq])[ _-]\d+[ _-]$", before, re.I)
    return not (counted and re.fullmatch(r"[\W_]*(?:l-?[ln][\W_]*)?(?:mag|ang|re|im|$)[a-z]*", after, re.I))
