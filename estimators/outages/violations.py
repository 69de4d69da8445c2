"""Flows and voltages against their limits."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.outages.point import OperatingPoint

VOLTAGE_WEIGHT = 10.0  # 0.01 per unit past a voltage limit counts as much as 10% past a rating
WORSE = 0.01  # of a rating; a smaller rise is within the instruments' errors, and is not laid to an outage


@dataclass(frozen=True)
class Violation:
    """A branch past its rating, or a bus past a voltage limit. Per unit."""

    is_branch: bool
    index: int
    value: float
    limit: float
    present: float


class Stresses:
    """One scale for all limits. A state's values are each branch's apparent power, then each bus's voltage.

    A value's stress is zero at its limit, and 0.1 at 10% over a rating or 0.01 per unit outside a voltage limit.
    """

    def __init__(self, point: OperatingPoint) -> None:
        self._limits, self._branches = point.limits, point.case.topology.branches
        self.present = values_of(point.flow, point.case.voltage)
        self._allowed = np.maximum(self.of(self.present) + WORSE, 0)

    def of(self, values: Floats) -> Floats:
        """For `values` of the shape (..., branches + buses). A dead bus has no stress."""
        power, voltage = np.split(values, [self._branches], axis=-1)
        lowest, highest = self._limits.voltage.T
        outside = np.where(voltage > 0, np.maximum(lowest - voltage, voltage - highest), -np.inf)
        return np.concatenate([power / self._limits.ratings - 1, VOLTAGE_WEIGHT * outside], axis=-1)

    def added(self, values: Floats) -> Floats:
        """The stress past both the limit and the present stress, so that what is wrong now is not counted again."""
        return np.asarray(np.maximum(self.of(values) - self._allowed, 0))

    def violations(self, values: Floats, stress: Floats, most: int | None = None) -> tuple[Violation, ...]:
        """Those of one state's values whose `stress` is positive, worst first."""
        past = np.flatnonzero(stress > 1e-9)  # a set point may lie on its limit
        return tuple(self._violation(at, float(values[at])) for at in past[np.argsort(-stress[past])][:most].tolist())

    def _violation(self, at: int, value: float) -> Violation:
        bus, present = at - self._branches, float(self.present[at])
        if bus < 0:
            return Violation(True, at, value, float(self._limits.ratings[at]), present)
        return Violation(False, bus, value, float(np.clip(value, *self._limits.voltage[bus])), present)


def values_of(flow: Complexes, voltage: Complexes) -> Floats:
    """As Stresses takes them. A branch's is that of its end which carries more."""
    return np.concatenate([abs(flow).max(axis=1), abs(voltage)])
