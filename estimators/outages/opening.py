"""The AC power flow of the learned grid with branches opened and injections changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.power_flow import islands, solve_power_flow
from estimators.grid.topology import BusType
from estimators.outages.point import OperatingPoint, with_references


class Outcome(StrEnum):
    """How a power flow with branches opened has ended."""

    SOLVED = "solved"
    SPLIT = "split"  # some buses are cut off, and the rest is solved
    NO_SOLUTION = "no_solution"  # Newton's method finds none from the present state


@dataclass(frozen=True, eq=False)
class Aftermath:
    """The steady state that would follow."""

    opened: Bools  # (branches,): those that were closed
    cut_off: Bools  # (buses,)
    solved: Case | None  # with the voltages that solve it

    @property
    def outcome(self) -> Outcome:
        return Outcome.NO_SOLUTION if not self.solved else Outcome.SPLIT if self.cut_off.any() else Outcome.SOLVED


def open_branches(
    point: OperatingPoint, branches: Sequence[int], changes: Mapping[int, complex] | None = None
) -> Aftermath:
    """`changes` gives dP + j dQ by bus. Loads keep their power, PV buses their voltage, and the slack balances.

    Where an island splits, its part with most buses goes on, under a new slack bus if need be, and the rest is dead.
    See `pickup` for what becomes of its power.
    Raises EstimationError for a branch or a change that the grid has no place for.
    """
    case, topology = point.case, point.case.topology
    for branch in branches:
        if point.unknown[branch]:
            raise unknown_branch(point, branch)
    closed = point.closed.copy()
    closed[list(branches)] = False
    opened, cut_off = point.closed & ~closed, cut_off_by(point, closed)
    closed &= ~cut_off[topology.ends].any(axis=1)
    types = with_references(topology.bus_types, islands(topology, closed), point.live & ~cut_off, point.power)
    load, lost = case.load.astype(complex) - pickup(point, cut_off), point.closed & ~closed
    np.subtract.at(load, topology.ends[lost], point.offset[lost])
    for bus, change in (changes or {}).items():
        check_injection(point, bus, change)
        load[bus] -= change
    after = replace(
        case,
        topology=replace(topology, bus_types=types),
        parameters=replace(case.parameters, in_service=closed),
        load=load,
    )
    try:
        return Aftermath(opened, cut_off, replace(after, voltage=solve_power_flow(after)))
    except EstimationError:
        return Aftermath(opened, cut_off, None)


def cut_off_by(point: OperatingPoint, closed: Bools) -> Bools:
    """The buses outside the largest part of their island. Of equal parts, the one with the slack bus is kept."""
    topology = point.case.topology
    before, after = point.island, islands(topology, closed)
    order = np.lexsort((-topology.bus_types, -np.bincount(after)[after]))
    kept = after[order[np.unique(before[order], return_index=True)[1]]]
    return ~np.isin(after, kept)


def pickup(point: OperatingPoint, cut_off: Bools) -> Floats:
    """The active power that each bus adds, to make up for the net injection of those that are cut off.

    As governors would, an island's remaining generators share it, in proportion to their output. Left to the slack
    bus, every large unit's loss would seem to overload the slack's own transformer.
    """
    power, island = point.power.real, point.island
    output = np.maximum(power, 0) * (~cut_off & (point.case.topology.bus_types != BusType.PQ))
    lost, supply = (np.bincount(island, part)[island] for part in (power * cut_off, output))
    return np.asarray(lost * output / np.where(supply > 0, supply, 1))


def lost_power(point: OperatingPoint, cut_off: Bools) -> tuple[float, float]:
    """The net load and the net generation of the buses that are cut off."""
    power: Complexes = point.power[cut_off]
    return float(np.maximum(-power.real, 0).sum()), float(np.maximum(power.real, 0).sum())


def unknown_branch(point: OperatingPoint, branch: int) -> EstimationError:
    name = point.case.topology.branch_ids[branch]
    return EstimationError(f"the impedance of branch {name!r}, or the voltage at one of its ends, is not known")


def check_injection(point: OperatingPoint, bus: int, change: complex) -> None:
    topology = point.case.topology
    name, kind = topology.bus_ids[bus], topology.bus_types[bus]
    if not point.connected[bus]:
        raise EstimationError(f"bus {name!r} is dead, or none of its closed branches is known")
    if kind == BusType.SLACK and change:
        raise EstimationError(f"bus {name!r} is a slack bus, so its power cannot be chosen")
    if kind == BusType.PV and change.imag:
        raise EstimationError(f"bus {name!r} holds its voltage, so its reactive power cannot be chosen")
