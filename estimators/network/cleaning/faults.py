"""Samples that cannot be true: dead, frozen or spiked."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.grid.topology import BusType
from estimators.metering import ABSENT
from estimators.network.cleaning.samples import Quality, middle_pair, power
from estimators.network.equations import Equations

CONTEXT = 2  # frames looked at on each side, so a spike may last that long
DEAD_VOLTAGE = 0.1
DEAD_CURRENT = 0.01
LARGEST_READING = 1e6
FROZEN_SIZE = 0.05  # a smaller reading may repeat because it is rounded
GROWN_CHANGE = 3e-3
SPIKE = 5.0  # in typical changes from frame to frame


class Plausibility:
    def __init__(self, equations: Equations) -> None:
        grid = equations.grid
        self._voltages = equations.voltages
        self._own_voltage = np.append(grid.voltage, ABSENT)[equations.channel_bus]
        self._dead_below = np.where(equations.is_voltage, DEAD_VOLTAGE, DEAD_CURRENT) ** 2
        self._slack = np.isin(np.arange(equations.channels), grid.voltage[grid.topology.bus_types == BusType.SLACK])

    def quality(self, raw: Complexes, has_moved: Bools) -> Ints:
        size = power(raw)
        quality = (~(size < LARGEST_READING**2)).astype(np.int8)
        if (size[:, self._voltages] < DEAD_VOLTAGE**2).any():
            # A current of zero is a valid reading, unless its PMU's voltage is gone too.
            low = size < self._dead_below
            quality[low & low[:, self._own_voltage] & (self._own_voltage != ABSENT)] = Quality.DEAD
        repeats = raw[1:] == raw[:-1]
        if repeats.any():
            quality[self._frozen(repeats, has_moved) & (size > FROZEN_SIZE**2) & (quality == 0)] = Quality.FROZEN
        return quality

    def _frozen(self, repeats: Bools, has_moved: Bools) -> Bools:
        """A noise-free simulation repeats its slack voltage, and repeats everything while it stands still."""
        moving = repeats[:, self._voltages].mean(axis=1, keepdims=True) <= 0.5
        same = np.pad(repeats & moving & (has_moved | ~self._slack), ((2, 1), (0, 0)))
        return np.asarray(same[1:-1] & (same[:-2] | same[2:]))


def spikes(turned: Complexes, change: Floats, typical_change: Floats, usual: Complexes) -> tuple[Ints, Ints]:
    """The places, not counting the context, that lie far from the median of their neighbours. A step does not."""
    limit = SPIKE**2 * typical_change
    calm = change <= limit
    suspect = ~(calm[CONTEXT - 1 : -CONTEXT] & calm[CONTEXT : 1 - CONTEXT])
    rows, columns = np.nonzero(suspect & ~np.isnan(turned[CONTEXT:-CONTEXT]))
    if not len(rows):
        return rows, columns
    around = turned[rows[:, None] + np.arange(2 * CONTEXT + 1), columns[:, None]]
    distance = np.zeros(len(rows))
    for part in (around.real, around.imag):
        part = np.where(np.isnan(around), np.nan, part)
        distance += (part[:, CONTEXT] - np.clip(part[:, CONTEXT], *middle_pair(part))) ** 2
    size = power(around[:, CONTEXT])
    far = distance > np.maximum(limit[columns], SPIKE**2 * change_at_new_size(size, power(usual[columns])))
    return rows[far], columns[far]


def change_at_new_size(size: Floats, usual_size: Floats) -> Floats:
    """The squared change from frame to frame to expect of a reading that has grown, as when its branch closes."""
    return np.where(size > 2 * usual_size, GROWN_CHANGE**2 * size, 0)
