"""The sparse factorisations of the model as it has been learned, each made when it is first needed."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.network.detection.screen import Signals
from estimators.network.learning.learner import Learner
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.voltages import Voltages
from estimators.network.preprocessing.recent import DEAD_VOLTAGE

KEPT = 3  # of each sort: for the anchor, for now, and for one channel that comes and goes

Made = TypeVar("Made")


class Operators:
    """They depend only on the learner, the switches, and which channels a frame has."""

    def __init__(self, model: MeasurementModel, learner: Learner, distrust: Floats) -> None:
        self.model, self.learner, self.distrust = model, learner, distrust
        self._signals: dict[bytes, Signals] = {}
        self._voltages: dict[bytes, Voltages] = {}

    def signals(self, frame: Complexes, closed: Bools) -> Signals:
        usable = self.model.usable(frame, closed)
        return _kept(self._signals, usable, closed, lambda: Signals(self.model, self.learner, closed, usable))

    def voltages(self, frame: Complexes, closed: Bools) -> Voltages:
        model, learner = self.model, self.learner
        usable = model.usable(without_dead_buses(model, frame, closed), closed)
        noise, typical = learner.variance(learner.level), learner.prior.typical_current
        return _kept(
            self._voltages,
            usable,
            closed,
            lambda: Voltages(model, learner.estimate, closed, usable, learner.level, noise, typical),
        )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_signals": {}, "_voltages": {}}  # SuperLU's factors cannot be copied


def without_dead_buses(model: MeasurementModel, frames: Complexes, closed: Bools) -> Complexes:
    """(..., channels), with NaN for every channel at a bus whose voltage reads zero. Zeros teach nothing."""
    voltages = np.flatnonzero((model.is_voltage & model.energised(closed))[: model.channels])
    low = (abs(frames[..., voltages]) < DEAD_VOLTAGE).any(axis=tuple(range(frames.ndim - 1)))
    return np.where(np.isin(model.channel_bus, model.row_bus[voltages[low]]), np.nan, frames) if low.any() else frames


def _kept(kept: dict[bytes, Made], usable: Bools, closed: Bools, make: Callable[[], Made]) -> Made:
    key = usable.tobytes() + closed.tobytes()
    kept[key] = kept.pop(key) if key in kept else make()
    if len(kept) > KEPT:
        del kept[next(iter(kept))]
    return kept[key]
