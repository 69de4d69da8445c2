"""What is measured where, and the measurements themselves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import ShapeError, TimeOrderError, UnitError
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology

ABSENT = -1  # in place of an index, where there is no such channel or branch
FLAGGED = complex(np.nan, 1)  # a missing sample that `Frames.flagged` knows; arithmetic on it gives a plain NaN
HIGHEST_PER_UNIT = 5  # above any overvoltage or stray root of 3, and below the 6.4 kV to neutral of an 11 kV grid
SHORTEST_STEP_US = 250  # no PMU sends 4,000 frames a second, while 10 a second in milliseconds give a step of 100
FRAMES_SAMPLED = 16  # of a run, for the size of its voltages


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

    def check(self, frames: "Frames", *, units: bool = True) -> None:
        """Raises a ShapeError, a UnitError or a TimeOrderError unless the frames are as `Frames` describes them.

        With `units=False` the size of the voltages and of the steps in time is taken on trust.
        """
        self._check_shapes(frames)
        time_us = frames.time_us
        if time_us.dtype.kind not in "iuf" or (time_us.dtype.kind == "f" and not np.isfinite(time_us).all()):
            raise UnitError(f"time_us has the type {time_us.dtype}, and should hold whole microseconds since 1970")
        if frames.phasors.dtype.kind != "c":
            raise UnitError(f"the phasors have the type {frames.phasors.dtype}, and should be complex")
        if len(back := np.flatnonzero(time_us[1:] <= time_us[:-1])):
            row = back[0] + 1
            raise TimeOrderError(
                f"time_us[{row}] is {time_us[row]}, which is not after the {time_us[row - 1]} before it; "
                "sort the frames by time, and drop those that repeat"
            )
        if units:
            self._check_units(frames)

    def _check_shapes(self, frames: "Frames") -> None:
        for name in ("time_us", "phasors", "breakers"):
            if not isinstance(array := getattr(frames, name), np.ndarray):
                raise ShapeError(f"{name} is a {type(array).__name__}, and should be a NumPy array")
        if frames.time_us.ndim != 1:
            raise ShapeError(f"time_us has the shape {frames.time_us.shape}, and should have one dimension")
        shape = len(frames), len(self.channels)
        if frames.phasors.shape != shape:
            raise ShapeError(
                f"the phasors have the shape {frames.phasors.shape}, and the times and channels need {shape}"
            )
        needed = 1 + _columns(self.breaker, self.end_breaker, [tie.breaker for tie in self.ties]).max(initial=ABSENT)
        found = frames.breakers.shape
        if needed and (len(found) != 2 or found[0] != len(frames) or found[1] < needed):
            raise ShapeError(f"the breakers have the shape {found}, and the grid needs ({len(frames)}, {needed})")

    def _check_units(self, frames: "Frames") -> None:
        """Goes by the median, since one channel with a wrong ratio or one wild sample is bad data and no error."""
        if len(frames) > 1 and (step := np.median(np.diff(frames.time_us))) < SHORTEST_STEP_US:
            raise UnitError(f"time_us rises by {step:g} a frame; it should be in microseconds, not seconds or ms")
        further = [column for _, column in self.further_voltages]
        columns = _columns(self.voltage, self.line_voltage, further, [tie.voltage for tie in self.ties])
        size = abs(frames.phasors[:: 1 + len(frames) // FRAMES_SAMPLED, columns])
        live = size[np.isfinite(size) & (size > 0)]
        if len(live) and (usual := np.median(live)) > HIGHEST_PER_UNIT:
            raise UnitError(
                f"the voltages are about {usual:.4g}, and should be in per unit: divide each by its base voltage, "
                "line to neutral, and each current by the base power over three times that voltage"
            )


def _columns(*groups: Ints | list[int] | None) -> Ints:
    """All the columns that these name."""
    named = np.concatenate([np.ravel(group).astype(int) for group in groups if group is not None])
    return np.asarray(named[named != ABSENT])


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
