"""The sparse factorisations of the model as it has been learned, each made when it is first needed."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, power
from estimators.network.detection.screen import Signals
from estimators.network.learning.learner import Learner
from estimators.network.model.cache import Cache
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.voltages import Voltages
from estimators.network.preprocessing.recent import DEAD_VOLTAGE


class Operators:
    """They depend only on the learner, the switches, and which channels a frame has."""

    def __init__(self, model: MeasurementModel, learner: Learner, distrust: Floats) -> None:
        self.model, self.learner, self.distrust = model, learner, distrust
        self._signals, self._voltages = Cache[Signals](), Cache[Voltages]()

    @property
    def distrusted_buses(self) -> Bools:
        return np.bincount(self.model.row_bus[self.distrust > 0], minlength=self.model.buses) > 0

    def signals(self, frame: Complexes, closed: Bools) -> Signals:
        model, usable = self.model, self.model.usable(frame, closed)
        return self._signals.get(
            usable.tobytes() + closed.tobytes(), lambda: Signals(model, self.learner, closed, usable)
        )

    def voltages(self, frame: Complexes, closed: Bools) -> Voltages:
        model, learner = self.model, self.learner
        usable = model.usable(without_dead_buses(model, frame, closed), closed)

        def make() -> Voltages:
            noise, typical = learner.variance(learner.level), learner.prior.typical_current
            return Voltages(model, learner.estimate, closed, usable, learner.level, noise, typical)

        return self._voltages.get(usable.tobytes() + closed.tobytes(), make)


def without_dead_buses(model: MeasurementModel, frames: Complexes, closed: Bools) -> Complexes:
    """(..., channels), with NaN for every channel at a bus whose voltage reads zero. Zeros teach nothing."""
    voltages = np.flatnonzero((model.is_voltage & model.energised(closed))[: model.channels])
    low = (power(frames.take(voltages, axis=-1)) < DEAD_VOLTAGE**2).any(axis=tuple(range(frames.ndim - 1)))
    return np.where(np.isin(model.channel_bus, model.row_bus[voltages[low]]), np.nan, frames) if low.any() else frames
