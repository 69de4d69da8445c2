"""The pi model of a branch, and the bus admittance matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Bools, Complexes, Floats
from estimators.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Parameters:
    """A grid's electrical values, in per unit. An ideal transformer sits at each branch's from end."""

    series: Complexes  # each branch's 1 / (r + jx)
    charging: Floats  # each branch's total b
    ratio: Complexes  # each branch's tap, turned by its phase shift; 1 for a line
    in_service: Bools
    shunt: Complexes  # each bus's g + jb


def branch_admittances(parameters: Parameters) -> Complexes:
    """(branches, 2, 2): the currents into a branch's two ends from the voltages at them. Zero when it is open."""
    series, ratio = parameters.series, parameters.ratio
    own = series + 0.5j * parameters.charging
    blocks = np.array([[own / abs(ratio) ** 2, -series / ratio.conj()], [-series / ratio, own]])
    return np.where(parameters.in_service, blocks, 0).transpose(2, 0, 1)


def admittance_matrix(topology: Topology, parameters: Parameters) -> "csr_array[np.complex128]":
    """Y, such that the injected currents are Y @ V."""
    buses = np.arange(topology.buses)
    rows = np.concatenate([topology.ends[:, [0, 0, 1, 1]].ravel(), buses])
    columns = np.concatenate([topology.ends[:, [0, 1, 0, 1]].ravel(), buses])
    values = np.concatenate([branch_admittances(parameters).ravel(), parameters.shunt]).astype(np.complex128)
    return csr_array((values, (rows, columns)), shape=(topology.buses, topology.buses))
