"""The PMUs that one clock could have turned, from their voltages' angles alone."""

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.network.detection.comparison import Observation
from estimators.network.model.measurement import MeasurementModel

Clock = tuple[tuple[int, ...], float]  # its buses, and the angle by which they have turned against the rest


def clocks(
    model: MeasurementModel, before: Observation, now: Observation, corrected: Floats, near: Bools
) -> list[Clock]:
    """Each `near` PMU's, and a concentrator's. `corrected` is the angle by which each bus is being turned back."""
    buses, angle = _angles(model, before, now)
    own = [((bus,), by) for bus, by in zip(buses.tolist(), angle.tolist()) if near[bus]]
    # Those that were corrected together may have stepped back, even before the older frame.
    groups = [_smaller_side(buses, by) for by in (corrected[buses], angle) if len(buses) > 3 and by.any()]
    return [*own, *{group: by for group, by in groups if len(group) > 1}.items()]


def furthest_turned(model: MeasurementModel, before: Observation, now: Observation) -> Clock:
    buses, angle = _angles(model, before, now)
    return _smaller_side(buses, angle) if len(buses) > 2 else ((), 0.0)


def _angles(model: MeasurementModel, before: Observation, now: Observation) -> tuple[Ints, Floats]:
    """The buses that have a voltage in both, and how far each has turned against the median one."""
    buses = np.flatnonzero(model.has_voltage(before.usable & now.usable))
    turned = now.voltage[buses] * before.voltage[buses].conj()
    median = turned[np.argsort(np.angle(turned * turned.sum().conj()))[len(buses) // 2 :][:1]]
    return buses, np.angle(turned * median.conj())


def _smaller_side(buses: Ints, angle: Floats) -> Clock:
    """Of the widest gap between these angles."""
    order = np.argsort(angle)
    cut = int(np.diff(angle[order]).argmax()) + 1
    group, rest = (order[:cut], order[cut:]) if 2 * cut < len(order) else (order[cut:], order[:cut])
    return tuple(np.sort(buses[group]).tolist()), float(np.median(angle[group]) - np.median(angle[rest]))
