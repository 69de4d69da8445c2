"""The statements of a case file, and the Case that they describe."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Floats
from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.matpower.constants import INDEX_FUNCTIONS
from estimators.grid.matpower.expressions import Expressions, number
from estimators.grid.matpower.scanner import Scanner
from estimators.grid.matpower.tables import DC_LINES, Labels, TableError, case_from_tables


def read_matpower(text: str, name: str = "case") -> Case:
    """The case that a MATPOWER file of format 1 or 2 describes. Nothing in the text is run.

    Reads assignments of numbers, tables, names and arithmetic on them, also to a part of a table. Any other statement
    raises EstimationError with its line number. As in MATPOWER's own power flow, costs and DC lines play no part.
    """
    with np.errstate(all="ignore"):  # a result that is not a number is refused where the case would use it
        reader = _Reader(text)
        reader.read()
        return reader.case(name)


class _Reader:
    """An interpreter of a case file's statements."""

    def __init__(self, text: str) -> None:
        self._scanner = Scanner(text.removeprefix("\ufeff"))
        self._expressions = Expressions(self._scanner)
        self._variables = self._expressions.variables
        self._prefix = "mpc."
        self._row_starts: dict[str, list[int]] = {}

    def read(self) -> None:
        scanner = self._scanner
        self._skip_breaks()
        if scanner.accept("function"):
            self._header()
            self._end_statement()
        while not scanner.finished and scanner.token.text not in ("end", "endfunction", "return"):
            self._statement()
            self._end_statement()
        while scanner.token.text in ("end", "endfunction", "return"):
            scanner.take()
            self._end_statement()
        if not scanner.finished:
            raise scanner.error("a statement follows the end of the case's function")

    def case(self, name: str) -> Case:
        bus, gen, branch, base = (self._table(field) for field in ("bus", "gen", "branch", "baseMVA"))
        if base.size != 1:
            raise EstimationError(f"{self._prefix}baseMVA must be one number")
        names = self._variables.get(f"{self._prefix}bus_name")
        try:
            case = case_from_tables(
                name, base.item(), bus, gen, branch, Labels(names if isinstance(names, tuple) else ())
            )
        except TableError as error:
            if starts := self._row_starts.get(self._prefix + error.table):
                raise self._scanner.error(str(error), starts[error.row]) from None
            raise
        has_dc_lines = np.size(self._variables.get(f"{self._prefix}dcline", ()))
        return replace(case, notes=(*case.notes, DC_LINES)) if has_dc_lines else case

    def _table(self, field: str) -> Floats:
        value = self._variables.get(self._prefix + field)
        if value is None:
            raise EstimationError(f"there is no {self._prefix}{field}: this is not a MATPOWER case, or it is cut short")
        if isinstance(value, str | tuple):
            raise EstimationError(f"{self._prefix}{field} holds text where numbers are needed")
        return value

    def _header(self) -> None:
        outputs = self._names() if self._scanner.token.text == "[" else [self._scanner.name()]
        self._prefix = f"{outputs[0]}." if len(outputs) == 1 else ""  # format 1 returns each table by itself
        self._scanner.expect("=")
        self._scanner.name()
        if self._scanner.accept("("):
            self._scanner.expect(")")

    def _statement(self) -> None:
        scanner = self._scanner
        if scanner.token.text == "[":
            self._column_names()
        elif scanner.accept("define_constants"):
            for constants in INDEX_FUNCTIONS.values():
                self._variables.update({name: number(value) for name, value in constants.items()})
        else:
            name = self._expressions.dotted_name()
            if scanner.accept("="):
                self._assign(name)
            elif scanner.token.text == "(" and name in self._variables:
                self._assign_part(name)
            else:
                raise scanner.error(f"the statement that begins with {name[:40]!r} is not one that the reader knows")

    def _assign(self, name: str) -> None:
        if f"{name}." == self._prefix:
            raise self._scanner.error(f"{name} must be given field by field, as in {name}.bus = [...]")
        self._expressions.row_starts = []
        value = self._variables[name] = self._expressions.value()
        starts = self._expressions.row_starts
        self._row_starts[name] = starts if len(starts) == len(value) else []

    def _assign_part(self, name: str) -> None:
        table = self._expressions.table(self._variables[name]).copy()
        part = self._expressions.subscripts(table)
        self._scanner.expect("=")
        value, shape = self._expressions.table(self._expressions.value()), table[part].shape
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise self._scanner.error(
                f"{value.shape[0]} by {value.shape[1]} values do not fit {shape[0]} by {shape[1]}"
            )
        table[part] = value if value.size == 1 else value.reshape(shape)
        self._variables[name] = table

    def _column_names(self) -> None:
        """Reads a statement such as [PQ, PV, REF] = idx_bus."""
        names = self._names()
        self._scanner.expect("=")
        constants = INDEX_FUNCTIONS.get(self._scanner.token.text)
        if constants is None:
            raise self._scanner.unexpected()
        if len(names) > len(constants):
            raise self._scanner.error(f"{self._scanner.token.text} gives only {len(constants)} values")
        self._scanner.take()
        if self._scanner.accept("("):
            self._scanner.expect(")")
        self._variables.update({name: number(value) for name, value in zip(names, constants.values())})

    def _names(self) -> list[str]:
        self._scanner.expect("[")
        names = []
        while not self._scanner.accept("]"):
            names.append("~" if self._scanner.accept("~") else self._scanner.name())
            self._scanner.accept(",")
        return names

    def _end_statement(self) -> None:
        if not self._at_break():
            raise self._scanner.unexpected()
        self._skip_breaks()

    def _skip_breaks(self) -> None:
        while self._at_break() and not self._scanner.finished:
            self._scanner.take()

    def _at_break(self) -> bool:
        return self._scanner.token.kind == "break" or self._scanner.token.text in (";", ",")
