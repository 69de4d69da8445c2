"""The rows of H for a whole site."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from estimators.arrays import Bools, Complexes, Ints, Sparse, both_ends, either_end
from estimators.grid.bridges import Bridges
from estimators.metering import ABSENT, MeteredGrid
from estimators.network.model.branch import two_port
from estimators.network.model.cache import Cache
from estimators.network.model.parameters import Estimate, Layout

RIM = 2  # the ring of an area's buses that have branches outside it


class MeasurementModel:
    """H = fixed + ports @ Y_ports, where Y_ports @ v is the current into each branch end and each bus shunt.

    Rows: one for each channel, and then one for each bus, which is the current into its branches and its shunt. A
    bus's row reads zero where `reads_zero` says so. Otherwise it is no measurement, but gives the inferred injection.
    Columns: each bus's voltage, and then the current of each tie, and of each of a bus's several injections.

    A circuit is a branch or, after those, a tie. Its state is a row of `closed`, (circuits, 2), with a column for each
    end. A tie's far end is always closed.
    """

    def __init__(self, grid: MeteredGrid) -> None:
        self.grid, topology = grid, grid.topology
        self.buses, self.branches, self.channels = topology.buses, topology.branches, len(grid.channels)
        self.rows = self.channels + self.buses
        self.layout = Layout(self.branches, self.buses, self.channels)
        self.ends: Ints = topology.ends
        self.ring: Ints = np.zeros(self.buses, int) if grid.ring is None else grid.ring
        self._islands, self._bridges = Cache[Ints](), Cache[Bools]()
        self._list_circuits()
        self._list_channels()
        self._list_entries()

    def _list_circuits(self) -> None:
        """Each array is (circuits, 2), with ABSENT where there is nothing."""
        grid = self.grid

        def with_ties(of_branches: Ints | None, key: str) -> Ints:
            of_ties = np.array([(getattr(tie, key), ABSENT) for tie in grid.ties], int).reshape(-1, 2)
            return np.vstack([np.full((self.branches, 2), ABSENT) if of_branches is None else of_branches, of_ties])

        self.end_bus, self.end_current = with_ties(self.ends, "bus"), with_ties(grid.current, "current")
        self.end_voltage, self.end_breaker = (
            with_ties(grid.line_voltage, "voltage"),
            with_ties(grid.end_breaker, "breaker"),
        )
        self.circuits = len(self.end_bus)
        self.circuit_ids = (*grid.topology.branch_ids, *(tie.id for tie in grid.ties))

    def _list_channels(self) -> None:
        grid = self.grid
        self.row_bus: Ints = np.concatenate([np.full(self.channels, ABSENT), np.arange(self.buses)])
        self.row_end: Ints = np.full(self.rows, ABSENT)  # into the flattened `closed`
        self.is_voltage: Bools = np.zeros(self.rows, bool)
        for columns, is_voltage in ((self.end_current.ravel(), False), (self.end_voltage.ravel(), True)):
            ends = np.flatnonzero(columns != ABSENT)
            self.row_bus[columns[ends]], self.row_end[columns[ends]] = self.end_bus.ravel()[ends], ends
            self.is_voltage[columns[ends]] = is_voltage
        for bus, column in (*_listed(grid.voltage), *grid.further_voltages):
            self.row_bus[column], self.is_voltage[column] = bus, True
        self._injections = [*_listed(grid.injection), *grid.further_injections]
        for bus, column in self._injections:
            self.row_bus[column] = bus
        self.channel_bus: Ints = self.row_bus[: self.channels]
        self.is_channel: Bools = (np.arange(self.rows) < self.channels) & (self.row_bus != ABSENT)
        self.is_current: Bools = self.is_channel & ~self.is_voltage

    def _list_entries(self) -> None:
        grid, voltages = self.grid, np.flatnonzero(self.is_voltage)
        fixed = [(row, bus, 1) for row, bus in zip(voltages.tolist(), self.row_bus[voltages].tolist())]
        parts = defaultdict(list)
        for bus, column in self._injections:
            parts[bus].append((column, 1))
        balanced = grid.zero_injection | np.isin(np.arange(self.buses), list(parts))
        for tie in grid.ties:
            if balanced[tie.bus]:
                parts[tie.bus].append((tie.current, -1))
            else:
                parts[ABSENT].append((tie.current, 0))

        self.reads_zero: Bools = np.concatenate([np.zeros(self.channels, bool), balanced])
        self.balance_row: Ints = np.where(balanced, self.channels + np.arange(self.buses), ABSENT)
        self.unknowns, part_channels = self.buses, list[int]()
        for bus, currents in parts.items():
            if len(currents) == 1 and currents[0][1] == 1:
                self.balance_row[bus], self.reads_zero[self.channels + bus] = currents[0][0], False
                continue
            for column, sign in currents:
                fixed += [(column, self.unknowns, 1)] + [(self.channels + bus, self.unknowns, -sign)] * abs(sign)
                self.unknowns += 1
                part_channels.append(column)
        row, column, value = np.array(fixed, int).reshape(-1, 3).T
        self.part_channels = np.array(part_channels, int)
        self.fixed: Sparse = csr_array((value.astype(float), (row, column)), shape=(self.rows, self.unknowns))
        self._parts = self.fixed[self.channels :, self.buses :]

        port_bus = np.concatenate([self.ends.ravel(), np.arange(self.buses)])
        injection = np.where(self.balance_row < self.channels, self.balance_row, ABSENT)
        own_channel = np.concatenate([grid.current.ravel(), np.full(self.buses, ABSENT)])
        row = np.concatenate([self.channels + port_bus, injection[port_bus], own_channel])
        port = np.tile(np.arange(len(port_bus)), 3)[row != ABSENT]
        self.ports: Sparse = csr_array((np.ones(len(port)), (row[row != ABSENT], port)), (self.rows, len(port_bus)))

    def port_admittance(self, estimate: Estimate, closed: Bools, slip: float = 0.0) -> Sparse:
        """Y_ports: (2 branches + buses, unknowns)."""
        ports = two_port(estimate.branch, closed[: self.branches], slip)
        values = np.concatenate([ports.ravel(), estimate.shunt])
        columns = np.concatenate([self.ends[:, [0, 1, 0, 1]].ravel(), np.arange(self.buses)])
        starts = np.concatenate([np.arange(0, 4 * self.branches, 2), 4 * self.branches + np.arange(self.buses + 1)])
        return csr_array((values, columns, starts), shape=(len(starts) - 1, self.unknowns))

    def matrix(self, estimate: Estimate, closed: Bools) -> Sparse:
        """H: (rows, unknowns)."""
        return csr_array(self.fixed + self.ports @ self.port_admittance(estimate, closed))

    def energised(self, closed: Bools) -> Bools:
        """The rows that hold in this state: not a line-side voltage behind an open breaker, nor a current into it."""
        return np.asarray(np.append(closed.ravel(), True)[self.row_end])

    def parted(self, closed: Bools) -> Bools:
        """The voltage channels that an open breaker parts from their bus."""
        return np.asarray((self.is_voltage & ~self.energised(closed))[: self.channels])

    def usable(self, frame: Complexes, closed: Bools) -> Bools:
        """The rows that are measurements in a frame of channels, in which a missing sample is NaN."""
        present = np.concatenate([~np.isnan(frame), np.zeros(self.buses, bool)]) & self.is_channel
        return np.asarray((present & self.energised(closed)) | self.reads_zero)

    def readings(self, frames: Complexes) -> Complexes:
        """From (..., channels) to (..., rows), with zero for what is missing."""
        rows = np.zeros((*frames.shape[:-1], self.rows), complex)
        rows[..., : self.channels] = frames
        if np.isnan(frames.sum()):
            rows[np.isnan(rows)] = 0
        return rows

    def islands(self, in_service: Bools) -> Ints:
        """A number for each bus, shared by those that the given branches join."""

        def find() -> Ints:
            start, end = self.ends[in_service[: self.branches]].T
            graph = csr_array((np.ones(len(start)), (start, end)), shape=(self.buses, self.buses))
            return np.asarray(connected_components(graph, directed=False)[1])

        return self._islands.get(in_service[: self.branches].tobytes(), find)

    def bridges(self, in_service: Bools) -> Bools:
        """The branches whose opening would split an island. The rest of the grid joins the buses of an area's rim."""

        def find() -> Bools:
            rim, topology = np.flatnonzero(self.ring == RIM), self.grid.topology
            ends = np.vstack([self.ends, np.column_stack([rim, np.roll(rim, 1)])[: len(rim) * (len(rim) > 1)]])
            joined = replace(topology, ends=ends, branch_ids=tuple(map(str, range(len(ends)))))
            closed = np.append(in_service[: self.branches], np.ones(len(ends) - self.branches, bool))
            return Bridges(joined, closed).splits[: self.branches]

        return self._bridges.get(in_service[: self.branches].tobytes(), find)

    def rows_through(self, branches: Bools) -> Bools:
        """The rows in which the current of any of the given branches has a part."""
        return np.asarray(self.ports[:, : 2 * self.branches] @ np.repeat(branches, 2) > 0)

    def at_buses(self, branches: Bools) -> Bools:
        """The buses at which any of the given branches ends."""
        return np.bincount(self.ends[branches[: self.branches]].ravel(), minlength=self.buses) > 0

    def with_neighbours(self, buses: Bools) -> Bools:
        return buses | self.at_buses(either_end(buses[self.ends]))

    def has_voltage(self, rows: Bools) -> Bools:
        """The buses whose voltage one of the given rows reads."""
        return np.bincount(self.row_bus[rows & self.is_voltage], minlength=self.buses) > 0

    def has_current(self, rows: Bools) -> Bools:
        """(circuits, 2): the ends whose current one of the given rows reads."""
        return np.asarray(np.append(rows, False)[self.end_current])

    def has_balance(self, rows: Bools) -> Bools:
        """The buses whose current balance the given rows measure."""
        incomplete = abs(self._parts) @ ~rows[self.part_channels] if self._parts.nnz else 0
        return np.asarray(np.append(rows, False)[self.balance_row] & (incomplete == 0))

    def sum_of_parts(self, readings: Complexes) -> Complexes:
        """For each bus whose balance has several channels, the current that they put into its branches."""
        return np.asarray(-(self._parts @ readings[self.part_channels]))

    def hidden(self, rows: Bools) -> Bools:
        """The branches with no current among the given rows, and not a voltage and a balance at each end either.

        A balance tests nothing while it has a neighbour's unknown voltage in it, so one of the two must have none.
        """
        has_voltage = self.has_voltage(rows)
        seen = both_ends((self.has_balance(rows) & has_voltage)[self.ends])
        seen &= ~both_ends(self.with_neighbours(~has_voltage)[self.ends])
        return np.asarray(
            ~either_end(self.has_current(rows)[: self.branches]) & ~seen & both_ends(self.ring[self.ends] < RIM)
        )

    def chained(self, closed: Bools) -> Bools:
        """The metered branches that are in series with an unmetered one, through a bus with no injection and no PMU.

        Their current goes when either of the two opens.
        """
        in_service, metered = both_ends(closed[: self.branches]), either_end(self.grid.current != ABSENT)
        with_meter, without = (
            np.bincount(self.ends[in_service & kind].ravel(), minlength=self.buses) for kind in (metered, ~metered)
        )
        junction = self.grid.zero_injection & ~self.has_voltage(self.is_channel) & (with_meter == 1) & (without == 1)
        return np.asarray(in_service & metered & either_end(junction[self.ends]))

    @cached_property
    def corridor(self) -> Ints:
        """For each branch, the first of the parallel circuits that no current channel tells from it."""
        metered = either_end(self.grid.current != ABSENT)
        low, high = np.sort(self.ends, axis=1).T
        key = np.where(metered, -1 - np.arange(self.branches), low * self.buses + high)
        _, first, number = np.unique(key, return_index=True, return_inverse=True)
        return first[number]

    @cached_property
    def pattern(self) -> Sparse:
        """Ones where H has an entry with every branch closed."""
        every = np.concatenate([self.ends[:, [0, 1, 0, 1]].ravel(), np.arange(self.buses)])
        port = np.concatenate([np.arange(4 * self.branches) // 2, 2 * self.branches + np.arange(self.buses)])
        ports = csr_array((np.ones(len(port)), (port, every)), shape=(self.ports.shape[1], self.unknowns))
        return csr_array((abs(self.fixed) + self.ports @ ports > 0).astype(float))


def _listed(columns: Ints) -> list[tuple[int, int]]:
    return [(bus, column) for bus, column in enumerate(columns.tolist()) if column != ABSENT]
