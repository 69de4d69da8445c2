"""Status and quality columns: which they are, and what their cells say."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from pmu_adapters.c37118.codec.fields import Words
from pmu_adapters.tables.channels.tags import tag_of
from pmu_adapters.tables.table import Block, Floats, Heading

Kind = Literal["status", "quality", "valid", "fault"]  # the last is a bit that is set while values are unusable

# Text travels among a table's numbers as these codes, which are beyond any status word.
FIRST_CODE = _HEXADECIMAL = 2.0**40  # plus the word
BAD_WORD = 2.0**41
UNKNOWN_WORD = 2.0**42

_HEADING = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    r"(?i:(?:data.?|is.?)?(?:(?P<quality>quality|qual)|(?P<valid>validity|valid)|status|stat|flags?)"
    r"(?:.?(?:flags?|word|code|bits))?)(?![a-z])"
)
_HEX = re.compile(r"0x([\da-f]{1,8})|([\da-f]{1,4})h|((?=\d*[a-f])[\da-f]{3,4})", re.I)
_GOOD = re.compile(r"good.*|g|ok|normal|valid|no.?errors?|locked|raw|healthy|n/?a|nan|null|none|-*", re.I)
_BAD = re.compile(
    r"bad|invalid|not.?(?:valid|good|ok|conn|sync)|suspect|questionable|uncertain|unreliable|poor|error|fail|time.?out"
    r"|stale|no.?data|missing|lost|unsync|unlock|discard|substitut|test|offline|^b$|^nok$",
    re.I,
)
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def status_kind(heading: Heading) -> tuple[Kind, str] | None:
    """What kind of mark a column holds and the name of what it marks; None for a column of anything else."""
    if heading.part or heading.unit not in ("", "-"):
        return ("fault", heading.station) if heading.part == "fault" else None
    if (tag := tag_of(heading)) and tag.part == "status":
        return "status", tag.device
    if not (words := list(_HEADING.finditer(heading.name))):
        return None
    word = words[-1]
    kind: Kind = "quality" if word["quality"] else "valid" if word["valid"] else "status"
    rest = re.sub(r"[(\[]?hex[)\]]?$", "", heading.name[word.end() :], flags=re.I)
    return kind, f"{heading.name[: word.start()]} {rest}".strip(" ._:/-")


class Cells:
    """A reader of some columns of a table as numbers, with the text in status columns as codes."""

    def __init__(self, headings: Sequence[Heading], columns: Sequence[int]) -> None:
        self._width = len(columns)
        self._marks = {place: column for place, column in enumerate(columns) if status_kind(headings[column])}
        self._numbers = {
            place: column
            for place, column in enumerate(columns)
            if headings[column].numeric and place not in self._marks
        }

    def read(self, block: Block) -> Floats:
        numbers = block.numbers(list(self._numbers.values()))
        values = np.full((len(numbers), self._width), np.nan)
        values[:, list(self._numbers)] = numbers
        for place, column in self._marks.items():
            values[:, place] = [_code(text, block) for text in block.texts(column)]
        return values


def _code(text: str, block: Block) -> float:
    if (code := _word_code(text[:200])) is not None:
        return code
    return UNKNOWN_WORD if (number := block.number(text)) is None else number


@lru_cache(maxsize=1024)
def _word_code(text: str) -> float | None:
    if _BAD.search(text) and not re.match("good|no.?error", text, re.I):
        return BAD_WORD
    if _GOOD.fullmatch(text):
        return math.nan
    if found := _HEX.fullmatch(text):
        return _HEXADECIMAL + int(found[found.lastindex or 0], 16)
    return _TRUTH.get(text.casefold())


def plain_numbers(codes: Floats) -> Floats:
    """The cells' numbers, with NaN for their words."""
    return np.where(codes >= BAD_WORD, np.nan, np.where(codes >= _HEXADECIMAL, codes - _HEXADECIMAL, codes))


def stat_words(codes: Floats) -> Words:
    """C37.118's STAT for each cell, and 0 where there is none.

    Programs write it in decimal or in hexadecimal, and do not say which. Few of its bits are ever set together, so up
    to four digits are read in the way that sets fewer: 2000 is bit 13, and 2048 is bit 11.
    """
    numbers = plain_numbers(codes)
    words = np.where((abs(numbers) < 2**32) & (numbers == np.round(numbers)), numbers, 0).astype(np.int64)
    as_hex = sum(words // 10**place % 10 << 4 * place for place in range(4))
    is_hex = (codes >= 0) & (codes <= 9999) & (np.bitwise_count(as_hex) <= np.bitwise_count(words))
    return (np.where(is_hex, as_hex, words) & 0xFFFF).astype(np.uint16)
