"""The papers' test data: a power flow solved for each set of injections, and measured exactly."""

from dataclasses import dataclass

import numpy as np

from estimators.grid.case import Case
from estimators.grid.jacobian import model_jacobian
from estimators.grid.power_flow import PowerFlow, scheduled_power
from estimators.interface import Settings
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.monitor import Monitor

FRAME_US = 33_333


@dataclass(frozen=True, eq=False)
class Recording:
    case: Case  # as it stands at the last frame
    voltage: np.ndarray  # (frames, buses)
    current: np.ndarray

    @classmethod
    def solved(cls, case: Case, power: np.ndarray) -> "Recording":
        flow = PowerFlow(case)
        voltage = flow.solve(power)
        return cls(case, voltage, voltage @ flow.admittance.T)

    def then(self, later: "Recording") -> "Recording":
        return Recording(later.case, np.vstack([self.voltage, later.voltage]), np.vstack([self.current, later.current]))

    @property
    def grid(self) -> MeteredGrid:
        """A PMU on the voltage and the injection at every bus."""
        topology = self.case.topology
        buses, branches = topology.buses, topology.branches
        return MeteredGrid(
            topology=topology,
            channels=tuple(f"{bus}/{name}" for name in "VI" for bus in topology.bus_ids),
            voltage=np.arange(buses),
            injection=buses + np.arange(buses),
            current=np.full((branches, 2), ABSENT),
            breaker=np.full(branches, ABSENT),
            zero_injection=np.zeros(buses, bool),
            phase_shifter=np.zeros(branches, bool),
        )

    @property
    def frames(self) -> Frames:
        count = len(self.voltage)
        return Frames(np.arange(count) * FRAME_US, np.hstack([self.voltage, self.current]), np.zeros((count, 0)))

    def truth(self, frame: int = -1) -> np.ndarray:
        return model_jacobian(self.case.topology, self.case.parameters, self.voltage[frame]).matrix().toarray()

    def monitored(self, forgetting: float | None = None, methods=("network",)) -> Monitor:
        monitor = Monitor(self.grid, Settings(forgetting), methods)
        monitor.update(self.frames)
        return monitor


def shaken(nominal: np.ndarray, rng: np.random.Generator, relative: float, absolute: float) -> np.ndarray:
    """Chen et al., equations 23 and 24. The last frame is left at its nominal point, where the truth is taken."""
    p, q, extra_p, extra_q = rng.standard_normal((4, *nominal.shape))
    change = relative * (nominal.real * p + 1j * nominal.imag * q) + absolute * (extra_p + 1j * extra_q)
    change[-1] = 0
    return nominal + change


def chen_recording(case: Case, rng: np.random.Generator, frames: int, relative: float, absolute: float) -> Recording:
    return Recording.solved(case, shaken(np.tile(scheduled_power(case), (frames + 1, 1)), rng, relative, absolute))
