"""The physics and the instruments together."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimators.grid.case import Case
from estimators.metering import Frames
from service.cases import load_case
from service.simulator.instruments import Instruments, Meters
from service.simulator.physics import START_US, Physics, Switching

FIELD = Instruments()
WANDER = 0.01
PHASORS_PER_RUN = 100_000


class Simulation:
    """PMUs on a case. `grid` and the frames from `run` are what an estimator takes; `physics` holds the truth.

    `wander` is the standard deviation of each injection, as a share of its size. The same seed gives the same
    frames however the runs are cut.
    """

    def __init__(
        self,
        case: Case | str,
        instruments: Instruments = FIELD,
        *,
        seed: int = 0,
        wander: float = WANDER,
        switchings: Iterable[Switching] = (),
        rate: int = 30,
        start_us: int = START_US,
    ) -> None:
        case = load_case(case) if isinstance(case, str) else case
        loads, noise = np.random.default_rng(seed).spawn(2)
        self.physics = Physics(case, loads, wander, switchings, rate, start_us)
        self.meters = Meters(case, instruments, noise)
        self.grid = self.meters.grid
        self.longest_run = 1 + PHASORS_PER_RUN // len(self.grid.channels)  # frames that take little time or memory

    def run(self, seconds: float) -> Frames:
        """The next frames, as measured."""
        return self.meters.measure(self.physics.advance(round(seconds * self.physics.rate)))

    def runs(self, seconds: float) -> Iterator[Frames]:
        """The same frames as `run` gives, in bounded memory."""
        for left in range(round(seconds * self.physics.rate), 0, -self.longest_run):
            yield self.meters.measure(self.physics.advance(min(left, self.longest_run)))
