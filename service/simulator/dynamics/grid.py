"""The true grid in motion: operations change its network, and its machines swing."""

from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from math import ceil, inf
from operator import attrgetter

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.grid.case import Case
from estimators.grid.jacobian import model_jacobian
from estimators.grid.power_flow import energised
from estimators.results import Jacobian
from service.simulator.dynamics.filters import PmuClass, StepResponse
from service.simulator.dynamics.machines import Machines
from service.simulator.dynamics.network import Network
from service.simulator.dynamics.operations import Condition, Operation, Unit
from service.simulator.gauss_markov import GaussMarkov
from service.simulator.physics import solved_with
from service.simulator.truth import START_US, WANDER_SECONDS, Switching, TrueGrid, Truth

STEPS_A_SECOND = 30  # at least; the fastest swings are of about 2 Hz
LASTING_SECONDS = 5.0  # a grid must have a power flow solution in any condition that lasts so long
SYNCHRONISING_SECONDS = 5.0  # from a bus's return to that of its unit
REMEMBERED_SECONDS = 6  # for which the truth is kept, to judge an estimate that lags

SECOND = attrgetter("second")


class Dynamics(TrueGrid):
    """A simulated grid with swinging machines, faults and breakers.

    A frame is the sum of the solutions of the networks that fall within its filter, each weighted by the filter's
    area over its span. The emfs and loads are taken at the frame's own time, since they move slowly beside that.

    `off_nominal_hz` gives, for seconds from the first frame, the frequency error to which the swings add.
    """

    def __init__(
        self,
        case: Case,
        rng: np.random.Generator,
        wander: float,
        operations: Iterable[Operation] = (),
        rate: int = 30,
        start_us: int = START_US,
        *,
        pmu_class: PmuClass = PmuClass.P,
        nominal_hz: float = 60,
        off_nominal_hz: Callable[[Floats], Floats] = np.zeros_like,
    ) -> None:
        super().__init__(case, rate, start_us)
        self._intact, self._wander = case, wander
        self._nominal_hz, self._off_nominal_hz = nominal_hz, off_nominal_hz
        self._response = StepResponse(pmu_class, rate, nominal_hz)
        self.reach = self._response.reach  # the seconds to either side of its timestamp that a frame sees
        self._substeps = ceil(STEPS_A_SECOND / rate)
        lag_one = float(np.exp(-1 / (rate * self._substeps * WANDER_SECONDS)))
        self._drift = GaussMarkov(rng, 3 * case.topology.buses, lag_one)
        self._machines = Machines(case, nominal_hz)
        self._first = Network(case, self._machines.terminals, Condition.of(case), np.zeros_like(case.parameters.series))
        self._starts, self._networks = [-inf], [self._first]  # those that a filter can still reach
        self._pending: list[Operation] = []
        self._stranded = np.zeros(case.topology.buses, bool)  # units that tripped because their bus went dead
        at_rest = (self._first, solved_with(case, case.parameters.in_service).voltage, start_us)
        self._recent = deque([at_rest], maxlen=REMEMBERED_SECONDS * rate)
        self.schedule(operations)

    @property
    def soonest(self) -> float:
        """The first second at which an operation would touch no frame that has been given."""
        return self.frame / self.rate + self.reach

    def schedule(self, operations: Iterable[Operation]) -> None:
        """Raises UsageError, and schedules none of them, if one cannot be done or the grid would collapse."""
        pending = sorted([*self._pending, *operations], key=SECOND)
        condition, tried = self._networks[-1].condition, {self._intact.parameters.in_service.tobytes()}
        for operation, until in zip(pending, [*map(SECOND, pending[1:]), inf]):
            condition = condition.after(operation, self._intact)
            if until - operation.second >= LASTING_SECONDS and condition.in_service.tobytes() not in tried:
                solved_with(self._intact, condition.in_service)
                tried.add(condition.in_service.tobytes())
        self._pending = pending

    def switch(self, branch: str, closed: bool = False) -> None:
        self.schedule([Switching(self.soonest, branch, closed)])

    def advance(self, frames: int) -> Truth:
        first_step = self.frame * self._substeps
        seconds, time_us = self._tick(frames)
        self._operate(until=self.soonest)
        emf, extra_load, swing = self._swing(first_step, frames)
        slip = swing + self._off_nominal_hz(seconds) / self._nominal_hz

        buses, branches = self._intact.topology.buses, self._intact.topology.branches
        shapes = (buses,), (buses,), (branches, 2), (branches, 2)
        voltage, injection, current, line_voltage = seen = [np.zeros((frames, *s), np.complex128) for s in shapes]
        for network, start, end in zip(self._networks, self._starts, [*self._starts[1:], inf]):
            weight = self._response(seconds - start) - self._response(seconds - end)
            if len(reached := np.flatnonzero(weight)):
                rows = slice(reached[0], reached[-1] + 1)
                solution = network.solve(emf[rows] * weight[rows, None], extra_load[rows], slip[rows])
                for total, part in zip(seen, solution):
                    total[rows] += part

        spans = np.searchsorted(self._starts, seconds, "right") - 1
        in_service = np.array([network.condition.in_service for network in self._networks])[spans]
        for frame in range(frames)[-REMEMBERED_SECONDS * self.rate :]:
            self._recent.append((self._networks[spans[frame]], voltage[frame].copy(), int(time_us[frame])))
        self.case = replace(self._intact, parameters=replace(self._intact.parameters, in_service=in_service[-1]))
        while len(self._starts) > 1 and self._starts[1] < seconds[-1] - self.reach:
            del self._starts[0], self._networks[0]
        return Truth(seconds, time_us, voltage, injection, current, line_voltage, in_service, swing * self._nominal_hz)

    def jacobian(self, time_us: float = inf) -> Jacobian:
        """The true Jacobian at the last frame, or at the remembered one that is nearest to an earlier time."""
        wanted = min(time_us, self._recent[-1][2])
        network, voltage, at_us = min(reversed(self._recent), key=lambda frame: abs(frame[2] - wanted))
        return model_jacobian(self._intact.topology, network.parameters, voltage * network.live, at_us)

    def _swing(self, first_step: int, frames: int) -> tuple[Complexes, Complexes, Floats]:
        """Integrates the machines, and returns each frame's emfs, extra load and slip."""
        machines, pace = self._machines, self.rate * self._substeps
        orders = machines.orders(self._wander * self._drift.draw(frames * self._substeps))
        span, ends, records = 0, [*self._starts[1:], inf], []
        for step, (load, power, voltage) in enumerate(zip(*orders), first_step):
            extra_load = machines.extra_load(load)
            if step % self._substeps == 0:
                records.append((machines.emf(), extra_load, machines.slip, machines.turn))
            now, end = step / pace, (step + 1) / pace
            while now < end:
                while ends[span] <= now:
                    span += 1
                until = min(end, ends[span])
                machines.step(until - now, self._networks[span], extra_load, power, voltage)
                now = until
        emf, extra_loads, slip, turn = map(np.array, zip(*records))
        return emf * np.exp(1j * turn)[:, None], extra_loads, slip

    def _operate(self, until: float) -> None:
        """Adds a network for each moment before `until` at which something is operated."""
        while self._pending and (second := self._pending[0].second) < until:
            condition = self._networks[-1].condition
            while self._pending and self._pending[0].second == second:
                operation = self._pending.pop(0)
                condition = condition.after(operation, self._intact)
            condition = self._strand_units(condition, second)
            self._starts.append(second)
            self._networks.append(Network(self._intact, self._machines.terminals, condition, self._faults(condition)))

    def _strand_units(self, condition: Condition, second: float) -> Condition:
        """Trips the units whose bus is dead, and schedules the return of those whose bus is live again."""
        topology = self._intact.topology
        live = energised(topology, condition.in_service)
        for bus in np.flatnonzero(self._stranded & live):
            insort(self._pending, Unit(second + SYNCHRONISING_SECONDS, topology.bus_ids[bus], True), key=SECOND)
        self._stranded = (self._stranded | condition.running) & ~live
        return replace(condition, running=condition.running & live)

    def _faults(self, condition: Condition) -> Complexes:
        """Each fault's admittance. Against a driving-point impedance Z, y makes the sag Z y / (1 + Z y)."""
        topology = self._intact.topology
        admittance = np.zeros(topology.branches, np.complex128)
        for branch in np.flatnonzero(condition.sag):
            bus, sag = topology.ends[branch, int(condition.place[branch] > 0.5)], condition.sag[branch]
            impedance = self._first.factors.solve((np.arange(topology.buses) == bus).astype(np.complex128))[bus]
            admittance[branch] = sag / (1 - sag) / impedance
        return admittance
