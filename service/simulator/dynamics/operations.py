"""The condition of a grid's switchgear, and the single operations that change it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Bools, Floats
from estimators.grid.case import Case
from estimators.grid.topology import BusType
from service.errors import UsageError
from service.simulator.truth import Switching, branch_position, bus_position


@dataclass(frozen=True)
class Breaker:
    """The opening or closing of one end of a branch."""

    second: float
    branch: str
    end: int  # 0 is the from end, and 1 the to end
    closed: bool = False


@dataclass(frozen=True)
class Pole:
    """The opening or closing of one phase of a branch, at both ends."""

    second: float
    branch: str
    closed: bool = False


@dataclass(frozen=True)
class Fault:
    """The start of a short circuit on a branch or, with no sag, its end."""

    second: float
    branch: str
    sag: float = 0.0  # the share of a bus's positive-sequence voltage that the same fault would take there; under 1
    place: float = 0.5  # along the branch, from its from end


@dataclass(frozen=True)
class Unit:
    """The trip of a bus's generation, or its synchronising again."""

    second: float
    bus: str
    running: bool = False


@dataclass(frozen=True)
class LoadStep:
    """A step of a bus's load to a multiple of the case's."""

    second: float
    bus: str
    factor: float


Operation = Switching | Breaker | Pole | Fault | Unit | LoadStep


@dataclass(frozen=True, eq=False)
class Condition:
    """The state of a grid's breakers, faults, units and loads."""

    closed: Bools  # (branches, 2)
    pole_open: Bools  # (branches,)
    sag: Floats  # (branches,): zero where there is no fault
    place: Floats  # (branches,)
    running: Bools  # (buses,): the generation there, if there is any
    demand: Floats  # (buses,): the load as a multiple of the case's

    @classmethod
    def of(cls, case: Case) -> Self:
        buses, branches = case.topology.buses, case.topology.branches
        return cls(
            closed=np.repeat(case.parameters.in_service[:, None], 2, axis=1),
            pole_open=np.zeros(branches, bool),
            sag=np.zeros(branches),
            place=np.zeros(branches),
            running=case.topology.bus_types != BusType.PQ,
            demand=np.ones(buses),
        )

    @property
    def in_service(self) -> Bools:
        return self.closed[:, 0] & self.closed[:, 1]

    def after(self, operation: Operation, case: Case) -> "Condition":
        """Raises UsageError if the case has nothing that the operation could act on."""
        new = Condition(**{name: values.copy() for name, values in vars(self).items()})
        match operation:
            case Switching(_, branch, closed):
                new.closed[branch_position(case, branch)] = closed
            case Breaker(_, branch, end, closed):
                new.closed[branch_position(case, branch), end] = closed
            case Pole(_, branch, closed):
                new.pole_open[branch_position(case, branch)] = not closed
            case Fault(_, branch, sag, place):
                position = branch_position(case, branch)
                new.sag[position], new.place[position] = sag, place
            case Unit(_, bus, running):
                if case.topology.bus_types[bus_position(case, bus)] != BusType.PV:
                    raise UsageError(f"bus {bus} of {case.name} has no unit that can trip; name a PV bus")
                new.running[bus_position(case, bus)] = running
            case LoadStep(_, bus, factor):
                if not case.load[bus_position(case, bus)]:
                    raise UsageError(f"bus {bus} of {case.name} has no load")
                new.demand[bus_position(case, bus)] = factor
        return new
