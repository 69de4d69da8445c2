"""A grid of any size, out of copies of a small one."""

from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from estimators.arrays import Ints
from estimators.grid.admittance import Parameters
from estimators.grid.case import Case, Generators
from estimators.grid.power_flow import PowerFlow
from estimators.grid.topology import BusType, Topology

TIE_IMPEDANCE = 0.002 + 0.02j


def tile(case: Case, copies: int) -> Case:
    """Copies on a square lattice, each tied to its neighbours at its slack bus.

    Bus 7 of the third copy is "7.3", its branch L2 is "L2.3", and the ties are T1, T2 and so on. The first copy
    keeps the slack bus; each of the others generates what it needs, so only their wander flows in the ties.
    """
    if copies == 1:
        return case
    flow, size = PowerFlow(case), case.topology.buses
    slack = int(np.argmax(case.topology.bus_types == BusType.SLACK))
    ties = _lattice(copies) * size + slack
    units = _balanced(case.generators, flow, slack)
    return Case(
        name=f"{case.name} x {copies}",
        base_mva=case.base_mva,
        topology=_tiled_topology(case.topology, copies, ties),
        parameters=_tiled_parameters(case.parameters, copies, len(ties)),
        generators=Generators(
            np.concatenate([units.bus + copy * size for copy in range(copies)]),
            *(np.tile(values, copies) for values in (units.power, units.minimum, units.maximum)),
        ),
        load=np.tile(case.load, copies),
        voltage=np.tile(flow.voltage, copies),
        voltage_limits=np.tile(case.voltage_limits, (copies, 1)),
        base_kv=np.tile(case.base_kv, copies),
    )


def _lattice(copies: int) -> Ints:
    """The pairs of copies that lie side by side or one above the other."""
    width = ceil(sqrt(copies))
    across = [(copy - 1, copy) for copy in range(copies) if copy % width]
    down = [(copy - width, copy) for copy in range(width, copies)]
    return np.array(across + down)


def _balanced(generators: Generators, flow: PowerFlow, slack: int) -> Generators:
    """With the slack unit scheduled to give what it gives in the solution."""
    solved = flow.voltage * (flow.admittance @ flow.voltage).conj()
    power = generators.power.copy()
    power[np.argmax(generators.bus == slack)] += solved[slack] - flow.power[slack]
    return replace(generators, power=power)


def _tiled_topology(one: Topology, copies: int, ties: Ints) -> Topology:
    def numbered(ids: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"{name}.{copy}" for copy in range(1, copies + 1) for name in ids)

    regulated = np.where(one.bus_types == BusType.SLACK, BusType.PV, one.bus_types)
    return Topology(
        bus_ids=numbered(one.bus_ids),
        bus_types=np.concatenate([one.bus_types, np.tile(regulated, copies - 1)]),
        branch_ids=numbered(one.branch_ids) + tuple(f"T{tie}" for tie in range(1, len(ties) + 1)),
        ends=np.vstack([*(one.ends + copy * one.buses for copy in range(copies)), ties]),
    )


def _tiled_parameters(one: Parameters, copies: int, ties: int) -> Parameters:
    return Parameters(
        series=np.append(np.tile(one.series, copies), np.full(ties, 1 / TIE_IMPEDANCE)),
        charging=np.append(np.tile(one.charging, copies), np.zeros(ties)),
        ratio=np.append(np.tile(one.ratio, copies), np.ones(ties)),
        in_service=np.append(np.tile(one.in_service, copies), np.full(ties, True)),
        shunt=np.tile(one.shunt, copies),
    )
