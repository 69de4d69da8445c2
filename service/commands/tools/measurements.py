"""The measurement file of `gridjac state`: a row for each meter."""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from estimators.grid.case import Case
from estimators.metering import ABSENT
from estimators.state import Measurements, Quantity
from pmu_adapters.errors import InputError
from pmu_adapters.tables.delimited import parse_number, read_rows
from pmu_adapters.text import did_you_mean

REQUIRED, OPTIONAL = ("kind", "bus", "value", "sigma"), ("to", "branch")
KINDS = {
    "v": Quantity.V,
    "va_deg": Quantity.ANGLE,
    "p": Quantity.P,
    "q": Quantity.Q,
    "i": Quantity.CURRENT,
    "ia_deg": Quantity.CURRENT_ANGLE,
}
HIGHEST_VOLTAGE = 2.0  # per unit; more than this is in other units


class _RowError(ValueError):
    """What is wrong with a row. The reader adds where it is."""


def read_measurements(path: Path, case: Case) -> tuple[Measurements, list[int]]:
    """The measurements, and the lines that were left out because they have no value."""
    rows, decimal = read_rows(path)
    first = next((k for k, row in enumerate(rows) if len(set(REQUIRED) & set(_headings(row.cells))) > 1), None)
    if first is None:
        raise InputError(f"{path}: there is no header row; it should read kind,bus,to,value,sigma")
    line, header = rows[first].line, _headings(rows[first].cells)
    read, names, empty = [], [], []
    try:
        reader = _Reader(case, header, decimal)
        for line, cells in rows[first + 1 :]:
            if _headings(cells) == header:  # files that were joined end to end
                continue
            name, measurement = reader.read(cells)
            if measurement is None:
                empty.append(line)
            else:
                read.append(measurement)
                names.append(f"line {line} ({name})")
    except _RowError as error:
        raise InputError(f"{path}: line {line}: {error}") from None
    if not read:
        raise InputError(f"{path}: there are no measurements under the header")
    quantity, bus, branch, value, sigma = map(np.array, zip(*read))
    return Measurements(quantity, bus, branch, value, sigma, tuple(names)), empty


def _headings(cells: list[str]) -> list[str]:
    return [cell.casefold() for cell in cells]


class _Reader:
    """A reader of the rows of a measurement file."""

    def __init__(self, case: Case, header: list[str], decimal: str) -> None:
        others = [heading for heading in header if heading not in REQUIRED + OPTIONAL]
        for column in REQUIRED + OPTIONAL:
            if header.count(column) > 1:
                raise _RowError(f"two columns are headed {column!r}")
            if column in REQUIRED and column not in header:
                raise _RowError(f"there is no column {column!r}; the header should read kind,bus,to,value,sigma")
        # With the column of far ends under another name, every flow would pass for an injection.
        if any(others) and not set(OPTIONAL) & set(header):
            raise _RowError(f"there is no column 'to' for the far bus of a flow; is it {max(others)[:40]!r}?")
        self._case, self._header, self._decimal = case, header, decimal
        self._buses = {bus: number for number, bus in enumerate(case.topology.bus_ids)}
        self._branches = {branch.casefold(): number for number, branch in enumerate(case.topology.branch_ids)}
        self._between: dict[frozenset[int], list[int]] = defaultdict(list)
        for branch, ends in enumerate(case.topology.ends.tolist()):
            self._between[frozenset(ends)].append(branch)

    def read(self, cells: list[str]) -> tuple[str, tuple[Quantity, int, int, float, float] | None]:
        if any(cells[len(self._header) :]):
            raise _RowError("there are more cells than headings; does a decimal comma split a number?")
        row = defaultdict(str, zip(self._header, cells))
        kind = row["kind"].casefold()
        if kind not in KINDS:
            raise _RowError(f"the kind {row['kind'][:40]!r} is not one of {', '.join(KINDS)}")
        quantity, bus = KINDS[kind], self._bus(row["bus"])
        branch = self._branch(bus, row["to"], row["branch"])
        if branch != ABSENT and quantity in (Quantity.V, Quantity.ANGLE):
            raise _RowError("a voltage belongs to a bus; leave `to` and `branch` empty")
        topology = self._case.topology
        far = "" if branch == ABSENT else f" to {topology.bus_ids[topology.ends[branch].sum() - bus]}"
        name = f"{kind} at bus {topology.bus_ids[bus]}{far}"
        if math.isnan(value := self._number(row, "value")):
            return name, None
        if not (sigma := self._number(row, "sigma")) > 0:
            raise _RowError("sigma must be a positive number: the standard deviation of the meter's error")
        if quantity == Quantity.V and value > HIGHEST_VOLTAGE:
            raise _RowError(f"a voltage of {value:g} is not in per unit")
        scale = math.radians(1) if kind.endswith("_deg") else 1
        return name, (quantity, bus, branch, scale * value, scale * sigma)

    def _number(self, row: dict[str, str], column: str) -> float:
        try:
            return parse_number(row[column], self._decimal)
        except ValueError:
            raise _RowError(f"the {column} {row[column][:40]!r} is not a number") from None

    def _bus(self, cell: str) -> int:
        try:
            name = f"{parse_number(cell, self._decimal):.15g}"  # a column with gaps is often saved as 2.0
        except ValueError:
            name = cell
        if name not in self._buses:
            raise _RowError(f"{self._case.name} has no bus {cell[:40]!r}")
        return self._buses[name]

    def _branch(self, bus: int, to: str, branch: str) -> int:
        topology = self._case.topology
        to, branch = (cell if _holds_something(cell) else "" for cell in (to, branch))
        if not to and not branch:
            return ABSENT
        found = self._between[frozenset((bus, self._bus(to)))] if to else []
        if branch:
            if (number := self._branches.get(branch.casefold())) is None:
                hint = did_you_mean(f"L{branch}" if branch.isdecimal() else branch, topology.branch_ids)
                raise _RowError(f"{self._case.name} has no branch {branch[:40]!r}{hint}")
            if bus not in topology.ends[number] or (to and number not in found):
                start, end = (topology.bus_ids[k] for k in topology.ends[number])
                raise _RowError(f"branch {branch} joins buses {start} and {end}")
            return number
        found = [number for number in found if self._case.parameters.in_service[number]] or found
        if not found:
            raise _RowError(f"no branch joins buses {topology.bus_ids[bus]} and {to}")
        if len(found) > 1:
            parallel = " and ".join(topology.branch_ids[number] for number in found)
            raise _RowError(f"{parallel} are in parallel here; say which in a column headed 'branch'")
        return found[0]


def _holds_something(cell: str) -> bool:
    """Not empty, nor a word such as N/A."""
    try:
        return not math.isnan(parse_number(cell))
    except ValueError:
        return True
