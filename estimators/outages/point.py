"""The learned grid as a case whose power flow is the present state."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.admittance import Parameters, admittance_matrix, branch_admittances
from estimators.grid.case import Case, Generators, Limits
from estimators.grid.names import listed
from estimators.grid.power_flow import islands
from estimators.grid.topology import BusType, Topology
from estimators.results import Jacobian, LearnedGrid, RowStatus

LIVE_VOLTAGE = 0.1  # per unit; a bus that reads less is dead, and shows only noise or induction


@dataclass(frozen=True)
class Reliance:
    """The shares of an answer's changes of flow that fall on branches which are less well known."""

    weak: float  # those with a row that is not good at either end
    record: float  # those whose values rest on the record


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A grid and its state. Each bus's injection is what the voltages drive into the branches and shunts of `case`.

    So a tie, and a branch whose impedance is not known, count as a fixed power at their buses.
    """

    time_us: int
    case: Case  # its branches in service are those that can be modelled; a dead or unknown bus is at zero volts
    limits: Limits
    unknown: Bools  # (branches,): closed, but left out for want of an impedance or a voltage
    lumped: Bools  # (branches,): its charging and tap are in its buses' shunts, and stay there when it opens
    offset: Complexes  # (branches, 2): the estimated power into each end, less the case's; it goes with the branch
    impedance_stderr: Floats  # (2, branches): of r and of x
    weak: Bools  # (branches,): as in Reliance
    on_record: Bools

    @property
    def closed(self) -> Bools:
        return self.case.parameters.in_service

    @cached_property
    def live(self) -> Bools:
        return np.asarray(self.case.voltage != 0)

    @cached_property
    def island(self) -> Ints:
        return islands(self.case.topology, self.closed)

    @cached_property
    def connected(self) -> Bools:
        """The buses with a closed branch that is known."""
        return np.isin(np.arange(self.case.topology.buses), self.case.topology.ends[self.closed])

    @cached_property
    def power(self) -> Complexes:
        """Into the grid at each bus."""
        return _injections(self.case.topology, self.case.parameters, self.case.voltage)

    @cached_property
    def flow(self) -> Complexes:
        return self.flow_in(self.case)

    def flow_in(self, solved: Case) -> Complexes:
        """(branches, 2): the power into each end, in a variant of `case` at its own voltages."""
        return end_powers(solved) + self.offset * solved.parameters.in_service[:, None]

    def reliance(self, change: Complexes | Floats) -> Reliance:
        """Of an answer that changes each branch's flow by `change`."""
        size = abs(change)
        total = size.sum() or 1.0
        return Reliance(float(size[self.weak].sum() / total), float(size[self.on_record].sum() / total))


def operating_point(
    learned: LearnedGrid, jacobian: Jacobian | None, limits: Limits, base_mva: float, base_kv: Floats
) -> OperatingPoint:
    """`jacobian` tells which rows are weak. Raises EstimationError if no closed branch is known."""
    topology, found = learned.topology, learned.parameters
    if len(limits.ratings) != topology.branches:  # discovered branches have none
        limits = replace(limits, ratings=np.full(topology.branches, np.inf))
    seen, dead = abs(learned.voltage) > LIVE_VOLTAGE, abs(learned.voltage) <= LIVE_VOLTAGE
    has_impedance = np.isfinite(found.series) & (found.series != 0)
    closed = found.in_service & has_impedance & seen[topology.ends].all(axis=1)
    if not closed.any():
        raise EstimationError("no closed branch has a known impedance and known voltages yet")
    unknown = found.in_service & ~closed & ~dead[topology.ends].all(axis=1)
    parameters = Parameters(
        series=np.where(has_impedance, found.series, 0),
        charging=np.nan_to_num(found.charging),
        ratio=np.where(np.isfinite(found.ratio) & (found.ratio != 0), found.ratio, 1),
        in_service=closed,
        shunt=np.where(np.isfinite(found.shunt), found.shunt, 0),
    )
    parameters = replace(parameters, shunt=parameters.shunt + _hanging(learned, parameters))
    voltage = np.where(seen, learned.voltage, 0)
    power, island = _injections(topology, parameters, voltage), islands(topology, closed)
    types = with_references(topology.bus_types, island, seen, power)
    slacks = np.flatnonzero(types == BusType.SLACK)[::-1]
    turn = np.zeros(topology.buses)
    turn[island[slacks]] = np.angle(voltage[slacks])
    held = np.flatnonzero(types != BusType.PQ)
    unlimited = np.full(len(held), complex(np.inf, np.inf))
    case = Case(
        name="the learned grid",
        base_mva=base_mva,
        topology=replace(topology, bus_types=types),
        parameters=parameters,
        generators=Generators(held, power[held], -unlimited, unlimited),
        load=np.where(types == BusType.PQ, -power, 0),
        voltage=voltage * np.exp(-1j * turn[island]),
        voltage_limits=limits.voltage,
        base_kv=base_kv,
        notes=_notes(learned, unknown, ~seen & ~dead, (types == BusType.SLACK) & (types != topology.bus_types)),
        ratings=limits.ratings,
    )
    return OperatingPoint(
        time_us=learned.time_us,
        case=case,
        limits=limits,
        unknown=unknown,
        lumped=closed & np.isnan(found.charging),
        offset=_offset(learned, case),
        impedance_stderr=np.where(closed, [learned.r_stderr, learned.x_stderr], 0),
        weak=np.logical_or(*_weak_buses(topology, jacobian)[topology.ends.T]),
        on_record=np.zeros_like(closed) if learned.measured is None else has_impedance & ~learned.measured,
    )


