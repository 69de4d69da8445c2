"""A Case from the bus, gen and branch tables that MATPOWER and PYPOWER share."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.admittance import Parameters
from estimators.grid.case import Case, Generators
from estimators.grid.names import distinct, listed, printable
from estimators.grid.power_flow import islands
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
DC_LINES = "The DC lines are left out, as in MATPOWER's own power flow."
TIE_REACTANCE = 1e-5  # on 100 MVA, for a branch with no impedance: 1,000 MW then drops 1e-4 per unit across it


@dataclass(frozen=True)
class Labels:
    """What a model knows of its buses and branches beside the tables, row by row. Each may be left empty."""

    bus_names: Sequence[str] = ()
    bus_ids: Sequence[str] = ()  # by default its number
    branch_ids: Sequence[str] = ()  # by default L and its row, counted from 1
    circuit_ids: Sequence[str] = ()
    coordinates: Floats | None = None


class TableError(EstimationError):
    """A fault in one row of a table. A reader can add where in its file that row is."""

    def __init__(self, table: str, row: int, problem: str) -> None:
        super().__init__(f"row {row + 1} of the {table} table: {problem}")
        self.table, self.row, self.problem = table, row, problem


class _Table:
    """One of a case's numeric tables, with checks that name the row at fault."""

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
    name: str, base_mva: float, bus: Floats, gen: Floats, branch: Floats, labels: Labels | None = None
) -> Case:
    """Leaves out isolated buses with all that hangs on them, and units that are off. Open branches stay, as open.

    A branch with no impedance gets a very small one, so that both its buses keep their ids and it can be opened.
    """
    if not SMALLEST < base_mva < LARGEST:
        raise EstimationError(f"baseMVA is {base_mva:g}; it must be a positive number, usually 100")
    buses, units, branches = _Table("bus", bus), _Table("gen", gen), _Table("branch", branch)
    numbers, labels = _bus_numbers(buses), labels or Labels()
    if labels.bus_names and len(labels.bus_names) != len(numbers):
        raise EstimationError(f"there are {len(labels.bus_names)} bus names for {len(numbers)} buses")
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
    bus_ids = distinct(labels.bus_ids or (str(int(number)) for number in numbers))
    branch_ids = distinct(labels.branch_ids or (f"L{row + 1}" for row in range(len(ends))))
    topology = Topology(
        bus_ids=tuple(compress(bus_ids, kept)),
        bus_types=types[kept],
        branch_ids=tuple(compress(branch_ids, linked)),
        ends=place[ends[linked]],
    )
    ties = abs(branches.pair("BR_R", "BR_X")) < SMALLEST
    parameters = _parameters(branches, linked, ties, base_mva, buses.pair("GS", "BS", base_mva)[kept])
    joining = ties[linked] & parameters.in_service & (parameters.ratio == 1)
    remarks = {
        "Buses that are out of service are left out, with their branches": list(compress(bus_ids, ~kept)),
        f"Branches with no impedance are given {TIE_REACTANCE:g} per unit on 100 MVA": list(
            compress(branch_ids, ties & linked)
        ),
    }
    return Case(
        name=printable(name),
        base_mva=base_mva,
        topology=topology,
        parameters=parameters,
        generators=Generators(
            bus=place[unit_bus[running]],
            power=units.pair("PG", "QG", base_mva)[running],
            minimum=units.pair("PMIN", "QMIN", base_mva)[running],
            maximum=units.pair("PMAX", "QMAX", base_mva)[running],
        ),
        load=buses.pair("PD", "QD", base_mva)[kept],
        voltage=_level_across(joining, topology, (magnitude * np.exp(1j * np.deg2rad(buses["VA"])))[kept]),
        voltage_limits=np.column_stack([buses["VMIN"], buses["VMAX"]])[kept],
        base_kv=np.where(buses["BASE_KV"] > 0, buses["BASE_KV"], DEFAULT_BASE_KV)[kept],
        bus_names=tuple(map(printable, compress(labels.bus_names, kept))),
        circuit_ids=tuple(map(printable, compress(labels.circuit_ids, linked))),
        coordinates=None if labels.coordinates is None else labels.coordinates[kept],
        assumed_kv=tuple(compress(bus_ids, kept & (buses["BASE_KV"] <= 0))),
        notes=tuple(f"{remark}: {listed(ids)}." for remark, ids in remarks.items() if ids),
        ratings=np.where(branches["RATE_A"] > 0, branches["RATE_A"] / base_mva, np.inf)[linked],
    )


def _level_across(ties: Bools, topology: Topology, voltage: Complexes) -> Complexes:
    """Buses that ties join have one voltage: that of a slack bus among them, or else of a PV bus."""
    group = islands(topology, ties)
    by_rank = np.argsort(-topology.bus_types, kind="stable")
    leaders = by_rank[np.unique(group[by_rank], return_index=True)[1]]
    return voltage[leaders[group]]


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


def _parameters(branches: _Table, linked: Bools, ties: Bools, base_mva: float, shunt: Complexes) -> Parameters:
    impedance, closed = branches.pair("BR_R", "BR_X"), branches["BR_STATUS"] > 0
    tap = np.where(branches["TAP"] == 0, 1.0, branches["TAP"])
    branches.require(tap > SMALLEST, "TAP", "is not a positive ratio, or 0 for a line")
    return Parameters(
        series=np.reciprocal(np.where(ties, 1j * TIE_REACTANCE * base_mva / 100, impedance))[linked],
        charging=branches["BR_B"][linked],
        ratio=(tap * np.exp(1j * np.deg2rad(branches["SHIFT"])))[linked],
        in_service=closed[linked],
        shunt=shunt,
    )
