"""What is measured where, and the measurements themselves."""

from dataclasses import dataclass

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology

ABSENT = -1


@dataclass(frozen=True, eq=False)
class MeteredGrid:
    """A topology and its instruments. Each index is a column of `Frames.phasors`, or ABSENT."""

    topology: Topology
    channels: tuple[str, ...]  # a name for each column, for messages
    voltage: Ints  # (buses,)
    injection: Ints  # (buses,): the current into the bus's branches and its shunt
    current: Ints  # (branches, 2): the current into the branch at its from end and at its to end
    breaker: Ints  # (branches,): a column of `Frames.breakers`
    zero_injection: Bools  # (buses,): declared to have no load and no generation
    phase_shifter: Bools  # (branches,): declared to be one
    prior: Parameters | None = None  # values on record to start from; NaN where there is none


@dataclass(frozen=True, eq=False)
class Frames:
    """Aligned frames, one row each, in rising time. A missing sample is NaN, and a missing frame has no row."""

    time_us: Ints  # since the Unix epoch, UTC
    phasors: Complexes  # per unit, turning with the grid's frequency as they were measured
    breakers: Floats  # 1 closed, 0 open

    def __len__(self) -> int:
        return len(self.time_us)

    def __getitem__(self, rows: slice) -> "Frames":
        return Frames(self.time_us[rows], self.phasors[rows], self.breakers[rows])