def end_powers(case: Case) -> Complexes:
    """(branches, 2): the power into each end at the case's voltages."""
    at_ends = case.voltage[case.topology.ends]
    return np.asarray(at_ends * np.einsum("kij,kj->ki", branch_admittances(case.parameters), at_ends).conj())


def with_references(types: Ints, island: Ints, live: Bools, power: Complexes) -> Ints:
    """Bus types with a slack in each live island: its own, or else its PV bus or its bus that generates most."""
    order = np.lexsort((-power.real, -types))
    types = types.copy()
    types[order[np.unique(island[order], return_index=True)[1]]] = BusType.SLACK
    return np.where(live, types, BusType.PQ)


def equations_of(case: Case) -> Topology:
    """The case's topology with no row for a dead bus."""
    return replace(case.topology, bus_types=np.where(case.voltage != 0, case.topology.bus_types, BusType.SLACK))


def _injections(topology: Topology, parameters: Parameters, voltage: Complexes) -> Complexes:
    return np.asarray(voltage * (admittance_matrix(topology, parameters) @ voltage).conj())


def _hanging(learned: LearnedGrid, parameters: Parameters) -> Complexes:
    """At each bus, the admittance of the branches that are open only at their far end: Y_nn - Y_nf Y_fn / Y_ff."""
    shunt = np.zeros(learned.topology.buses, complex)
    if learned.open_ends is not None:
        branch, near = np.nonzero(~learned.open_ends & learned.open_ends[:, ::-1] & (parameters.series != 0)[:, None])
        ports, far = branch_admittances(replace(parameters, in_service=parameters.series != 0)), 1 - near
        through = ports[branch, near, far] * ports[branch, far, near] / ports[branch, far, far]
        np.add.at(shunt, learned.topology.ends[branch, near], ports[branch, near, near] - through)
    return shunt


def _offset(learned: LearnedGrid, case: Case) -> Complexes:
    """Across a stiff branch, a small error in the voltages is a large one in the flow, so the estimated flow counts."""
    if learned.flow is None:
        return np.zeros((case.topology.branches, 2), complex)
    offset = learned.flow - end_powers(case)[:, 0]
    offset = np.where(np.isnan(learned.parameters.charging), offset.real, offset)  # the rest is in the buses' shunts
    return np.outer(np.where(case.parameters.in_service & np.isfinite(offset), offset, 0), [1, -1])


def _weak_buses(topology: Topology, jacobian: Jacobian | None) -> Bools:
    if jacobian is None:
        return np.ones(topology.buses, bool)
    weak = [status != RowStatus.GOOD for status in jacobian.row_status]
    return np.bincount(topology.row_buses, weak, topology.buses) > 0


def _notes(learned: LearnedGrid, unknown: Bools, unseen: Bools, references: Bools) -> tuple[str, ...]:
    buses, branches = np.array(learned.topology.bus_ids), np.array(learned.topology.branch_ids)
    remarks = {
        "Buses whose voltage is not known are left out": buses[unseen],
        "Branches whose impedance or voltages are not known count as a fixed power at each end": branches[unknown],
        "Each part that no known branch joins to a slack bus is balanced at a bus of its own": buses[references],
    }
    notes = [f"{remark}: {listed(names.tolist())}." for remark, names in remarks.items() if len(names)]
    if learned.ties_closed is not None and learned.ties_closed.any():
        notes.append("Ties count as a fixed power, so no flow finds a way round through the grid outside the site.")
    return tuple(notes)
