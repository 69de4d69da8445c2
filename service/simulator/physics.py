"""The true grid: a case whose injections wander and whose branches switch, solved at every frame."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.admittance import branch_admittances
from estimators.grid.case import Case
from estimators.grid.jacobian import model_jacobian
from estimators.grid.power_flow import PowerFlow
from estimators.results import Jacobian
from service.errors import UsageError
from service.simulator.wander import Wander

START_US = 1_767_225_600_000_000  # 2026-01-01T00:00:00Z
WANDER_SECONDS = 10.0  # the correlation time of the injections
SET_POINT_SHARE = 0.02  # voltage regulators wander by this share of what the injections do


@dataclass(frozen=True)
class Switching:
    second: float  # from the first frame
    branch: str
    closed: bool = False


@dataclass(frozen=True, eq=False)
class Truth:
    """A run of frames, one row each, in per unit, with angles against the slack bus."""

    seconds: Floats  # from the first frame
    time_us: Ints
    voltage: Complexes
    injection: Complexes
    current: Complexes  # (frames, branches, 2): into each end
    in_service: Bools


class Physics:
    """Goes on for as long as it is asked, in fixed memory. A bus cut off from the slack bus is dead."""

    def __init__(
        self,
        case: Case,
        rng: np.random.Generator,
        wander: float,
        switchings: Iterable[Switching] = (),
        rate: int = 30,
        start_us: int = START_US,
    ) -> None:
        self.rate = rate
        self.frame = 0  # the next to be solved
        self.start_us = start_us
        self.wander = wander
        self._drift = Wander(rng, 3 * case.topology.buses, float(np.exp(-1 / (rate * WANDER_SECONDS))))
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
        """Opens or closes a branch at the next frame, unless the grid would collapse."""
        in_service = self.case.parameters.in_service.copy()
        in_service[self._position(branch)] = closed
        try:
            self.change(replace(self.case, parameters=replace(self.case.parameters, in_service=in_service)))
        except EstimationError:
            state = "closed" if closed else "open"
            raise UsageError(f"with {branch} {state}, {self.case.name} has no power flow solution") from None

    def advance(self, frames: int) -> Truth:
        """The next `frames` frames, at least one."""
        end, runs = self.frame + frames, []
        while self.frame < end:
            while self._next_switching() <= self.frame:
                due = self._schedule.popleft()
                self.switch(due.branch, due.closed)
            runs.append(self._solve(int(min(end, self._next_switching())) - self.frame))
        return Truth(*(np.concatenate([getattr(run, field.name) for run in runs]) for field in fields(Truth)))

    def jacobian(self) -> Jacobian:
        """The true Jacobian at the last frame."""
        return model_jacobian(self.case.topology, *self._latest)

    def _position(self, branch: str) -> int:
        ids = self.case.topology.branch_ids
        if branch not in ids:
            raise UsageError(f"{self.case.name} has no branch {branch!r}; its branches are {ids[0]} to {ids[-1]}")
        return ids.index(branch)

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
        seconds = (self.frame + np.arange(frames)) / self.rate
        time_us = self.start_us + np.rint(seconds * 1e6).astype(np.int64)
        self.frame += frames
        self._latest = (parameters, voltage[-1].copy(), int(time_us[-1]))
        return Truth(
            seconds=seconds,
            time_us=time_us,
            voltage=voltage,
            injection=(flow.admittance @ voltage.T).T,
            current=blocks[..., 0] * at_ends[..., :1] + blocks[..., 1] * at_ends[..., 1:],
            in_service=np.tile(parameters.in_service, (frames, 1)),
        )
