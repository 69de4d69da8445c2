"""A Case from the bus, gen and branch tables that MATPOWER and PYPOWER share."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.admittance import Parameters
from estimators.grid.case import Case, Generators
from estimators.grid.topology import BusType, Topology

# The columns that a power flow needs, under MATPOWER's names. A table may have more.
COLUMNS = {
    "bus": ("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE", "VMAX", "VMIN"),
    "gen": ("GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"),
    "branch": ("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT", "BR_STATUS"),
}
LIMITS = {"VMAX", "VMIN", "QMAX", "QMIN", "PMAX", "PMIN", "RATE_A", "RATE_B", "RATE_C"}  # these may be infinite
UNUSED = {"BUS_AREA", "ZONE", "MBASE", "RATE_A", "RATE_B", "RATE_C"}
LARGEST, SMALLEST = 1e15, 1e-15  # no real quantity is beyond these, and products of such numbers do not overflow
ISOLATED = 4  # the bus type of a bus that is out of service
DEFAULT_BASE_KV = 138.0  # for cases that give none


class TableError(EstimationError):
    """A fault in one row of a table. A reader can add where in its file that row is."""

    def __init__(self, table: str, row: int, problem: str) -> None:
        super().__init__(f"row {row + 1} of the {table} table: {problem}")
        self.table, self.row = table, row


class _Table:
    def __init__(self, name: str, values: Floats) -> None:
        columns = COLUMNS[name]
        if not values.size:
            values = np.empty((0, len(columns)))
        if values.shape[1] < len(columns):
            raise TableError(name, 0, f"it has {values.shape[1]} columns and needs {len(columns)}, to {columns[-1]}")
        self._name = name
        self._columns: dict[str, Floats] = dict(zip(columns, values.astype(np.float64).T))
        for column in columns:
            if column not in UNUSED:
                sound = ~np.isnan(self[column]) if column in LIMITS else abs(self[column]) < LARGEST
                self.require(sound, column, "is not a usable number")

    def __getitem__(self, column: str) -> Floats:
        return self._columns[column]

    def pair(self, real: str, imaginary: str, base: float = 1.0) -> Complexes:
        """Two columns as one complex one. Plain arithmetic would turn an infinite limit into NaN."""
        return (np.column_stack([self[real], self[imaginary]]) / base).view(np.complex128).ravel()

    def require(self, holds: Bools, column: str, problem: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            raise TableError(self._name, row, f"{column} {self[column][row]:.15g} {problem}")

    def positions(self, column: str, numbers: Floats) -> Ints:
        """Where each bus that `column` names is among the bus `numbers`."""
        self.require(np.isin(self[column], numbers), column, "is not in the bus table")
        order = np.argsort(numbers)
        return order[np.searchsorted(numbers, self[column], sorter=order)]


def case_from_tables(
    name: str, base_mva: float, bus: Floats, gen: Floats, branch: Floats, bus_names: Sequence[str] = ()
) -> Case:
    """Leaves out isolated buses with all that hangs on them, and units that are off. Open branches stay, as open.

    A bus's id is its number, and a branch's is L and its row, counted from 1.
    """
    if not SMALLEST < base_mva < LARGEST:
        raise EstimationError(f"baseMVA is {base_mva:g}; it must be a positive number, usually 100")
    buses, units, branches = _Table("bus", bus), _Table("gen", gen), _Table("branch", branch)
    numbers = _bus_numbers(buses)
    if bus_names and len(bus_names) != len(numbers):
        raise EstimationError(f"there are {len(bus_names)} bus names for {len(numbers)} buses")
    kept = buses["BUS_TYPE"] != ISOLATED
    place = np.cumsum(kept) - 1
    ends = np.column_stack([branches.positions(end, numbers) for end in ("F_BUS", "T_BUS")])
    branches.require(ends[:, 0] != ends[:, 1], "T_BUS", "is the same as F_BUS")
    linked = kept[ends[:, 0]] & kept[ends[:, 1]]
    unit_bus = units.positions("GEN_BUS", numbers)
    running = (units["GEN_STATUS"] > 0) & kept[unit_bus]
    types = _bus_types(buses, unit_bus[running])
    holding = running & (types[unit_bus] != BusType.PQ)
    units.require(~holding | (units["VG"] > 0), "VG", "is not a positive voltage")
    magnitude = np.where(buses["VM"] > 0, buses["VM"], 1.0)
    magnitude[unit_bus[holding]] = units["VG"][holding]
    return Case(
        name=name,
        base_mva=base_mva,
        topology=Topology(
            bus_ids=tuple(str(int(number)) for number in numbers[kept]),
            bus_types=types[kept],
            branch_ids=tuple(f"L{row + 1}" for row in np.flatnonzero(linked)),
            ends=place[ends[linked]],
        ),
        parameters=_parameters(branches, linked, buses.pair("GS", "BS", base_mva)[kept]),
        generators=Generators(
            bus=place[unit_bus[running]],
            power=units.pair("PG", "QG", base_mva)[running],
            minimum=units.pair("PMIN", "QMIN", base_mva)[running],
            maximum=units.pair("PMAX", "QMAX", base_mva)[running],
        ),
        load=buses.pair("PD", "QD", base_mva)[kept],
        voltage=(magnitude * np.exp(1j * np.deg2rad(buses["VA"])))[kept],
        voltage_limits=np.column_stack([buses["VMIN"], buses["VMAX"]])[kept],
        base_kv=np.where(buses["BASE_KV"] > 0, buses["BASE_KV"], DEFAULT_BASE_KV)[kept],
        bus_names=tuple(text for text, is_kept in zip(bus_names, kept) if is_kept),
    )


def _bus_numbers(buses: _Table) -> Floats:
    numbers = buses["BUS_I"]
    buses.require((numbers >= 0) & (numbers == numbers.round()), "BUS_I", "is not a bus number")
    first = np.zeros(len(numbers), bool)
    first[np.unique(numbers, return_index=True)[1]] = True
    buses.require(first, "BUS_I", "is in the table twice")
    return numbers


def _bus_types(buses: _Table, generating: Ints) -> Ints:
    """As in MATPOWER, a bus holds its voltage only while a unit runs there, and a PV bus stands in for a lost slack."""
    known = np.isin(buses["BUS_TYPE"], [*BusType, ISOLATED])
    buses.require(known, "BUS_TYPE", "is not 1 (PQ), 2 (PV), 3 (slack) or 4 (isolated)")
    types = np.full(len(known), int(BusType.PQ))
    types[generating] = buses["BUS_TYPE"][generating]
    if BusType.SLACK not in types:
        if BusType.PV not in types:
            raise EstimationError("there is no slack bus: one bus needs type 3 and a generator in service")
        types[np.argmax(types == BusType.PV)] = BusType.SLACK
    return types


def _parameters(branches: _Table, linked: Bools, shunt: Complexes) -> Parameters:
    impedance, closed = branches.pair("BR_R", "BR_X"), branches["BR_STATUS"] > 0
    shorted = abs(impedance) < SMALLEST
    branches.require(~(shorted & closed & linked), "BR_X", "leaves the branch with no impedance; give it a small one")
    tap = np.where(branches["TAP"] == 0, 1.0, branches["TAP"])
    branches.require(tap > SMALLEST, "TAP", "is not a positive ratio, or 0 for a line")
    return Parameters(
        series=np.reciprocal(np.where(shorted, 1j * SMALLEST, impedance))[linked],
        charging=branches["BR_B"][linked],
        ratio=(tap * np.exp(1j * np.deg2rad(branches["SHIFT"])))[linked],
        in_service=closed[linked],
        shunt=shunt,
    )
