"""The branches whose current goes when the unit behind them trips."""

import numpy as np

from estimators.arrays import Bools, both_ends, either_end
from estimators.grid.topology import BusType
from estimators.network.model.measurement import RIM, MeasurementModel


def unit_spurs(model: MeasurementModel, in_service: Bools, usable: Bools) -> Bools:
    """The circuits that are a unit's only way out, and whose opening only a drop of voltage across them would show.

    No current tells it from the unit's own breaker. The drop needs the voltage of the unit's bus and, as a metered end
    is decided with no model, that of the other bus too.
    """
    inside = model.ring < RIM
    inside[model.end_bus[model.branches :, 0]] = False  # a tie is another way out
    unseen = ~model.has_voltage(usable & (model.row_end < 0))
    no_drop = either_end(model.has_current(usable)[: model.branches]) & ~both_ends(
        model.has_voltage(usable)[model.ends]
    )
    left, spurs = in_service[: model.branches].copy(), np.zeros(model.circuits, bool)
    tips = model.grid.topology.bus_types == BusType.PV  # a slack bus may stand for all the rest of a grid
    while True:
        tips &= inside & (np.bincount(model.ends[left].ravel(), minlength=model.buses) == 1)
        if not (found := left & either_end(tips[model.ends] & (unseen[model.ends] | no_drop[:, None]))).any():
            return spurs
        spurs[: model.branches] |= found
        left &= ~found
        tips = model.at_buses(found) & model.grid.zero_injection
