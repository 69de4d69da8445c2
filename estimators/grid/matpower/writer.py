"""A Case as the text of a MATPOWER file."""

import re
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from estimators.arrays import Floats
from estimators.grid.case import Case
from estimators.grid.matpower.tables import COLUMNS, ISOLATED
from estimators.grid.names import printable

UNLIMITED = 1e6  # in place of an infinite limit, which some readers cannot take
NO_IMPEDANCE = 9999j  # of a branch that has none: closed by mistake, it carries next to nothing
GEN_COLUMNS = 21  # format 2 has columns for ramps and capability curves, left at zero


def write_matpower(case: Case, function: str, remarks: Sequence[str] = ()) -> str:
    """Format 2, with `remarks` and the case's notes as comments. A bus at zero volts is written as isolated.

    Buses keep their ids if all are numbers that MATPOWER allows, and are otherwise counted from 1. Ids that the
    tables cannot hold are kept in `bus_name` and `branch_name`.
    """
    topology, values, units, base = case.topology, case.parameters, case.generators, case.base_mva
    ids = topology.bus_ids
    are_numbers = are_bus_numbers(ids)
    are_rows = all(branch == f"L{row}" for row, branch in enumerate(topology.branch_ids, 1))
    number = np.array([int(bus) for bus in ids]) if are_numbers else np.arange(1, len(ids) + 1)
    load, shunt, power = case.load * base, values.shunt * base, units.power * base
    magnitude = np.where(case.voltage != 0, abs(case.voltage), 1)
    impedance = 1 / np.where(values.series != 0, values.series, 1 / NO_IMPEDANCE)
    rating = 0 if case.ratings is None else np.where(np.isfinite(case.ratings), case.ratings * base, 0)
    kind, angle = np.where(case.voltage != 0, topology.bus_types, ISOLATED), np.angle(case.voltage, deg=True)
    bus = [number, kind, load.real, load.imag, shunt.real, shunt.imag, 1, magnitude, angle]
    bus += [np.nan_to_num(case.base_kv), 1, *case.voltage_limits.T[::-1]]
    gen: list[object] = [
        number[units.bus],
        power.real,
        power.imag,
        units.maximum.imag * base,
        units.minimum.imag * base,
    ]
    gen += [magnitude[units.bus], base, 1, units.maximum.real * base, units.minimum.real * base]
    branch = [*number[topology.ends.T], impedance.real, impedance.imag, values.charging, rating, 0, 0]
    branch += [np.where(values.ratio == 1, 0, abs(values.ratio)), np.angle(values.ratio, deg=True), values.in_service]
    lines = [
        f"function mpc = {function}",
        *(f"% {line}" for remark in (*remarks, *case.notes) for line in _wrapped(remark)),
        "mpc.version = '2';",
        f"mpc.baseMVA = {base:.15g};",
        *_table("bus", _stacked(bus)),
        *_table("gen", _stacked([*gen, *[0] * (GEN_COLUMNS - len(gen))])),
        *_table("branch", _stacked([*branch, -360, 360])),
        *([] if are_numbers else _names("bus_name", ids)),
        *([] if are_rows else _names("branch_name", topology.branch_ids)),
    ]
    return "\n".join(lines) + "\n"


def are_bus_numbers(ids: Iterable[str]) -> bool:
    """MATPOWER makes arrays as long as the largest number, so that must be modest."""
    return all(re.fullmatch("[1-9][0-9]{0,6}", bus) for bus in ids)


def _wrapped(remark: str) -> list[str]:
    return textwrap.wrap(printable(remark), 110, break_on_hyphens=False)


def _stacked(columns: Sequence[object]) -> Floats:
    table = np.column_stack(np.broadcast_arrays(*(np.asarray(column, float) for column in columns)))
    return np.asarray(np.nan_to_num(table, posinf=UNLIMITED, neginf=-UNLIMITED) + 0.0)  # -0 becomes 0


def _table(name: str, rows: Floats) -> list[str]:
    body = ("\t" + "\t".join(f"{value:.15g}" for value in row) + ";" for row in rows.tolist())
    return ["", "%\t" + "\t".join(COLUMNS[name]), f"mpc.{name} = [", *body, "];"]


def _names(field: str, names: Iterable[str]) -> list[str]:
    quoted = (printable(name).replace("'", "''") for name in names)
    return ["", f"mpc.{field} = {{", *(f"\t'{name}';" for name in quoted), "};"]
