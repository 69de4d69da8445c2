"""The branches whose opening splits the grid, all found in one search."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import depth_first_order

from estimators.arrays import Bools, Ints
from estimators.grid.power_flow import islands
from estimators.grid.topology import Topology


class Bridges:
    """The branches whose opening would split a grid, and the buses that each would cut off.

    In depth-first order each subtree is a run of buses. The branch above it is a bridge when no other leaves it.

    See Tarjan, Information Processing Letters 2 (1974).
    """

    def __init__(self, topology: Topology, closed: Bools) -> None:
        buses, ends = topology.buses, topology.ends[closed]
        self._island = islands(topology, closed)
        by_type = np.argsort(-topology.bus_types, kind="stable")
        roots = by_type[np.unique(self._island[by_type], return_index=True)[1]]
        links = np.vstack([ends, np.column_stack([np.full(len(roots), buses), roots])])  # one more bus joins them all
        graph = coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(buses + 1, buses + 1))
        order, parent = depth_first_order(graph.tocsr(), buses, directed=False)
        self._place = np.argsort(order)[:buses]
        # Every branch joins a bus to an ancestor, so +1 at its lower end and -1 at its upper end sum, over a
        # subtree, to the number of branches that leave it.
        upper, lower = np.take_along_axis(topology.ends, np.argsort(self._place[topology.ends], axis=1), axis=1).T
        leaving = np.bincount(lower[closed], minlength=buses + 1) - np.bincount(upper[closed], minlength=buses + 1)
        size = np.ones(buses + 1, int)
        for bus in order[:0:-1].tolist():
            leaving[parent[bus]] += leaving[bus]
            size[parent[bus]] += size[bus]
        self._lower, self._size = (
            lower,
            np.where(closed & (parent[lower] == upper) & (leaving[lower] == 1), size[lower], 0),
        )

    @property
    def splits(self) -> Bools:
        """For each branch, whether it is a bridge."""
        return np.asarray(self._size > 0)

    def cut_off(self, branches: Ints) -> Bools:
        """(branches, buses): the smaller side of each bridge, and nothing for any other branch."""
        lower, size = self._lower[branches, None], self._size[branches, None]
        below = (self._place >= self._place[lower]) & (self._place < self._place[lower] + size)
        island = self._island == self._island[lower]
        return np.asarray(np.where(2 * size > island.sum(axis=1, keepdims=True), island & ~below, below))
