"""Arithmetic on numbers and tables, with MATLAB's rules of precedence and of spacing inside brackets."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.grid.matpower.constants import FUNCTIONS, NUMBERS
from estimators.grid.matpower.scanner import Scanner

MAX_DEPTH = 30  # of brackets within brackets
MAX_NUMBERS = 50_000_000  # computed in all; without it a few lines that double a table would fill the memory

Value = Floats | str | tuple[str, ...]  # a number is a table of one row and one column

_OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def number(value: float) -> Floats:
    return np.full((1, 1), float(value))


class Expressions:
    """An evaluator of a case file's expressions.

    Reads an expression from the scanner and gives its value. Variables are held under their dotted names.
    """

    def __init__(self, scanner: Scanner) -> None:
        self.variables: dict[str, Value] = {}
        self.row_starts: list[int] = []  # where in the text each row of the newest bracketed table began
        self._scanner = scanner
        self._depth = self._numbers = 0
        self._in_brackets = False
        self._end: int | None = None  # what `end` means in the subscript being read

    def value(self, in_brackets: bool = False) -> Value:
        outer, self._in_brackets = self._in_brackets, in_brackets
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._scanner.error(f"brackets are nested deeper than the limit of {MAX_DEPTH}")
        value = self._sum()
        if self._scanner.accept(":"):
            value = self._range(value, self._sum())
        self._in_brackets = outer
        self._depth -= 1
        return value

    def dotted_name(self) -> str:
        parts = [self._scanner.name()]
        while self._scanner.accept("."):
            parts.append(self._scanner.name())
        return ".".join(parts)

    def variable(self, name: str) -> Value:
        if name not in self.variables:
            raise self._scanner.error(f"{name[:40]!r} is neither defined above nor a function that the reader knows")
        return self.variables[name]

    def table(self, value: Value) -> Floats:
        if isinstance(value, str | tuple):
            raise self._scanner.error("a number is needed where there is text")
        self._spend(value.size)
        return value

    def subscripts(self, table: Floats) -> tuple[Ints, Ints]:
        """Reads (rows, columns) and gives them as an index of `table`."""
        self._scanner.expect("(")
        rows = self._subscript(table.shape[0], "row")
        self._scanner.expect(",")
        columns = self._subscript(table.shape[1], "column")
        self._scanner.expect(")")
        self._spend(len(rows) * len(columns))
        return rows[:, None], columns[None, :]

    def _subscript(self, size: int, what: str) -> Ints:
        if self._scanner.accept(":"):
            return np.arange(size)
        outer, self._end = self._end, size
        wanted = self.table(self.value()).ravel()
        self._end = outer
        absent = wanted[~((wanted >= 1) & (wanted <= size) & (wanted == wanted.round()))]
        if len(absent):
            raise self._scanner.error(f"there is no {what} {absent[0]:g}: the table has {size}")
        return np.asarray(wanted - 1, np.intp)

    def _range(self, first: Value, last: Value) -> Floats:
        low, high = self.table(first), self.table(last)
        if low.size != 1 or high.size != 1 or not np.isfinite(high - low).all():
            raise self._scanner.error("a range needs one number at each end")
        count = max(int(np.floor(high - low).item()) + 1, 0)
        self._spend(count)
        return low + np.arange(count)

    def _sum(self) -> Value:
        value, scanner = self._product(), self._scanner
        # Between brackets, "1 -2" is two elements and "1 - 2" is one.
        while scanner.token.text in ("+", "-") and not (self._begins_element() and scanner.touches_next):
            value = self._apply(value, scanner.take().text, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed(self._power)
        while self._scanner.token.text in ("*", "/", ".*", "./"):
            value = self._apply(value, self._scanner.take().text, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        negative = False
        while self._scanner.token.text in ("+", "-"):
            negative ^= self._scanner.take().text == "-"
        return -self.table(operand()) if negative else operand()

    def _power(self) -> Value:
        value = self._operand()
        while self._scanner.token.text in ("^", ".^"):
            value = self._apply(value, self._scanner.take().text, self._signed(self._operand))
        return value

    def _apply(self, first: Value, operator: str, second: Value) -> Floats:
        left, right = self.table(first), self.table(second)
        fits = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
        if not fits.get(operator, True):
            raise self._scanner.error(f"{operator} on whole tables is not read; for each element write .{operator}")
        if 1 not in (left.size, right.size) and left.shape != right.shape:
            raise self._scanner.error(f"the tables on the two sides of {operator} differ in size")
        return _OPERATORS[operator[-1]](left, right)

    def _operand(self) -> Value:
        token = self._scanner.token
        if token.kind == "number":
            return number(float(self._scanner.take().text))
        if token.kind == "text":
            quote = self._scanner.take().text[0]
            return token.text[1:-1].replace(2 * quote, quote)
        if token.text in ("[", "{"):
            return self._bracketed()
        if token.text == "(":
            return self._parenthesised()
        return self._named(self.dotted_name())

    def _parenthesised(self) -> Value:
        self._scanner.expect("(")
        value = self.value()
        self._scanner.expect(")")
        return value

    def _named(self, name: str) -> Value:
        if name == "end" and self._end is not None:
            return number(self._end)
        if name in NUMBERS and name not in self.variables:
            return number(NUMBERS[name])
        if name in FUNCTIONS and name not in self.variables:
            return FUNCTIONS[name](self.table(self._parenthesised()))
        value = self.variable(name)
        if self._scanner.token.text != "(" or self._begins_element():
            return value
        table = self.table(value)
        return table[self.subscripts(table)]

    def _begins_element(self) -> bool:
        return self._in_brackets and self._scanner.token.spaced

    def _bracketed(self) -> Value:
        scanner, opening = self._scanner, self._scanner.take()
        closing = "]" if opening.text == "[" else "}"
        rows: list[list[float]] = []
        texts: list[str] = []
        starts: list[int] = []
        while not scanner.accept(closing):
            if scanner.finished:
                raise scanner.error(f"this table is never closed with {closing}; is the file cut short?", opening.start)
            if scanner.token.kind == "break" or scanner.token.text == ";":
                scanner.take()
                continue
            start, plain = scanner.token.start, scanner.plain_row()
            block = self._row(closing, texts) if plain is None else [plain]
            self._spend(sum(20 + len(row) for row in block))  # a row costs as much memory as 20 numbers
            rows += block
            starts += [start] * len(block)
        if texts:
            return tuple(texts)
        self.row_starts = starts
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        for row, start in zip(rows, starts):
            if len(row) != width:
                raise scanner.error(f"this row has {len(row)} values where the others have {width}", start)
        return np.array(rows, np.float64).reshape(len(rows), width)

    def _row(self, closing: str, texts: list[str]) -> list[list[float]]:
        """Reads elements side by side. They make several rows if they are tables; any text goes to `texts`."""
        scanner, tables = self._scanner, []
        while True:
            element = self.value(in_brackets=True)
            if isinstance(element, str):
                texts.append(element)
            elif self.table(element).size:
                tables.append(self.table(element))
            separated = scanner.accept(",") or scanner.token.spaced
            if scanner.token.kind == "break" or scanner.token.text in (";", closing):
                break
            if not separated:
                raise scanner.unexpected()
        if len({len(table) for table in tables}) > 1:
            raise scanner.error("the tables set side by side here differ in height")
        self._spend(20 * len(tables[0]) if tables else 0)
        return [row.tolist() for row in np.hstack(tables)] if tables else []

    def _spend(self, numbers: int) -> None:
        self._numbers += numbers
        if self._numbers > MAX_NUMBERS:
            raise self._scanner.error(f"the file computes more than the limit of {MAX_NUMBERS:,} numbers")
