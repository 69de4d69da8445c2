"""Generators with their controls, and loads that recover their power after a change of voltage."""

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.grid.case import Case
from estimators.grid.power_flow import PowerFlow
from estimators.grid.topology import BusType
from service.simulator.dynamics.network import Network, Terminals
from service.simulator.truth import SET_POINT_SHARE

# A case holds no machine data, so every unit gets these typical values, in per unit of its own rating.
RATING = 1.5  # times what the unit gives in the case
LEAST_RATING = 0.3  # of the mean, so that an idle unit can still hold its voltage
TRANSIENT_REACTANCE = 0.25
STARTING_SECONDS = 10.0  # M, twice the inertia constant
SWING_DAMPING = 14.0  # D: swings die away at D / 2M, 0.7 a second, as with stabilisers
LOAD_DAMPING = 2.0
DROOP = 0.05
GOVERNOR_SECONDS = 3.0
SECONDARY_SECONDS = 20.0  # for the frequency to be brought back
REGULATOR_SECONDS = 1.0
EMF_RANGE = 0.4, 1.8
RECOVERY_SECONDS = 3.0  # of a load's power
LOWEST_RECOVERY = 0.9  # of a load's usual voltage; below it, the load is an impedance


class Machines:
    """The classical model (Kundur, Power System Stability and Control, chapters 3 and 11), with a unit at each bus
    that holds its voltage. Each is an emf E at the angle d behind x'd, and turns faster than nominal by the share w:

        d' = 2 pi f (w - c)        M w' = Pm - Pe - D (w - c) - D_load c        Pe = E |V| sin(d - angle V) / x'd
        T_governor Pm' = P_set + p - w / R - Pm        T_secondary p' = -c / R        T_regulator E' = V_set - |V|

    c is the speed of the centre of inertia, against which angles are kept. A load is the admittance conj(S) / u,
    where u follows |V|^2 with a lag: an impedance at first, and a constant power in the end.
    """

    def __init__(self, case: Case, nominal_hz: float) -> None:
        flow = PowerFlow(case)
        voltage, holds = flow.voltage, case.topology.bus_types != BusType.PQ
        usual = np.where(voltage == 0, 1, voltage)
        self._buses = np.flatnonzero(holds)
        self._load = np.where(holds, case.load, -flow.power)
        given = (voltage * (flow.admittance @ voltage).conj() + self._load * (voltage != 0))[holds]
        self._rating = RATING * np.maximum(abs(given), LEAST_RATING * abs(given).mean() or 1)
        load = (self._load.conj() / abs(usual) ** 2).astype(np.complex128)
        self.terminals = Terminals(self._buses, self._rating / (1j * TRANSIENT_REACTANCE), load)
        emf = usual[holds] + (given / usual[holds]).conj() / self.terminals.machine

        self._radians_a_second = 2 * np.pi * nominal_hz
        self._power_set, self._voltage_set = given.real / self._rating, abs(case.voltage[holds])
        self._lowest = (LOWEST_RECOVERY * abs(usual)) ** 2

        self.turn = 0.0  # the angle of the centre of inertia
        self.slip = 0.0  # c
        self._angle, self._emf, self._speed = np.angle(emf), abs(emf), np.zeros(len(emf))
        self._mechanical, self._secondary = self._power_set.copy(), 0.0
        self._voltage, self._lagged = voltage, abs(usual) ** 2

    def orders(self, wander: Floats) -> tuple[Complexes, Floats, Floats]:
        """conj(S), P_set and V_set for each step, from (steps, 3 buses) shares by which P, Q and V wander."""
        active, reactive, regulator = np.split(wander, 3, axis=1)
        return (
            self._load.real * (1 + active) - 1j * self._load.imag * (1 + reactive),
            self._power_set * (1 + active[:, self._buses]),
            self._voltage_set * (1 + SET_POINT_SHARE * regulator[:, self._buses]),
        )

    def emf(self) -> Complexes:
        emf: Complexes = self._emf * np.exp(1j * self._angle)
        return emf

    def extra_load(self, load: Complexes) -> Complexes:
        """Each load's admittance beyond that in `terminals`, when conj(S) is `load`."""
        return load / self._lagged - self.terminals.load

    def step(self, seconds: float, network: Network, extra_load: Complexes, power: Floats, voltage: Floats) -> None:
        """Moves on by the semi-implicit Euler rule, which adds no energy to a swing."""
        emf = self.emf()
        source = -extra_load * network.demand * self._voltage
        source[self._buses] += network.machine * emf
        self._voltage = network.factors.solve(source).astype(np.complex128, copy=False)
        terminal, magnitude = self._voltage[self._buses], abs(self._voltage)

        electrical = (emf * terminal.conj()).imag / TRANSIENT_REACTANCE
        braking = SWING_DAMPING * self._speed + (LOAD_DAMPING - SWING_DAMPING) * self.slip
        self._speed += seconds / STARTING_SECONDS * (self._mechanical - electrical - braking)
        inertia = self._rating * network.online
        self.slip = float(inertia @ self._speed / inertia.sum())
        self._angle += seconds * self._radians_a_second * (self._speed - self.slip)
        self.turn += seconds * self._radians_a_second * self.slip

        self._secondary -= seconds / SECONDARY_SECONDS * self.slip / DROOP
        wanted = power + self._secondary - self._speed / DROOP
        self._mechanical += seconds / GOVERNOR_SECONDS * (wanted - self._mechanical)
        raised = self._emf + seconds / REGULATOR_SECONDS * (voltage - magnitude[self._buses])
        self._emf = np.minimum(np.maximum(raised, EMF_RANGE[0]), EMF_RANGE[1])
        self._lagged += seconds / RECOVERY_SECONDS * (np.maximum(magnitude**2, self._lowest) - self._lagged)

        if not network.online.all():  # a unit that is off follows its bus, ready to be synchronised with no jolt
            off = ~network.online
            self._angle[off], self._emf[off] = np.angle(terminal[off]), abs(terminal[off])
            self._speed[off], self._mechanical[off] = self.slip, 0
