"""The linear network that the machines drive, in one condition of its switchgear."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from estimators.arrays import Complexes, Floats, Ints
from estimators.grid.admittance import Parameters
from estimators.grid.case import Case
from estimators.grid.power_flow import energised
from service.simulator.dynamics.operations import Condition

OPEN_POLE_IMPEDANCE = 1.75  # times the line's: an open phase adds z2 and z0 in parallel, and z0 is about 3 z2
SPEED_SPAN = 0.01  # admittances are parabolas in the frequency, exact at nominal and this share to either side
REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class Terminals:
    """What hangs on the buses, as admittances to ground in per unit."""

    machine_buses: Ints
    machine: Complexes  # (machines,): 1 / jx'd
    load: Complexes  # (buses,): at the case's solution


class Network:
    """The linear network in one condition of its switchgear.

    Solves (Y(f) + y_machine + y_load) V = y_machine E for the bus voltages V, given the machines' emfs E.

    One factorisation, at nominal frequency and the case's load, serves every frame; what differs from it is moved
    to the right-hand side and iterated. Currents are computed from V, so they obey Ohm's law whatever is left over.
    """

    def __init__(self, case: Case, terminals: Terminals, condition: Condition, fault: Complexes) -> None:
        """`fault` is the admittance to ground of each branch's fault."""
        self.condition = condition
        self._case, self._buses = case, terminals.machine_buses
        self.live = energised(case.topology, condition.in_service)
        self.online = (condition.running & self.live)[self._buses]
        self.machine = terminals.machine * self.online
        self.demand = condition.demand * self.live

        speeds = 1 + SPEED_SPAN * np.array([-1, 0, 1])
        currents, voltages = zip(*(_two_ports(case.parameters, condition, fault, speed) for speed in speeds))
        shunts = [case.parameters.shunt.real + 1j * _at_speed(case.parameters.shunt.imag, speed) for speed in speeds]
        self._blocks = currents[1]
        self._current = [self._by_end(blocks) for blocks in _parabola(*currents)]
        self._line_voltage = [self._by_end(blocks) for blocks in _parabola(*voltages)]
        self._admittance = [self._by_bus(*terms) for terms in zip(_parabola(*currents), _parabola(*shunts))]

        grounded = np.where(self.live, terminals.load * self.demand, 1)  # a dead bus is tied to zero volts
        grounded[self._buses] += self.machine
        self.factors = splu(csc_array(self._admittance[0] + diags_array(grounded)), permc_spec="MMD_AT_PLUS_A")

    def solve(self, emf: Complexes, extra_load: Complexes, slip: Floats) -> tuple[Complexes, ...]:
        """The voltages, injections, branch-end currents and line-side voltages, with a row for each frame.

        `emf` is (frames, machines). `extra_load` is (frames, buses), the admittance beyond `Terminals.load`.
        `slip` is (frames,), the frequency over the nominal one, less one.
        """
        source = np.zeros(extra_load.shape[::-1], np.complex128)
        source[self._buses] = (self.machine * emf).T
        extra, (_, linear, square) = (extra_load * self.demand).T, self._admittance
        voltage = self.factors.solve(source)
        for _ in range(REFINEMENTS):
            off_nominal = slip * (linear @ voltage + slip * (square @ voltage))
            voltage = self.factors.solve(source - extra * voltage - off_nominal)
        voltage = np.ascontiguousarray(voltage)
        injection, current, line_voltage = (
            (constant @ voltage + slip * (linear @ voltage + slip * (square @ voltage))).T
            for constant, linear, square in (self._admittance, self._current, self._line_voltage)
        )
        return voltage.T, injection, current.reshape(len(slip), -1, 2), line_voltage.reshape(len(slip), -1, 2)

    @cached_property
    def parameters(self) -> Parameters:
        """The case's at nominal frequency, in which a branch that is open at one end is a shunt at the other."""
        recorded, in_service = self._case.parameters, self.condition.in_service
        shunt, own = recorded.shunt.astype(np.complex128), self._blocks[:, [0, 1], [0, 1]]
        np.add.at(shunt, self._case.topology.ends[~in_service], own[~in_service])
        series = recorded.series / np.where(self.condition.pole_open, OPEN_POLE_IMPEDANCE, 1)
        return replace(recorded, series=series, in_service=in_service, shunt=shunt)

    def _by_end(self, blocks: Complexes) -> "csr_array[np.complex128]":
        """(2 branches, buses), from a 2 by 2 block for each branch."""
        topology = self._case.topology
        rows, columns = np.arange(blocks.size) // 2, topology.ends[:, [0, 1, 0, 1]].ravel()
        values = blocks.astype(np.complex128).ravel()
        return csr_array((values, (rows, columns)), shape=(2 * topology.branches, topology.buses))

    def _by_bus(self, blocks: Complexes, shunt: Complexes) -> "csr_array[np.complex128]":
        """(buses, buses), from the branches' blocks and the buses' shunts."""
        ends, buses = self._case.topology.ends, np.arange(len(shunt))
        rows, columns = np.append(ends[:, [0, 0, 1, 1]], buses), np.append(ends[:, [0, 1, 0, 1]], buses)
        values = np.append(blocks, shunt).astype(np.complex128)
        return csr_array((values, (rows, columns)), shape=(len(buses), len(buses)))


def _two_ports(
    parameters: Parameters, condition: Condition, fault: Complexes, speed: float
) -> tuple[Complexes, Complexes]:
    """Two (branches, 2, 2) maps from a branch's bus voltages: to the currents into it, and to its line-side voltages.

    A fault y splits the series impedance into a and b, a T whose admittance matrix is
    [[1 + b y, -1], [-1, 1 + a y]] / (a + b + a b y). No current enters an open end k, so with i the closed end,
    its voltage is -Y[k, i] / Y[k, k] times that at i.
    """
    recorded, ratio, closed = 1 / parameters.series, parameters.ratio, condition.closed
    impedance = (recorded.real + 1j * _at_speed(recorded.imag, speed)) * np.where(
        condition.pole_open, OPEN_POLE_IMPEDANCE, 1
    )
    a, b = impedance * condition.place, impedance * (1 - condition.place)
    through, charging = 1 / (impedance + a * b * fault), 0.5j * _at_speed(parameters.charging, speed)
    blocks = np.array(
        [
            [((1 + b * fault) * through + charging) / abs(ratio) ** 2, -through / ratio.conj()],
            [-through / ratio, (1 + a * fault) * through + charging],
        ]
    ).transpose(2, 0, 1)
    floating = -blocks / blocks[:, [0, 1], [0, 1], None]
    line_side = np.where(closed[:, :, None], np.eye(2), floating) * closed[:, None, :]
    return blocks @ line_side * closed[:, :, None], line_side


def _at_speed(value: Floats, speed: float) -> Floats:
    """A reactance or susceptance at `speed` times nominal frequency. A negative one is the other kind of element."""
    return np.where(value > 0, value * speed, value / speed)


def _parabola(below: Complexes, at: Complexes, above: Complexes) -> list[Complexes]:
    """The coefficients of 1, the slip and its square."""
    return [at, (above - below) / (2 * SPEED_SPAN), (above - 2 * at + below) / (2 * SPEED_SPAN**2)]
