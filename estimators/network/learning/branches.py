"""The learner's parameters, arranged by branch. What is not a parameter is zero."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse
from estimators.metering import ABSENT
from estimators.network.equations import incidence, sum_at_buses
from estimators.network.linear import sandwich_diagonal

if TYPE_CHECKING:
    from estimators.network.learning.learner import Learner

LEAST_SHIFT = 0.002  # radians
MOST_VANISHED = 0.05  # of the branches
NIL, VANISHED_SHARE = 5e-4, 0.1  # of a typical series admittance


class Branches:
    def __init__(self, learner: "Learner") -> None:
        self._learner, equations = learner, learner.equations
        value, variance = np.append(learner.parameters, 0), np.append(learner.covariance.diagonal().real, 0)
        at_ends = equations.bus_shunt_of[equations.grid.topology.ends]
        self.series, self.variance = value[equations.series_of], variance[equations.series_of]
        self.end_shunt, self.skew = value[equations.end_shunt_of], value[equations.skew_of]
        self.end_shunt_variance = variance[equations.end_shunt_of]
        self.bus_shunt, self.bus_shunt_variance = value[at_ends], variance[at_ends]
        learned = self.series[equations.coverage.learnable]
        self.typical = complex(np.median(abs(learned)) * np.exp(1j * np.median(np.angle(learned))))

    @cached_property
    def vanished(self) -> Bools:
        """Branches that were open from the start: the data put their admittance at zero, and well below the rest.

        Where many are, they are more likely the faint branches of a network equivalent.
        """
        size, margin = abs(self.series), 4 * np.sqrt(self.variance) + NIL * abs(self.typical)
        faint = self._learner.closed & (size < margin) & (size + margin < VANISHED_SHARE * abs(self.typical))
        found = size[size > margin]
        if not faint.any() or not len(found) or faint.sum() > 2 + MOST_VANISHED * len(size):
            return np.zeros(len(size), bool)
        return np.asarray(faint & (size + margin < np.quantile(found, 0.05) / 2))

    @cached_property
    def in_service(self) -> Bools:
        return self._learner.closed & ~self.vanished

    def shifts(self, largest_error: float) -> Floats:
        """The angle of each branch that has no skew and yet turns the phase, and zero for the others.

        The fit mimics a shift with opposite conductances at the ends. So does an error in the series admittance,
        which must therefore be known to `largest_error`.
        """
        equations, size = self._learner.equations, abs(self.series)[:, None]
        own, ends = equations.coverage.own_equation, equations.grid.topology.ends
        shunt = np.where(own, self.end_shunt, self.bus_shunt).real
        spread = np.sqrt(np.where(own, self.end_shunt_variance, self.bus_shunt_variance))
        # The instruments' phase errors make such conductances too, on all the branches at a bus.
        innocent = 6 * self._learner.instrument_error * np.where(own, size, self.strength[ends])
        clear = abs(shunt) > np.maximum(LEAST_SHIFT * size + innocent, 6 * spread)
        opposite = clear.all(axis=1) & (abs(shunt.sum(axis=1)) < abs(shunt).max(axis=1) / 2)
        alone = (clear & own & (~own & ~equations.coverage.balanced[ends])[:, ::-1]).any(axis=1)
        plain = equations.coverage.learnable & (equations.skew_of == ABSENT) & self.in_service
        found = plain & (opposite | alone) & (self.variance < (largest_error * size[:, 0]) ** 2)
        across = (shunt[:, 1] - shunt[:, 0]) / np.where(opposite, 2, 1)
        return np.asarray(np.divide(across, size[:, 0], out=np.zeros(len(across)), where=found))

    @property
    def strength(self) -> Floats:
        """The summed size of the series admittances at each bus."""
        at_bus = sum_at_buses(self._learner.equations.grid.topology, np.repeat(abs(self.series), 2))
        return np.where(at_bus > 0, at_bus, abs(self.typical))

    def flow(self, voltage: Complexes) -> Complexes:
        """The currents into the two ends at the given voltages, without the end shunts that are lumped."""
        through = np.column_stack([self.series, -self.series - self.skew])
        return np.asarray(through * (voltage[:, :1] - voltage[:, 1:]) + self.end_shunt * voltage)

    @cached_property
    def corridor(self) -> Ints:
        """A number shared by parallel circuits in service that no current channel tells apart."""
        equations = self._learner.equations
        alike = equations.coverage.learnable & self._learner.closed & ~equations.coverage.own_equation.any(axis=1)
        low, high = np.sort(equations.grid.topology.ends, axis=1).T
        key = np.where(alike, low * equations.grid.topology.buses + high, -1 - np.arange(len(alike)))
        _, first, number = np.unique(key, return_index=True, return_inverse=True)
        return first[number]

    @property
    def leads_corridor(self) -> Bools:
        return np.bincount(self.corridor, minlength=len(self.corridor)) > 1

    @property
    def corridor_series(self) -> Complexes:
        total: Complexes = self._corridor_sums @ self._learner.parameters
        return total

    @property
    def corridor_variance(self) -> Floats:
        return sandwich_diagonal(self._corridor_sums, self._learner.covariance)

    @cached_property
    def _corridor_sums(self) -> Sparse:
        equations = self._learner.equations
        return incidence(self.corridor, equations.series_of, (len(self.corridor), equations.size))
