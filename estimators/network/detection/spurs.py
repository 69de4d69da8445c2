"""The branches whose current goes when the unit behind them trips."""

import numpy as np

from estimators.arrays import Bools, either_end
from estimators.grid.topology import BusType
from estimators.network.model.measurement import RIM, MeasurementModel


def unit_spurs(model: MeasurementModel, in_service: Bools, usable: Bools) -> Bools:
    """The circuits that are a unit's only way out, with no bus voltage measured on the unit's side.

    No current tells their opening from the unit's own breaker.
    """
    unseen = ~model.has_voltage(usable & (model.row_end < 0)) & (model.ring < RIM)
    unseen[model.end_bus[model.branches :, 0]] = False  # a tie is another way out
    left, spurs = in_service[: model.branches].copy(), np.zeros(model.circuits, bool)
    tips = model.grid.topology.bus_types == BusType.PV  # a slack bus may stand for all the rest of a grid
    while True:
        tips &= unseen & (np.bincount(model.ends[left].ravel(), minlength=model.buses) == 1)
        if not (found := left & either_end(tips[model.ends])).any():
            return spurs
        spurs[: model.branches] |= found
        left &= ~found
        tips = model.at_buses(found) & model.grid.zero_injection
