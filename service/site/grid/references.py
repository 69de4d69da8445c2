"""Chooses the buses that angles are taken against, where the site file does not."""

from collections.abc import Sequence

import numpy as np

from estimators.grid.power_flow import islands
from estimators.grid.topology import BusType, Topology
from service.site.grid.meters import Meter


def missing_references(topology: Topology, meters: Sequence[Meter]) -> list[int]:
    """A bus for each island that has no slack: one with a voltage channel if possible, then a PV bus, then the first.

    A grid whose branches are still to be discovered counts as one island.
    """
    island = islands(topology, np.ones(topology.branches, bool)) if topology.branches else np.zeros(topology.buses, int)
    metered = np.isin(np.arange(topology.buses), [meter.bus for meter in meters if meter.is_voltage])
    order = np.lexsort((topology.bus_types != BusType.PV, ~metered, topology.bus_types != BusType.SLACK))
    best = order[np.unique(island[order], return_index=True)[1]]
    return [int(bus) for bus in best if topology.bus_types[bus] != BusType.SLACK]
