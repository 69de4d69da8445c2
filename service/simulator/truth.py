"""What a simulated grid really does, before any instrument sees it, and how far an estimate is from that."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.grid.case import Case
from estimators.results import Jacobian
from service.errors import UsageError

START_US = 1_767_225_600_000_000  # 2026-01-01T00:00:00Z
WANDER_SECONDS = 10.0  # the correlation time of the injections
SET_POINT_SHARE = 0.02  # voltage regulators wander by this share of what the injections do


@dataclass(frozen=True)
class Switching:
    """An opening or closing of both ends of a branch together, with no fault."""

    second: float  # from the first frame
    branch: str
    closed: bool = False


@dataclass(frozen=True, eq=False)
class Truth:
    """A run of frames, one row each, in per unit."""

    seconds: Floats  # from the first frame
    time_us: Ints
    voltage: Complexes
    injection: Complexes
    current: Complexes  # (frames, branches, 2): into each end
    line_voltage: Complexes  # (frames, branches, 2): on the line's side of each breaker
    in_service: Bools  # both ends are closed
    excursion_hz: Floats  # by which the machines' swings move the frequency


class TrueGrid(ABC):
    """A grid that goes on for as long as it is asked, in fixed memory. A bus cut off from the slack bus is dead."""

    def __init__(self, case: Case, rate: int, start_us: int) -> None:
        self.case = case  # with the branches that are in service now
        self.rate = rate
        self.start_us = start_us
        self.frame = 0  # the next to be solved

    @abstractmethod
    def switch(self, branch: str, closed: bool = False) -> None:
        """Opens or closes a branch as soon as it can be done, unless the grid would collapse."""

    @abstractmethod
    def advance(self, frames: int) -> Truth:
        """The next `frames` frames, at least one."""

    @abstractmethod
    def jacobian(self) -> Jacobian:
        """The true Jacobian at the last frame."""

    def _tick(self, frames: int) -> tuple[Floats, Ints]:
        """Moves the clock on, and returns the frames' seconds and their timestamps."""
        seconds = (self.frame + np.arange(frames)) / self.rate
        self.frame += frames
        return seconds, self.start_us + np.rint(seconds * 1e6).astype(np.int64)


def branch_position(case: Case, branch: str) -> int:
    ids = case.topology.branch_ids
    if branch not in ids:
        raise UsageError(f"{case.name} has no branch {branch!r}; its branches are {ids[0]} to {ids[-1]}")
    return ids.index(branch)


def bus_position(case: Case, bus: str) -> int:
    ids = case.topology.bus_ids
    if bus not in ids:
        raise UsageError(f"{case.name} has no bus {bus!r}; its buses are {ids[0]} to {ids[-1]}")
    return ids.index(bus)


def row_errors(estimate: Jacobian, truth: Jacobian) -> Floats:
    """The 2-norm of each row's error over that of the true row. NaN for the rows of a dead bus."""
    true = truth.matrix()
    error, size = (np.sqrt(matrix.multiply(matrix).sum(axis=1)) for matrix in (estimate.matrix() - true, true))
    errors: Floats = np.divide(error, size, out=np.full(len(size), np.nan), where=size > 0)
    return errors
