"""Which buses there are and which branches join them."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from estimators.arrays import Ints


class BusType(IntEnum):
    """What a bus holds fixed, numbered as in MATPOWER."""

    PQ = 1
    PV = 2
    SLACK = 3


@dataclass(frozen=True, eq=False)
class Topology:
    """Buses and branches. Every other array in the package is indexed by position in `bus_ids` or `branch_ids`."""

    bus_ids: tuple[str, ...]
    bus_types: Ints  # a BusType for each bus
    branch_ids: tuple[str, ...]
    ends: Ints  # (branches, 2): the from bus and the to bus

    @property
    def buses(self) -> int:
        return len(self.bus_ids)

    @property
    def branches(self) -> int:
        return len(self.branch_ids)

    @cached_property
    def angle_buses(self) -> Ints:
        """The buses with a P row and a theta column in the Jacobian."""
        return np.flatnonzero(self.bus_types != BusType.SLACK)

    @cached_property
    def magnitude_buses(self) -> Ints:
        """The buses with a Q row and a V column."""
        return np.flatnonzero(self.bus_types == BusType.PQ)

    @cached_property
    def row_buses(self) -> Ints:
        """The bus of each row of the Jacobian, and of each column."""
        return np.concatenate([self.angle_buses, self.magnitude_buses])

    @cached_property
    def row_labels(self) -> tuple[str, ...]:
        return self._labels("P", "Q")

    @cached_property
    def column_labels(self) -> tuple[str, ...]:
        return self._labels("theta", "V")

    def _labels(self, first: str, second: str) -> tuple[str, ...]:
        return (
            *(f"{first}:{self.bus_ids[bus]}" for bus in self.angle_buses),
            *(f"{second}:{self.bus_ids[bus]}" for bus in self.magnitude_buses),
        )
