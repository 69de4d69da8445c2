"""The words, numbers and signs of a case file, one at a time."""

import re
from typing import NamedTuple

from estimators.errors import EstimationError

MAX_TOKENS = 1_500_000  # a row of plain numbers counts as one; an 82,000-bus case needs half a million
MAX_ROW_CHARACTERS = 10_000  # a longer row is read token by token

_NUMBER = r"(?:[0-9]++(?:\.(?![*/^]|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_GAP = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<name>[A-Za-z][A-Za-z0-9_]*+)|(?P<break>\n\s*+|\Z)"
    r"""|(?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")|(?P<sign>\.[*/^]|.)"""
)
_PLAIN_ROW = re.compile(rf"(?:[-+]?{_NUMBER}(?:[ \t]*+,[ \t]*+|[ \t]++|(?=[;\n\]%])))++(?=[;\n\]%])")
_DECIMAL_COMMA, _SPACED_NUMBERS = re.compile(r"[0-9],[0-9]"), re.compile(r"[0-9][ \t]++[-0-9]")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+%([{}])[^\S\n]*+$", re.MULTILINE)
_TYPESET = str.maketrans("\u2212\u2018\u2019", "-''")  # what a word processor makes of a minus and of quotes


class Token(NamedTuple):
    """One word, number or sign of a case file."""

    kind: str  # number, name, text, sign or break; the break at the end of the file has no text
    text: str
    start: int
    spaced: bool  # whether blanks come before it, which inside brackets can begin a new element


class Scanner:
    """A cursor over a case file's tokens. `token` is the next token, not yet taken."""

    def __init__(self, text: str) -> None:
        self._text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n").translate(_TYPESET))
        self._count = 0
        self._scan(0)

    @property
    def finished(self) -> bool:
        return not self.token.text

    @property
    def touches_next(self) -> bool:
        end = self.token.start + len(self.token.text)
        return not self._text[end : end + 1].isspace()

    def take(self) -> Token:
        token = self.token
        self._scan(token.start + len(token.text))
        return token

    def accept(self, text: str) -> bool:
        found = self.token.text == text
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected()
        return self.take().text

    def plain_row(self) -> list[float] | None:
        """Takes a table's row at once if it holds only numbers, as nearly all do."""
        start = self.token.start
        if not (match := _PLAIN_ROW.match(self._text, start, start + MAX_ROW_CHARACTERS)):
            return None
        row = match.group()
        if "," in row and "." not in row and _DECIMAL_COMMA.search(row) and _SPACED_NUMBERS.search(row):
            raise self.error("this row seems to have decimal commas; a case file needs decimal points")
        self._scan(match.end())
        return [float(number) for number in row.replace(",", " ").split()]

    def error(self, problem: str, position: int | None = None) -> EstimationError:
        line = self._text.count("\n", 0, self.token.start if position is None else position) + 1
        return EstimationError(f"line {line}: {problem}")

    def unexpected(self) -> EstimationError:
        if self.token.kind == "break":
            return self.error(f"the {'file' if self.finished else 'line'} ends in the middle of a statement")
        return self.error(f"{self.token.text[:40]!r} is not understood here")

    def _scan(self, position: int) -> None:
        gap = _GAP.match(self._text, position)
        assert gap is not None
        match = _TOKEN.match(self._text, gap.end())
        assert match is not None and match.lastgroup is not None  # any character at all is a sign
        self.token = Token(match.lastgroup, match.group(), match.start(), match.start() > position)
        self._count += 1
        if self._count > MAX_TOKENS:
            raise self.error(f"the file is past the limit of {MAX_TOKENS:,} rows, lines and words")


def _without_block_comments(text: str) -> str:
    """Empties the lines from %{ to %}, which may nest, and keeps the count of lines."""
    parts, depth, done = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text else ():
        if mark[1] == "{":
            if not depth:
                parts.append(text[done : mark.start()])
                done = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                parts.append("\n" * text.count("\n", done, mark.end()))
                done = mark.end()
    if depth:
        line = text.count("\n", 0, done) + 1
        raise EstimationError(f"line {line}: this block comment is never closed")
    return "".join([*parts, text[done:]])
