"""Where each bus's sums of products lie in one flat array, so that all buses are updated and solved at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Ints
from estimators.grid.topology import Topology
from estimators.rows.changes import Changes

OBSERVATIONS = 2  # P and Q


@dataclass(frozen=True, eq=False)
class Group:
    """The buses with the same number of regressors."""

    members: Ints  # positions in `Layout.buses`
    slots: Ints  # (members, slots)
    gram: Ints  # (members, slots, slots): where each element of their Gram matrices lies among the products
    regressors: Ints  # (members, regressors): positions in `Layout.regressor`


class Layout:
    """The places of all buses' sums of products in one flat array.

    Each observable bus has a run of slots: its regressors, P and Q, and a magnitude that should be fixed.

    A product joins two slots of one bus.
    """

    def __init__(self, topology: Topology, changes: Changes) -> None:
        self.buses = np.array(changes.observable, dtype=int)
        columns = [changes.places(changes.neighbours[bus]) for bus in changes.observable]
        self.width = np.array([len(places) for places in columns], dtype=int)
        # (buses, 2): the Jacobian's P row and Q row; -1 where there is no Q row
        self.rows = np.array([[*changes.places([bus]), -1][:2] for bus in changes.observable], dtype=int).reshape(-1, 2)

        slots = self.width + OBSERVATIONS + 1
        self.first_slot = np.cumsum(slots) - slots
        self.slot_owner = np.repeat(np.arange(len(self.buses)), slots)
        within = np.arange(slots.sum()) - self.first_slot[self.slot_owner]
        self.regressor = np.flatnonzero(within < self.width[self.slot_owner])  # the slots that are regressors
        self.regressor_owner = self.slot_owner[self.regressor]
        self.column = np.array([place for places in columns for place in places], dtype=int)  # of each regressor
        self.entry_row = self.rows[self.regressor_owner]  # (regressors, 2)
        self.observation = (self.first_slot + self.width)[:, None] + np.arange(OBSERVATIONS)
        self.source = np.empty(len(within), dtype=int)  # the column of changes that fills each slot
        self.source[self.regressor] = changes.column_source[self.column]
        self.source[self.observation] = self.buses[:, None] + topology.buses * np.array([2, 3])
        held = [changes.held_near([bus]) for bus in changes.observable]
        self.has_held = np.array([bool(some) for some in held], dtype=bool)
        self.source[self.observation[:, -1] + 1] = [[*some, bus][0] for some, bus in zip(held, changes.observable)]

        # Each slot is multiplied by itself and by the later slots of its bus.
        partners = slots[self.slot_owner] - within
        self.square = np.cumsum(partners) - partners
        self.product_owner = self.slot_owner.repeat(partners)
        self.one_factor = np.arange(len(within)).repeat(partners)  # the two slots of each product
        self.other_factor = self.one_factor + np.arange(partners.sum()) - self.square[self.one_factor]
        self.groups = list(self._groups())

    def _groups(self) -> Iterator[Group]:
        for width in np.unique(self.width):
            members = np.flatnonzero(self.width == width)
            slots = self.first_slot[members, None] + np.arange(width + OBSERVATIONS + 1)
            one, other = slots[:, :, None], slots[:, None, :]
            gram = self.square[np.minimum(one, other)] + abs(one - other)
            yield Group(members, slots, gram, np.searchsorted(self.regressor, slots[:, :width]))
