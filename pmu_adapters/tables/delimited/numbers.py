"""Numbers as they are written in cells."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.table import Floats

_NO_VALUE = ("", "-", "--", "---", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nil", r"\n", "missing", "no data")
_WORDS = (
    dict.fromkeys(_NO_VALUE, math.nan)
    | dict.fromkeys(("true", "on", "closed"), 1.0)
    | dict.fromkeys(("false", "off", "open"), 0.0)
)
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")  # as accountants write them
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}
_LONGEST_NUMBER = 100


def parse_number(cell: str, decimal: str = ".") -> float:
    """NaN for an empty cell or a word such as N/A, 1 or 0 for true or false. Raises ValueError for other text."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_PLAIN_SIGNS)
    text = text.strip().lstrip("'")  # a spreadsheet's mark for a number kept as text
    if (value := _WORDS.get(text.casefold())) is not None:
        return value
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if _OTHER_MARK[decimal] in text or len(text) > _LONGEST_NUMBER:
        raise ValueError(cell)
    return float(text.replace(decimal, "."))


def number_or_none(cell: str, decimal: str) -> float | None:
    try:
        return parse_number(cell, decimal)
    except ValueError:
        return None


def parse_numbers(cells: list[str], decimal: str) -> tuple[Floats, list[int]]:
    """As `parse_number` on each, but quicker. Text gives NaN, and its positions are returned."""
    plain = cells
    if decimal == ",":
        plain = [cell.replace(".", "?").replace(",", ".") for cell in cells]
    with suppress(ValueError):
        return np.fromiter(map(float, [cell or "nan" for cell in plain]), float, len(cells)), []
    values, unreadable = np.empty(len(cells)), []
    for position, cell in enumerate(plain):
        try:
            values[position] = float(cell)
        except ValueError:
            value = number_or_none(cells[position], decimal)
            values[position] = math.nan if value is None else value
            if value is None:
                unreadable.append(position)
    return values, unreadable


def detect_decimal(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """The decimal mark that most cells, each with its line, can only be read with."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for line, cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in votes if number_or_none(cell, mark) is not None]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
            elif fitting and ("," in cell or separator == ";"):
                doubtful = doubtful or (line, cell)
    if doubtful and not any(votes.values()):
        line, cell = doubtful
        raise InputError(
            f"line {line}: the mark in {cell.strip()!r} may be a decimal mark or may group thousands; "
            'write it with four decimals, or for a recording set decimal = "," or "." in [[table]]'
        )
    return max(votes, key=lambda mark: votes[mark])
