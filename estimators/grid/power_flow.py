"""The AC power flow, by sparse Newton-Raphson. Generators' reactive limits are not enforced."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.admittance import admittance_matrix
from estimators.grid.case import Case
from estimators.grid.jacobian import jacobian_matrix
from estimators.grid.topology import BusType, Topology

TOLERANCE = 1e-9  # the largest power mismatch of a solution, per unit
ROUND_OFF = 1e-14  # of a bus's admittance: at a very stiff branch, no smaller mismatch can be computed
DIVERGED = 1e8  # a mismatch from which no iteration returns
NEWTON_STEPS = 30
CHORD_STEPS = 25


def solve_power_flow(case: Case) -> Complexes:
    """Each bus's voltage. A bus with no path to a slack bus is dead, at zero volts."""
    return PowerFlow(case).voltage


def scheduled_power(case: Case) -> Complexes:
    """Generation less load at each bus."""
    power = -case.load.astype(np.complex128)
    np.add.at(power, case.generators.bus, case.generators.power)
    return power


def islands(topology: Topology, in_service: Bools) -> Ints:
    """A number for each bus, shared by the buses that closed branches join."""
    start, end = topology.ends[in_service].T
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(topology.buses, topology.buses))
    return connected_components(graph, directed=False)[1]


def energised(topology: Topology, in_service: Bools) -> Bools:
    """Which buses have a path to a slack bus."""
    island = islands(topology, in_service)
    return np.isin(island, island[topology.bus_types == BusType.SLACK])


class PowerFlow:
    """A solved case, which then solves nearby operating points cheaply.

    It has the solution's `voltage`, the scheduled `power` at each bus, and the sparse `admittance` matrix.
    Raises EstimationError where Newton's method finds no solution.
    """

    def __init__(self, case: Case) -> None:
        live = energised(case.topology, case.parameters.in_service)
        self.admittance = admittance_matrix(case.topology, case.parameters)
        self.power = scheduled_power(case)
        self._name = case.name
        # Like a slack bus, a dead bus has no equation and keeps the voltage that it starts with.
        self._topology = replace(case.topology, bus_types=np.where(live, case.topology.bus_types, BusType.SLACK))
        self._held = np.flatnonzero(live & (case.topology.bus_types != BusType.PQ))
        stiffness = abs(self.admittance.diagonal())[self._topology.row_buses]
        self._tolerance = np.maximum(TOLERANCE, ROUND_OFF * stiffness)
        self.voltage = self._newton(np.where(live, case.voltage, 0), self.power)

    def solve(self, power: Complexes, set_points: Floats | None = None) -> Complexes:
        """The voltages for each row of `power`, (points, buses).

        `set_points`, of the same shape, gives new magnitudes, of which those at PV and slack buses count.
        All rows share the solved case's one factorisation; a row too far away for that gets Newton's method.
        """
        start = np.tile(self.voltage, (len(power), 1))
        if set_points is not None:
            start[:, self._held] *= set_points[:, self._held] / abs(self.voltage[self._held])
        voltage, pending = start.copy(), np.arange(len(power))
        for _ in range(CHORD_STEPS):
            mismatch = self._mismatch(voltage[pending], power[pending])
            moving = (abs(mismatch) > self._tolerance).any(axis=1) & (abs(mismatch) < DIVERGED).all(axis=1)
            pending = pending[moving]
            if not len(pending):
                break
            voltage[pending] = self._moved(voltage[pending], self._factors.solve(-mismatch[moving].T).T)
        solved = (abs(self._mismatch(voltage, power)) <= self._tolerance).all(axis=1)
        for point in np.flatnonzero(~solved):
            voltage[point] = self._newton(start[point], power[point])
        return voltage

    @cached_property
    def _factors(self) -> "SuperLU[np.float64]":
        return splu(jacobian_matrix(self._topology, self.admittance, self.voltage))

    def _newton(self, voltage: Complexes, power: Complexes) -> Complexes:
        start = voltage
        for _ in range(NEWTON_STEPS):
            mismatch = self._mismatch(voltage, power)
            if (abs(mismatch) <= self._tolerance).all():
                return voltage
            if not (abs(mismatch) < DIVERGED).all():
                break
            try:
                step = splu(jacobian_matrix(self._topology, self.admittance, voltage)).solve(-mismatch)
            except RuntimeError:  # the Jacobian is singular
                break
            voltage = self._moved(voltage, step)
        furthest = self._topology.row_buses[np.argmax(abs(self._mismatch(start, power)))]
        raise EstimationError(
            f"the power flow of {self._name} does not converge: the load may be more than the grid can carry, or not "
            f"in the units expected. The largest mismatch at the start is at bus {self._topology.bus_ids[furthest]}"
        )

    def _mismatch(self, voltage: Complexes, power: Complexes) -> Floats:
        error = voltage * (self.admittance @ voltage.T).T.conj() - power
        topology = self._topology
        return np.concatenate([error.real[..., topology.angle_buses], error.imag[..., topology.magnitude_buses]], -1)

    def _moved(self, voltage: Complexes, step: Floats) -> Complexes:
        angles = len(self._topology.angle_buses)
        angle, magnitude = np.angle(voltage), abs(voltage)
        angle[..., self._topology.angle_buses] += step[..., :angles]
        magnitude[..., self._topology.magnitude_buses] += step[..., angles:]
        moved: Complexes = magnitude * np.exp(1j * angle)
        return moved
