"""What a state estimator is told."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.topology import Topology
from estimators.metering import ABSENT


class Quantity(IntEnum):
    """What a measurement is of. V and CURRENT are magnitudes."""

    V = 0
    ANGLE = 1  # of the voltage
    P = 2
    Q = 3
    CURRENT = 4
    CURRENT_ANGLE = 5  # counts only together with a CURRENT at the same place


@dataclass(frozen=True, eq=False)
class Measurements:
    """Meter readings, one element each, in per unit and radians.

    A power or a current flows from `bus` into `branch`. Where the branch is ABSENT it is the bus's injection.
    """

    quantity: Ints  # a Quantity for each
    bus: Ints
    branch: Ints
    value: Floats
    sigma: Floats  # the standard deviation of its error
    names: tuple[str, ...] = ()  # for messages; by default each is described by its quantity and place

    def __len__(self) -> int:
        return len(self.quantity)

    def name(self, index: int, topology: Topology) -> str:
        if self.names:
            return self.names[index]
        into = "" if self.branch[index] == ABSENT else f" into {topology.branch_ids[self.branch[index]]}"
        return f"{Quantity(self.quantity[index]).name} at bus {topology.bus_ids[self.bus[index]]}{into}"

    def check(self, topology: Topology) -> None:
        """Raises EstimationError for the first measurement that makes no sense on this topology."""
        if {len(self.bus), len(self.branch), len(self.value), len(self.sigma)} != {len(self)}:
            raise EstimationError("the arrays of the measurements differ in length")
        known = (self.bus >= 0) & (self.bus < topology.buses) & (self.quantity >= 0) & (self.quantity < len(Quantity))
        known &= (self.branch >= ABSENT) & (self.branch < topology.branches)
        if not known.all():
            raise EstimationError(f"measurement {np.argmin(known)} has an unknown quantity, bus or branch")
        flows, attached = self.branch != ABSENT, np.ones(len(self), bool)
        attached[flows] = (topology.ends[self.branch[flows]] == self.bus[flows, None]).any(axis=1)
        magnitudes = (self.quantity == Quantity.V) | (self.quantity == Quantity.CURRENT)
        paired = (self.quantity != Quantity.CURRENT_ANGLE) | (self.partners() != ABSENT)
        rules: list[tuple[Bools, str]] = [
            (attached, "the branch does not end at the bus"),
            (abs(self.value) < 1e9, "the value is not a usable number"),
            (~magnitudes | (self.value >= 0), "a magnitude cannot be negative"),
            ((self.sigma > 1e-12) & (self.sigma < 1e9), "sigma must be a positive number"),
            (paired, "a current's angle needs that current's magnitude too"),
        ]
        for holds, problem in rules:
            if not holds.all():
                raise EstimationError(f"{self.name(int(np.argmin(holds)), topology)}: {problem}")

    def partners(self) -> Ints:
        """For the magnitude or the angle of a current phasor, the index of the other. ABSENT for the rest."""
        partners = np.full(len(self), ABSENT)
        waiting: dict[tuple[int, int], list[int]] = {}
        for index in np.flatnonzero(self.quantity == Quantity.CURRENT).tolist():
            waiting.setdefault((self.bus[index], self.branch[index]), []).append(index)
        for index in np.flatnonzero(self.quantity == Quantity.CURRENT_ANGLE).tolist():
            if magnitudes := waiting.get((self.bus[index], self.branch[index])):
                other = magnitudes.pop(0)
                partners[index], partners[other] = other, index
        return partners
