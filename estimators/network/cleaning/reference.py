"""A common reference for the angles. Phasors turn when the frequency is off nominal, and each island at its own."""

import numpy as np

from estimators.arrays import Bools, Complexes, Ints
from estimators.grid.power_flow import islands
from estimators.network.cleaning.samples import median
from estimators.network.equations import Equations


class Reference:
    """Follows the median of an island's voltage angles, so that no one PMU is needed and none can disturb it."""

    def __init__(self, equations: Equations, closed: Bools) -> None:
        self.island_of_bus = islands(equations.grid.topology, closed)
        island = self.island_of_bus[equations.channel_bus]
        voltages = equations.voltages
        self._islands = [
            (voltages[island[voltages] == number], np.flatnonzero(island == number))
            for number in np.unique(island[voltages])
        ]

    def turns(self, frames: Complexes, anchor: Complexes) -> Complexes:
        """The unit factors that turn frames to the anchor. They broadcast against the frames."""
        if len(self._islands) == 1:
            return _turn(frames, anchor, self._islands[0][0])
        turns = np.ones_like(frames)
        for voltages, channels in self._islands:
            turns[:, channels] = _turn(frames, anchor, voltages)
        return turns

    def carry(self, anchor: Complexes, newer: Complexes) -> Complexes:
        """`newer` as the next anchor. Its mean angle is kept, since a chain of medians would drift."""
        carried = newer.copy()
        for voltages, channels in self._islands:
            carried[channels] *= np.exp(-1j * np.angle(newer[voltages] * anchor[voltages].conj()).mean())
        return carried


def _turn(frames: Complexes, anchor: Complexes, voltages: Ints) -> Complexes:
    """NaN for a frame with none of these voltages, whose currents then have no reference."""
    relative = frames[:, voltages] * anchor[voltages].conj().astype(frames.dtype)
    rough = np.exp(-1j * np.angle(np.nansum(relative, axis=1)))[:, None]
    turn: Complexes = rough * np.exp(-1j * median(np.angle(relative * rough)))[:, None]
    return turn
