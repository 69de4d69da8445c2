"""Names that come out of a model file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

MOST_LISTED = 5

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with a space for each character that could drive a terminal, break a line or reverse one."""
    return _CONTROLS.sub(" ", text).strip()


def listed(names: Sequence[str], most: int = MOST_LISTED) -> str:
    """The first few, for a sentence."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Printable ids, of which a repeated one gets ~2, ~3 and so on."""
    repeats: Counter[str] = Counter()
    ids: dict[str, None] = {}
    for name in map(printable, names):
        candidate = name
        while candidate in ids:
            repeats[name] += 1
            candidate = f"{name}~{repeats[name] + 1}"
        ids[candidate] = None
    return tuple(ids)
