"""The true grid in a steady state: a case whose injections wander and whose branches switch, solved at every frame."""

from collections import deque
from collections.abc import Iterable
from dataclasses import fields, replace

import numpy as np

from estimators.arrays import Bools
from estimators.errors import EstimationError
from estimators.grid.admittance import branch_admittances
from estimators.grid.case import Case
from estimators.grid.jacobian import model_jacobian
from estimators.grid.power_flow import PowerFlow
from estimators.results import Jacobian
from service.errors import UsageError
from service.simulator.gauss_markov import GaussMarkov
from service.simulator.truth import (
    SET_POINT_SHARE,
    START_US,
    WANDER_SECONDS,
    Switching,
    TrueGrid,
    Truth,
    branch_position,
)


class Physics(TrueGrid):
    """A simulated grid in a steady state. Every frame is a power flow solution, with angles against the slack bus."""

    def __init__(
        self,
        case: Case,
        rng: np.random.Generator,
        wander: float,
        switchings: Iterable[Switching] = (),
        rate: int = 30,
        start_us: int = START_US,
    ) -> None:
        super().__init__(case, rate, start_us)
        self.wander = wander
        self._drift = GaussMarkov(rng, 3 * case.topology.buses, float(np.exp(-1 / (rate * WANDER_SECONDS))))
        self._schedule = deque(sorted(switchings, key=lambda switching: switching.second))
        self.change(case)
        if self._schedule:  # a rehearsal, so that a switching that cannot be done is refused now
            for switching in self._schedule:
                self.switch(switching.branch, switching.closed)
            self.change(case)
        self._latest = (case.parameters, self._flow.voltage, start_us)

    def change(self, case: Case) -> None:
        """From the next frame on, the grid is `case`, which has the same buses and branches.

        Raises EstimationError, and changes nothing, if its power flow has no solution.
        """
        self._flow = PowerFlow(case)
        self.case = case

    def switch(self, branch: str, closed: bool = False) -> None:
        in_service = self.case.parameters.in_service.copy()
        in_service[branch_position(self.case, branch)] = closed
        self._flow = solved_with(self.case, in_service)
        self.case = replace(self.case, parameters=replace(self.case.parameters, in_service=in_service))

    def advance(self, frames: int) -> Truth:
        end, runs = self.frame + frames, []
        while self.frame < end:
            while self._next_switching() <= self.frame:
                due = self._schedule.popleft()
                self.switch(due.branch, due.closed)
            runs.append(self._solve(int(min(end, self._next_switching())) - self.frame))
        return Truth(*(np.concatenate([getattr(run, field.name) for run in runs]) for field in fields(Truth)))

    def jacobian(self) -> Jacobian:
        return model_jacobian(self.case.topology, *self._latest)

    def _next_switching(self) -> float:
        return round(self._schedule[0].second * self.rate) if self._schedule else np.inf

    def _solve(self, frames: int) -> Truth:
        flow, parameters = self._flow, self.case.parameters
        active, reactive, regulator = np.split(self.wander * self._drift.draw(frames), 3, axis=1)
        power = flow.power.real * (1 + active) + 1j * flow.power.imag * (1 + reactive)
        try:
            voltage = flow.solve(power, abs(flow.voltage) * (1 + SET_POINT_SHARE * regulator))
        except EstimationError:
            raise UsageError(
                f"{self.case.name} collapsed after {self.frame / self.rate:.0f} s: "
                f"a wander of {self.wander:g} took its load past what it can carry"
            ) from None
        blocks, at_ends = branch_admittances(parameters), voltage[:, self.case.topology.ends]
        seconds, time_us = self._tick(frames)
        self._latest = (parameters, voltage[-1].copy(), int(time_us[-1]))
        return Truth(
            seconds=seconds,
            time_us=time_us,
            voltage=voltage,
            injection=(flow.admittance @ voltage.T).T,
            current=blocks[..., 0] * at_ends[..., :1] + blocks[..., 1] * at_ends[..., 1:],
            line_voltage=at_ends * parameters.in_service[:, None],
            in_service=np.tile(parameters.in_service, (frames, 1)),
            excursion_hz=np.zeros(frames),
        )


def solved_with(case: Case, in_service: Bools) -> PowerFlow:
    """The case's power flow with other branches in service. Raises UsageError where there is none."""
    try:
        return PowerFlow(replace(case, parameters=replace(case.parameters, in_service=in_service)))
    except EstimationError:
        changes = " and ".join(
            f"{case.topology.branch_ids[branch]} {'closed' if in_service[branch] else 'open'}"
            for branch in np.flatnonzero(in_service != case.parameters.in_service)
        )
        raise UsageError(f"with {changes}, {case.name} has no power flow solution") from None
