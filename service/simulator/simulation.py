"""The physics and the instruments together."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimators.grid.case import Case
from service.cases import load_case
from service.simulator.dynamics.grid import Dynamics
from service.simulator.dynamics.operations import Operation
from service.simulator.instruments import Instruments, Meters, Readings
from service.simulator.physics import Physics
from service.simulator.records import misrecorded, with_records
from service.simulator.truth import START_US, Switching, TrueGrid

FIELD = Instruments()
WANDER = 0.01
PHASORS_PER_RUN = 100_000


class Simulation:
    """PMUs on a case. `grid` and the frames from `run` are what an estimator takes; `physics` holds the truth.

    `wander` is the standard deviation of each injection, as a share of its size. With `operations`, even none, the
    grid has dynamics; without, every frame is a power flow. With a `record_error`, `records` is a case that is so far
    off, and `grid` has it as its prior. The same seed gives the same frames however the runs are cut.
    """

    def __init__(
        self,
        case: Case | str,
        instruments: Instruments = FIELD,
        *,
        seed: int = 0,
        wander: float = WANDER,
        switchings: Iterable[Switching] = (),
        operations: Iterable[Operation] | None = None,
        record_error: float | None = None,
        rate: int = 30,
        start_us: int = START_US,
        nominal_hz: int = 60,
    ) -> None:
        case = load_case(case) if isinstance(case, str) else case
        loads, noise, planners = np.random.default_rng(seed).spawn(3)
        self.meters = Meters(case, instruments, noise)
        self.physics: TrueGrid
        if operations is None:
            self.physics = Physics(case, loads, wander, switchings, rate, start_us)
        else:
            self.physics = Dynamics(
                case,
                loads,
                wander,
                [*switchings, *operations],
                rate,
                start_us,
                pmu_class=instruments.pmu_class,
                nominal_hz=nominal_hz,
                off_nominal_hz=self.meters.off_nominal_hz,
            )
        self.records = None if record_error is None else misrecorded(case, record_error, planners)
        self.grid = with_records(self.meters.grid, self.records) if self.records else self.meters.grid
        self.longest_run = 1 + PHASORS_PER_RUN // len(self.grid.channels)  # frames that take little time or memory

    def run(self, seconds: float) -> Readings:
        """The next frames, as measured."""
        return self.meters.measure(self.physics.advance(round(seconds * self.physics.rate)))

    def runs(self, seconds: float) -> Iterator[Readings]:
        """The same frames as `run` gives, in bounded memory."""
        for left in range(round(seconds * self.physics.rate), 0, -self.longest_run):
            yield self.meters.measure(self.physics.advance(min(left, self.longest_run)))
