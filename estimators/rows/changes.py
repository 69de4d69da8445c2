"""What the papers regress: the frame-to-frame changes of each bus's angle, magnitude, P and Q."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.grid.power_flow import islands
from estimators.grid.topology import BusType, Topology
from estimators.metering import ABSENT, MeteredGrid

LEAST_CHANGE = 1e-7  # per unit; a quantity that moves less between frames only shows its rounding
LEAST_POWER = 0.02  # per unit; a smaller one is measured no more finely


class Changes:
    """The frame-to-frame changes that the papers regress.

    Turns phasors into four blocks of columns, each with one for every bus: angle, magnitude, P and Q.

    Angles are taken against the slack bus. Where it is not in the grid, or its sample is missing, they are left as
    measured: a common rotation changes no power, so the rows that do not touch the slack bus are still right.
    """

    def __init__(self, grid: MeteredGrid) -> None:
        topology = grid.topology
        self._buses = topology.buses
        self._voltage = grid.voltage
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
        self._references = [
            (slack, island, np.array(sorted(self.neighbours[slack])))
            for slack, island in _islands_by_slack(topology).items()
        ]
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

    def held_near(self, buses: list[int]) -> list[int]:
        """The magnitudes in these buses' equations that the Jacobian takes as fixed, each bus's own first."""
        near = dict.fromkeys(other for bus in buses for other in (bus, *sorted(self.neighbours[bus])))
        return [self._buses + bus for bus in near if self._buses + bus not in self._place]

    def between(self, phasors: Complexes) -> Floats:
        """One row for each pair of successive frames. A change that needs a missing sample is NaN."""
        voltage, power = self._voltage_and_power(phasors)
        turn = voltage[1:] * voltage[:-1].conj()
        flow = power[1:] - power[:-1]
        for slack, island, neighbours in self._references:
            common = turn[:, slack, None].conj()
            if (unseen := np.isnan(common[:, 0])).any():
                common[unseen] = 1
                flow[np.ix_(unseen, neighbours)] *= np.nan  # their rows have no column for the slack bus's angle
            np.multiply(turn, common, out=turn, where=island)
        size = abs(voltage)
        return np.concatenate([np.arctan2(turn.imag, turn.real), size[1:] - size[:-1], flow.real, flow.imag], axis=1)

    def variances(self, phasors: Complexes) -> Floats:
        """Of each change, up to one factor, if every phasor has the same relative noise."""
        voltage, power = self._voltage_and_power(phasors)
        of_power = 2 * np.maximum(abs(power), LEAST_POWER) ** 2
        levels = np.concatenate([np.ones(voltage.shape), abs(voltage) ** 2, of_power, of_power], axis=1)
        variances: Floats = levels[1:] + levels[:-1]
        return variances

    def _voltage_and_power(self, phasors: Complexes) -> tuple[Complexes, Complexes]:
        padded = np.full((len(phasors), phasors.shape[1] + 1), np.nan, dtype=complex)  # ABSENT reads the last column
        padded[:, :-1] = phasors
        voltage = padded.take(self._voltage, axis=1)
        voltage[voltage == 0] = np.nan
        current = np.add.reduceat(padded.take(self._currents, axis=1), self._first_current, axis=1)
        return voltage, voltage * current.conj()


def _islands_by_slack(topology: Topology) -> dict[int, Bools]:
    """The buses whose angles are taken against each slack bus. With no branches listed, all are one island."""
    island = islands(topology, np.ones(topology.branches, dtype=bool)) * (topology.branches > 0)
    slacks = np.flatnonzero(topology.bus_types == BusType.SLACK)
    first = slacks[np.unique(island[slacks], return_index=True)[1]]
    return {slack: island == island[slack] for slack in first.tolist()}


def _currents_to_sum(grid: MeteredGrid) -> list[list[int]]:
    """For each bus, its injection, or else the currents into its branches. Those leave out the bus's shunt."""
    at_bus: list[list[int]] = [[] for _ in range(grid.topology.buses)]
    for bus, column in zip(grid.topology.ends.ravel().tolist(), grid.current.ravel().tolist()):
        at_bus[bus].append(column)
    return [
        into_branches if into_branches and injection == ABSENT else [injection]
        for injection, into_branches in zip(grid.injection.tolist(), at_bus)
    ]
