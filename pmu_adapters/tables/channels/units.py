"""The units that headings state."""

import math
import re
from typing import NamedTuple


class Unit(NamedTuple):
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
_CONNECTION = re.compile(r"(?<=v)[,_]?l-?[ln]$")  # as in kV L-N; the site file says which it is


def unit_in(text: str) -> str:
    """The key of `UNITS` that a cell spells, with or without brackets; empty if it is no unit."""
    spelling = _CONNECTION.sub("", text.strip("[]() ").casefold().replace(" ", ""))
    return spelling if spelling in UNITS else ""
