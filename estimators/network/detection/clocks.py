"""The PMUs that one clock could have turned, from their voltages' angles alone."""

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.network.detection.comparison import Observation
from estimators.network.detection.odds import Expectations
from estimators.network.model.measurement import MeasurementModel

CLEAR_TURN = np.radians(2)  # a smaller step back could be a swing's, and is left to the diagnosis
ALIKE = 0.1  # the share by which two angles may differ and be the same step

Clock = tuple[tuple[int, ...], float]  # its buses, and the angle by which they have turned against the rest


def clocks(
    model: MeasurementModel, before: Observation, now: Observation, corrected: Floats, near: Bools
) -> list[Clock]:
    """Each `near` PMU's, and a concentrator's. `corrected` is the angle by which each bus is being turned back."""
    buses, angle = _angles(model, before, now)
    # Those that were corrected may have stepped back, even before the older frame.
    own = [((bus,), max(by, corrected[bus], key=abs)) for bus, by in zip(buses.tolist(), angle.tolist()) if near[bus]]
    groups = [_smaller_side(buses, by) for by in (corrected[buses], angle) if len(buses) > 3 and by.any()]
    return [*own, *{group: by for group, by in groups if len(group) > 1}.items()]


def set_right(model: MeasurementModel, before: Observation, now: Observation, odds: Expectations) -> Clock | None:
    """PMUs that are being turned back, and have now turned by just that angle. Their clock is right again.

    The angles alone must tell, since the rows that would show it are distrusted after the first step.
    """
    others = np.bincount(model.channel_bus[~odds.has_stepped & model.is_channel[: model.channels]], None, model.buses)
    corrected = np.where((others == 0) & (abs(odds.corrected) > CLEAR_TURN), odds.corrected, 0)
    if not corrected.any():
        return None
    buses, angle = _angles(model, before, now)
    if (corrected[buses] == 0).any():
        angle = angle - np.median(angle[corrected[buses] == 0])
        for by in np.unique(corrected[buses][corrected[buses] != 0]).tolist():
            together = abs(corrected - by) < ALIKE * abs(by)
            if abs(np.median(angle[together[buses]]) - by) < ALIKE * abs(by):
                return tuple(np.flatnonzero(together).tolist()), by
    return None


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
