"""Reading a text file as a person or a spreadsheet saved it."""

import codecs
import io
import logging
from bisect import bisect
from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO, TextIO

from pmu_adapters.errors import InputError

MAX_TEXT_BYTES = 64 << 20  # for a file that is read whole
ASSUMED = "it is not UTF-8, and is read as Windows-1252"
_SAMPLE_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_FALLBACK = "gridjac-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _as_windows_1252)


def _detect(sample: bytes) -> str:
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    # UTF-16 with no mark shows in Latin text as a zero in every other byte.
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def is_legacy(start: bytes) -> bool:
    """Whether a file that begins so is in some code page, which `decoded` can only assume to be Windows-1252."""
    try:
        codecs.getincrementaldecoder(_detect(start[:_SAMPLE_BYTES]))().decode(start)
    except UnicodeError as error:
        return getattr(error, "encoding", "") == "utf-8"
    return False


def decoded(file: BinaryIO, encoding: str | None = None) -> TextIO:
    """The rest of a seekable file as text, with every kind of line end read as a newline.

    With no `encoding` it is UTF-8, UTF-16 or UTF-32, and bytes that are not UTF-8 are read as Windows-1252.
    """
    start = file.tell()
    encoding = encoding or _detect(file.read(_SAMPLE_BYTES))
    file.seek(start)
    is_utf8 = codecs.lookup(encoding).name.startswith("utf-8")
    return io.TextIOWrapper(file, "utf-8-sig" if is_utf8 else encoding, _WINDOWS_FALLBACK if is_utf8 else "replace")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A whole file, decoded as by `decoded`. One of more than `limit` bytes, or one that is not text, is refused."""
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MB")
    text = decoded(io.BytesIO(data)).read().rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    if is_legacy(data):
        logging.getLogger("gridjac.text").warning("%s: %s; if names look wrong, save it as UTF-8", path, ASSUMED)
    return text


def printable(text: str) -> str:
    """With a question mark for each character that could steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a message that offers the choice nearest to a mistyped word; empty if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    word = word[:200].casefold()
    # Among very many, it is enough to compare those that begin or end most like it.
    shortlist = _sorted_around(word, by_folded)
    shortlist += [name[::-1] for name in _sorted_around(word[::-1], (name[::-1] for name in by_folded))]
    nearest = get_close_matches(word, shortlist, n=1, cutoff=0.5)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def _sorted_around(word: str, choices: Iterable[str], reach: int = 300) -> list[str]:
    ordered = sorted(choices)
    place = bisect(ordered, word)
    return ordered[max(0, place - reach) : place + reach]


def distinct_names(names: Iterable[str]) -> tuple[str, ...]:
    """Devices and exports repeat names, so the second A/V becomes A/V#2."""
    counts: Counter[str] = Counter()
    distinct: dict[str, None] = {}
    for name in names:
        candidate = name
        while candidate in distinct:
            counts[name] += 1
            candidate = f"{name}#{counts[name] + 1}"
        distinct[candidate] = None
    return tuple(distinct)
