"""The papers' test data: a power flow solved for each set of injections, and measured exactly."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.batch import batch_jacobian
from estimators.grid.case import Case
from estimators.grid.jacobian import model_jacobian
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.power_flow import PowerFlow, scheduled_power
from estimators.metering import Frames, MeteredGrid
from estimators.network import NetworkEstimator

FRAME_US = 33_333


@dataclass(frozen=True)
class Figure:
    """One seed's result. What does not apply is NaN."""

    name: str
    published: float
    ours: float
    default: float = np.nan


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
        return MeteredGrid.at_every_bus(self.case.topology)

    @property
    def frames(self) -> Frames:
        count = len(self.voltage)
        return Frames(np.arange(count) * FRAME_US, np.hstack([self.voltage, self.current]), np.zeros((count, 0)))

    def truth(self) -> np.ndarray:
        return model_jacobian(self.case.topology, self.case.parameters, self.voltage[-1]).matrix().toarray()

    def batch(self, method: str, forgetting: float | None = None, neighbours_only: bool = False) -> np.ndarray:
        weights = forgetting and forgetting ** np.arange(len(self.voltage) - 1.0)[::-1]
        jacobian = batch_jacobian(self.grid, self.frames, method, neighbours_only=neighbours_only, weights=weights)
        return jacobian.matrix().toarray()

    def default(self) -> np.ndarray:
        """By the `network` method with its default settings. It is told the branches, and no impedance."""
        estimator = NetworkEstimator(self.grid)
        estimator.update(self.frames)
        return estimator.jacobian().matrix().toarray()


def nine_buses() -> Case:
    """PYPOWER's case9 with the generator voltages of MATPOWER's, which the papers use."""
    case = builtin_case("case9")
    return replace(case, voltage=np.append([1.04, 1.025, 1.025], case.voltage[3:]))


def shaken(nominal: np.ndarray, rng: np.random.Generator, relative: float, absolute: float) -> np.ndarray:
    """Chen et al., equations 23 and 24. The last frame is left at its nominal point, where the truth is taken."""
    p, q, extra_p, extra_q = rng.standard_normal((4, *nominal.shape))
    change = relative * (nominal.real * p + 1j * nominal.imag * q) + absolute * (extra_p + 1j * extra_q)
    change[-1] = 0
    return nominal + change


def chen_recording(case: Case, rng: np.random.Generator, frames: int, relative: float, absolute: float) -> Recording:
    return Recording.solved(case, shaken(np.tile(scheduled_power(case), (frames + 1, 1)), rng, relative, absolute))
