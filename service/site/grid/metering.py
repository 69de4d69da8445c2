"""From a site's tables to the arrays that the estimators take, and the reference buses that the site leaves open."""

from collections.abc import Sequence

import numpy as np

from estimators import metering
from estimators.arrays import Ints
from estimators.grid.power_flow import islands
from estimators.grid.topology import BusType, Topology
from estimators.metering import ABSENT, MeteredGrid
from service.site.grid.keys import Branch, Bus, Tie
from service.site.grid.meters import Contact, Meter


def topology_of(buses: Sequence[Bus], branches: Sequence[Branch]) -> Topology:
    position = {bus.id: index for index, bus in enumerate(buses)}
    ends = [(position[branch.from_bus], position[branch.to_bus]) for branch in branches]
    return Topology(
        bus_ids=tuple(position),
        bus_types=np.array([BusType[bus.type.upper()] for bus in buses], int),
        branch_ids=tuple(branch.id for branch in branches),
        ends=np.array(ends, int).reshape(-1, 2),
    )


def metered_grid(
    buses: Sequence[Bus],
    branches: Sequence[Branch],
    ties: Sequence[Tie],
    meters: Sequence[Meter],
    contacts: Sequence[Contact],
) -> MeteredGrid:
    """The topology and its instruments, with no prior."""
    first: dict[str, dict[int, int]] = {}  # by role and then by owner, the column
    further: dict[str, list[tuple[int, int]]] = {"voltage": [], "injection": []}
    instruments: list[tuple[int, Meter | Contact]] = [*enumerate(meters), *enumerate(contacts)]
    for column, instrument in instruments:
        if first.setdefault(instrument.role, {}).setdefault(instrument.owner, column) != column:
            further[instrument.role].append((instrument.owner, column))

    def columns(role: str, owners: Sequence[object]) -> Ints:
        found = first.get(role, {})
        return np.array([found.get(owner, ABSENT) for owner in range(len(owners))], int)

    def at_ends(quantity: str) -> Ints:
        return np.column_stack([columns(f"{end}_{quantity}", branches) for end in ("from", "to")])

    position = {bus.id: index for index, bus in enumerate(buses)}
    of_ties = (columns(f"tie_{quantity}", ties).tolist() for quantity in ("current", "voltage", "breaker"))
    return MeteredGrid(
        topology=topology_of(buses, branches),
        channels=tuple(meter.phasor.name for meter in meters),
        voltage=columns("voltage", buses),
        injection=columns("injection", buses),
        current=at_ends("current"),
        breaker=columns("breaker", branches),
        zero_injection=np.array([bus.zero_injection for bus in buses], bool),
        phase_shifter=np.array([branch.phase_shifter for branch in branches], bool),
        base_kv=np.array([bus.base_kv for bus in buses]),
        line_voltage=at_ends("voltage"),
        end_breaker=at_ends("breaker"),
        further_voltages=tuple(further["voltage"]),
        further_injections=tuple(further["injection"]),
        ties=tuple(
            metering.Tie(id=tie.id, bus=position[tie.bus], current=current, voltage=voltage, breaker=breaker)
            for tie, current, voltage, breaker in zip(ties, *of_ties)
        ),
    )


def missing_references(topology: Topology, meters: Sequence[Meter]) -> list[int]:
    """A bus for each island that has no slack: one with a voltage channel if possible, then a PV bus, then the first.

    A grid whose branches are still to be discovered counts as one island.
    """
    island = islands(topology, np.ones(topology.branches, bool)) if topology.branches else np.zeros(topology.buses, int)
    metered = np.isin(np.arange(topology.buses), [meter.bus for meter in meters if meter.is_voltage])
    order = np.lexsort((topology.bus_types != BusType.PV, ~metered, topology.bus_types != BusType.SLACK))
    best = order[np.unique(island[order], return_index=True)[1]]
    return [int(bus) for bus in best if topology.bus_types[bus] != BusType.SLACK]
