"""What is measured where, and the measurements themselves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology

ABSENT = -1  # in place of an index, where there is no such channel or branch
FLAGGED = complex(np.nan, 1)  # a missing sample that `Frames.flagged` knows; arithmetic on it gives a plain NaN


@dataclass(frozen=True, kw_only=True)
class Tie:
    """A metered line or unit that leaves the site. It is watched like a branch, and has no Jacobian entry."""

    id: str
    bus: int
    current: int  # a column of `Frames.phasors`: the current out of the bus
    voltage: int = ABSENT  # on the line's side of the breaker
    breaker: int = ABSENT  # a column of `Frames.breakers`


@dataclass(frozen=True, eq=False, kw_only=True)
class MeteredGrid:
    """A topology and its instruments. Each index is a column of `Frames.phasors`, or ABSENT.

    A bus's currents balance where it has an injection or is declared to have none: its injection channels, less its
    ties' currents, then sum to the current into its branches and its shunt.
    """

    topology: Topology
    channels: tuple[str, ...]  # a name for each column, for messages
    voltage: Ints  # (buses,)
    injection: Ints  # (buses,): the current into the bus's branches and its shunt
    current: Ints  # (branches, 2): the current into the branch at its from end and at its to end
    breaker: Ints  # (branches,): a column of `Frames.breakers`
    zero_injection: Bools  # (buses,): declared to have no load and no generation
    phase_shifter: Bools  # (branches,): declared to be one
    prior: Parameters | None = None  # values on record to start from; NaN where there is none
    prior_error: float = 0.05  # how far a recorded impedance is taken to be off, as a share
    prior_voltage: Complexes | None = None  # (buses,): the case's solved power flow; NaN where there is none
    base_kv: Floats | None = None  # (buses,): tells transformers from lines; NaN where it is not known
    line_voltage: Ints | None = None  # (branches, 2): on the line's side of the breaker at each end
    end_breaker: Ints | None = None  # (branches, 2): a column of `Frames.breakers` for each end
    further_voltages: tuple[tuple[int, int], ...] = ()  # (bus, column) of each voltage after the one in `voltage`
    further_injections: tuple[tuple[int, int], ...] = ()  # (bus, column) of each current that adds to `injection`
    ties: tuple[Tie, ...] = ()
    ring: Ints | None = None  # (buses,) of an area of a larger grid: 0 for its own, 1 for their neighbours, 2 beyond

    @classmethod
    def at_every_bus(cls, topology: Topology) -> Self:
        """The columns are every bus's voltage, then every bus's injection. Change that with `dataclasses.replace`."""
        buses, branches = topology.buses, topology.branches
        return cls(
            topology=topology,
            channels=tuple(f"{bus}/{quantity}" for quantity in "VI" for bus in topology.bus_ids),
            voltage=np.arange(buses),
            injection=buses + np.arange(buses),
            current=np.full((branches, 2), ABSENT),
            breaker=np.full(branches, ABSENT),
            zero_injection=np.zeros(buses, bool),
            phase_shifter=np.zeros(branches, bool),
        )

    def check(self, frames: "Frames") -> None:
        """Raises EstimationError unless the frames have a row for each time and a column for each channel."""
        shape = len(frames), len(self.channels)
        if frames.phasors.shape != shape:
            raise EstimationError(
                f"the phasors have the shape {frames.phasors.shape}, and the times and channels need {shape}"
            )


@dataclass(frozen=True, eq=False)
class Frames:
    """Aligned frames, one row each, in rising time. A missing sample is NaN, and a missing frame has no row."""

    time_us: Ints  # since the Unix epoch, UTC
    phasors: Complexes  # per unit, turning with the grid's frequency as they were measured
    breakers: Floats  # 1 closed, 0 open; with no breakers, np.zeros((len(time_us), 0))

    @property
    def flagged(self) -> Bools:
        """The missing samples whose source did send a frame, and marked them as absent or unusable in it."""
        return np.asarray(np.isnan(self.phasors.real) & (self.phasors.imag == FLAGGED.imag))

    def __len__(self) -> int:
        return len(self.time_us)

    def __getitem__(self, rows: slice) -> "Frames":
        return Frames(self.time_us[rows], self.phasors[rows], self.breakers[rows])
