"""The Jacobian from the learned parameters. Each entry is the real part of a linear function of them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.grid.topology import Topology
from estimators.metering import ABSENT
from estimators.network.cleaning.samples import power
from estimators.network.equations import Term, sum_at_buses
from estimators.network.learning.branches import Branches
from estimators.network.learning.learner import Learner
from estimators.network.linear import sandwich_diagonal
from estimators.results import Jacobian

METHOD = "network"
# Shunts that no equation sees, as shares of the series admittance: at a branch's end, and at a bus.
UNSEEN_END_SHUNT, UNSEEN_BUS_SHUNT = 0.03, 0.005


def empty_jacobian(topology: Topology, time_us: int) -> Jacobian:
    none = np.zeros(0, int)
    return Jacobian(time_us, METHOD, topology.row_labels, topology.column_labels, none, none, np.zeros(0), np.zeros(0))


class JacobianMap:
    """For the parameters as they stand. Standard errors are worked out once, at the voltages of the last fit."""

    def __init__(self, learner: Learner) -> None:
        self._learner, equations = learner, learner.equations
        self._topology = topology = equations.grid.topology
        self._branches = Branches(learner)
        self._live_ends = topology.ends[self._branches.in_service]

        # Parameter j adds sign * p[j] to Y[bus, other].
        active = np.flatnonzero(equations.active(self._branches.in_service))
        near, far, series = equations.near[active], equations.far[active], equations.is_series[active]
        mirrored = np.where(series, far, ABSENT)
        bus, other = np.concatenate([near, near, mirrored, mirrored]), np.concatenate([near, far, far, near])
        kept = (bus != ABSENT) & (other != ABSENT)
        self._bus, self._other = bus[kept], other[kept]
        self._parameter, self._sign = np.tile(active, 4)[kept], np.repeat([1, -1, 1, -1], len(active))[kept]

        # Each adds to its bus's P and Q rows, under the angles and the magnitudes of both buses.
        size, place = len(topology.row_buses), np.full((2, topology.buses), ABSENT)
        place[0, topology.angle_buses] = np.arange(len(topology.angle_buses))
        place[1, topology.magnitude_buses] = np.arange(len(topology.angle_buses), size)
        rows, columns = np.broadcast_arrays(
            place[:, None, self._bus], np.vstack([place[:, self._bus], place[:, self._other]])
        )
        self._wanted = (rows != ABSENT) & (columns != ABSENT)
        places, self._entry = np.unique((rows * size + columns)[self._wanted], return_inverse=True)
        self._row, self._column = np.divmod(places, size)
        self._of_part = np.broadcast_to(self._parameter, rows.shape)[self._wanted]

    def at(self, time_us: int, voltage: Complexes) -> Jacobian:
        """`voltage` is NaN at a bus where it is not known."""
        topology, known = self._topology, ~np.isnan(voltage)
        parts = self._coefficients(np.where(known, voltage, 1)) * self._learner.parameters[self._of_part]
        value = np.bincount(self._entry, parts.real, len(self._row)).astype(float)
        kept = self._observable(known)[topology.row_buses[self._row]]
        labels = topology.row_labels, topology.column_labels
        return Jacobian(time_us, METHOD, *labels, self._row[kept], self._column[kept], value[kept], self._stderr[kept])

    def _observable(self, known: Bools) -> Bools:
        ends, learnable = self._live_ends, self._learner.equations.coverage.learnable[self._branches.in_service]
        observable = np.zeros(self._topology.buses, bool)
        observable[ends] = True
        observable[ends[~(learnable & known[ends].all(axis=1))]] = False
        return observable

    def _coefficients(self, voltage: Complexes) -> Complexes:
        own, other = voltage[self._bus], voltage[self._other]
        term = self._sign * own.conj() * other
        derivatives = np.array([-1j * term, term / abs(own), 1j * term, term / abs(other)])
        coefficients: Complexes = np.array([derivatives, 1j * derivatives])[self._wanted]
        return coefficients

    @cached_property
    def _stderr(self) -> Floats:
        learner = self._learner
        voltage = learner.mean[learner.equations.grid.voltage]
        coefficients = self._coefficients(np.where(voltage == 0, 1, voltage))
        linear = csr_array((coefficients, (self._entry, self._of_part)), (len(self._row), learner.equations.size))
        fitted = sandwich_diagonal(linear, learner.covariance) / 2
        instruments = 2 * learner.instrument_error**2 * power(linear @ learner.parameters)
        stderr: Floats = np.sqrt(fitted + instruments + self._unseen_shunts())
        return stderr

    def _unseen_shunts(self) -> Floats:
        """They matter only to the derivatives by a bus's own magnitude."""
        equations, topology = self._learner.equations, self._topology
        size = abs(self._branches.series)[:, None] * self._branches.in_service[:, None] * np.ones(2)
        at_ends = power(UNSEEN_END_SHUNT * size * ~equations.coverage.own_equation)
        variance = sum_at_buses(topology, at_ends) + power(UNSEEN_BUS_SHUNT * sum_at_buses(topology, size))
        variance[equations.near[equations.term == Term.BUS_SHUNT]] = 0
        bus: Ints = topology.row_buses[self._row]
        by_own_magnitude = (self._row == self._column) & (self._column >= len(topology.angle_buses))
        return np.where(by_own_magnitude, 4 * variance[bus], 0)
