"""What the papers regress: the frame-to-frame changes of each bus's angle, magnitude, P and Q."""

import numpy as np

from estimators.arrays import Complexes, Floats, Ints
from estimators.grid.topology import BusType
from estimators.metering import ABSENT, MeteredGrid

LEAST_CHANGE = 1e-7  # per unit; a quantity that moves less between frames only shows its rounding


class Changes:
    """Turns phasors into four blocks of columns, each with one for every bus: angle, magnitude, P and Q.

    Angles are taken against the slack bus. Where it is not in the grid, or its sample is missing, they are left as
    measured: a common rotation changes no power, so the rows that do not touch the slack bus are still right.
    """

    def __init__(self, grid: MeteredGrid) -> None:
        topology = grid.topology
        self._buses = topology.buses
        self._voltage = grid.voltage
        self._reference = np.flatnonzero(topology.bus_types == BusType.SLACK)[:1]
        currents = _currents_to_sum(grid)
        self._currents = np.concatenate(currents)
        self._first_current = np.cumsum([0, *map(len, currents[:-1])])
        # The change behind each column of the Jacobian, and behind each row.
        self.column_source: Ints = np.concatenate([topology.angle_buses, self._buses + topology.magnitude_buses])
        self.row_source: Ints = self.column_source + 2 * self._buses

        self.neighbours: list[set[int]] = [{bus} for bus in range(self._buses)]
        for start, end in topology.ends.tolist():
            self.neighbours[start].add(end)
            self.neighbours[end].add(start)
        self.observable = [
            bus
            for bus in topology.angle_buses.tolist()
            if ABSENT not in currents[bus] and ABSENT not in grid.voltage[list(self.neighbours[bus])]
        ]
        self._place = {source: place for place, source in enumerate(self.column_source.tolist())}

    def places(self, buses: set[int] | list[int]) -> list[int]:
        """The Jacobian's columns, and so its rows, that belong to these buses."""
        sources = (source for bus in buses for source in (bus, self._buses + bus))
        return sorted(self._place[source] for source in sources if source in self._place)

    def between(self, phasors: Complexes) -> Floats:
        """One row for each pair of successive frames. A change that needs a missing sample is NaN."""
        padded = np.full((len(phasors), phasors.shape[1] + 1), np.nan, dtype=complex)  # ABSENT reads the last column
        padded[:, :-1] = phasors
        voltage = padded[:, self._voltage]
        voltage[voltage == 0] = np.nan
        power = voltage * np.add.reduceat(padded[:, self._currents], self._first_current, axis=1).conj()
        turn = voltage[1:] * voltage[:-1].conj()
        for slack in self._reference:
            common = turn[:, slack, None]
            turn *= np.where(np.isnan(common), 1, common.conj())
            # With no angle of its own to go by, the slack bus takes its neighbours' rows with it.
            power[:, list(self.neighbours[slack])] *= np.where(np.isnan(voltage[:, slack, None]), np.nan, 1)
        levels = np.concatenate([abs(voltage), power.real, power.imag], axis=1)
        return np.concatenate([np.angle(turn), levels[1:] - levels[:-1]], axis=1)


def _currents_to_sum(grid: MeteredGrid) -> list[list[int]]:
    """For each bus, its injection, or else the currents into its branches. Those leave out the bus's shunt."""
    at_bus: list[list[int]] = [[] for _ in range(grid.topology.buses)]
    for bus, column in zip(grid.topology.ends.ravel().tolist(), grid.current.ravel().tolist()):
        at_bus[bus].append(column)
    return [
        into_branches if into_branches and injection == ABSENT else [injection]
        for injection, into_branches in zip(grid.injection.tolist(), at_bus)
    ]
