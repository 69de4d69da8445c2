"""Ohm's law as far as the instruments can check it: E(p) @ z = 0 for every frame z."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse
from estimators.grid.topology import Topology
from estimators.metering import ABSENT, MeteredGrid
from estimators.network.linear import with_data


class Term(IntEnum):
    """A tap needs no term of its own: it equals a changed series admittance and a shunt at each end."""

    SERIES = 0
    END_SHUNT = 1  # at a branch end whose current is metered
    BUS_SHUNT = 2  # with the end shunts of the bus's other branches, which no reading separates from it
    SKEW = 3  # how much a phase shifter's series admittance differs when seen from its to end


@dataclass(frozen=True, eq=False)
class Coverage:
    """Which equations the instruments give."""

    spanned: Bools  # branches with a voltage at both ends
    own_equation: Bools  # (branches, 2): ends whose current is checked by itself
    balanced: Bools  # buses whose current balance is checked
    learnable: Bools  # branches that stand in some equation
    observable: Bools  # buses whose rows of the Jacobian can be determined


def coverage(ends: Ints, has_voltage: Bools, has_injection: Bools, has_current: Bools) -> Coverage:
    spanned = has_voltage[ends[:, 0]] & has_voltage[ends[:, 1]]
    own_equation = has_current & spanned[:, None]
    balanced = has_voltage & has_injection
    balanced[ends[~spanned[:, None] & ~has_current]] = False
    learnable = spanned & (own_equation | balanced[ends]).any(axis=1)
    observable = has_voltage.copy()
    observable[ends[~learnable]] = False
    return Coverage(spanned, own_equation, balanced, learnable, observable)


def grid_coverage(grid: MeteredGrid) -> Coverage:
    has_injection = (grid.injection != ABSENT) | grid.zero_injection
    return coverage(grid.topology.ends, grid.voltage != ABSENT, has_injection, grid.current != ABSENT)


def incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """Ones at the given places, leaving out those with an ABSENT index."""
    kept = (rows != ABSENT) & (columns != ABSENT)
    return csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=shape)


def sum_at_buses(topology: Topology, at_ends: Floats) -> Floats:
    return np.bincount(topology.ends.ravel(), at_ends.ravel(), topology.buses).astype(float)


def _number(present: Bools, first: int) -> Ints:
    return np.where(present, first + np.cumsum(present).reshape(present.shape) - 1, ABSENT)


class Equations:
    """E(p) = currents - into @ diag(p) @ across.T.

    Each parameter p[j] multiplies one voltage or voltage drop (`across`) and drives the product `into` the
    equations at one or two branch ends. `shifters` lists the branches that have a skew, which come last in p.
    """

    def __init__(self, grid: MeteredGrid, shifters: Ints) -> None:
        self.grid, self.shifters = grid, shifters
        self.coverage = grid_coverage(grid)
        self.channels = len(grid.channels)
        self.voltages = np.unique(grid.voltage[grid.voltage != ABSENT])
        self.is_voltage = np.isin(np.arange(self.channels), self.voltages)
        self._number_equations()
        self._number_parameters()

    def _number_equations(self) -> None:
        grid, covered, ends = self.grid, self.coverage, self.grid.topology.ends
        balance = _number(covered.balanced, 0)
        own = _number(covered.own_equation, int(covered.balanced.sum())).ravel()
        self.count = int(covered.balanced.sum() + covered.own_equation.sum())
        spanned = np.repeat(covered.spanned, 2)
        at_end, every_end = balance[ends.ravel()], np.arange(ends.size)
        by_end, by_channel = (self.count, ends.size), (self.count, self.channels)

        self.bus_rows = incidence(balance, np.arange(len(balance)), (self.count, len(balance)))
        # Column 2k + e: the equations that a current into end e of branch k appears in.
        self.end_rows = incidence(own, every_end, by_end) + incidence(
            np.where(spanned, at_end, ABSENT), every_end, by_end
        )
        # A metered branch to a bus with no PMU is taken out of the injection.
        self.currents = (
            incidence(balance, grid.injection, by_channel)
            + incidence(own, grid.current.ravel(), by_channel)
            - incidence(np.where(spanned, ABSENT, at_end), grid.current.ravel(), by_channel)
        )

    def _number_parameters(self) -> None:
        covered, topology = self.coverage, self.grid.topology
        lines, buses = np.flatnonzero(covered.learnable), np.flatnonzero(covered.balanced)
        metered_ends, shifted_ends = np.flatnonzero(covered.own_equation), 2 * self.shifters + 1
        counts = [len(lines), len(metered_ends), len(buses), len(self.shifters)]
        self.term = np.repeat(list(Term), counts)
        self.size = len(self.term)
        self.is_series = self.term == Term.SERIES
        self.series_of = _number(covered.learnable, 0)
        self.end_shunt_of = _number(covered.own_equation, counts[0])
        self.bus_shunt_of = _number(covered.balanced, sum(counts[:2]))
        self.skew_of = np.full(topology.branches, ABSENT)
        self.skew_of[self.shifters] = np.arange(sum(counts[:3]), self.size)

        near_end = np.concatenate([2 * lines, metered_ends, np.full(len(buses), ABSENT), shifted_ends])
        far_end = np.where(self.is_series | (self.term == Term.SKEW), near_end ^ 1, ABSENT)
        bus_of_end = np.append(topology.ends.ravel(), ABSENT)
        self.branch = near_end // 2
        self.near, self.far = bus_of_end[near_end], bus_of_end[far_end]
        self.near[self.term == Term.BUS_SHUNT] = buses

        each, by_end = np.arange(self.size), (topology.ends.size, self.size)
        ends = incidence(near_end, each, by_end) - incidence(np.where(self.is_series, far_end, ABSENT), each, by_end)
        shunts = incidence(self.bus_shunt_of, np.arange(topology.buses), (self.size, topology.buses)).T
        self._into = csr_array(self.end_rows @ ends + self.bus_rows @ shunts)
        channel_of_bus, by_channel = np.append(self.grid.voltage, ABSENT), (self.channels, self.size)
        self.across = incidence(channel_of_bus[self.near], each, by_channel) - incidence(
            channel_of_bus[self.far], each, by_channel
        )

    @cached_property
    def channel_bus(self) -> Ints:
        """The bus at which each channel is measured."""
        grid, bus = self.grid, np.full(self.channels + 1, ABSENT)
        bus[grid.current] = grid.topology.ends
        bus[grid.injection] = bus[grid.voltage] = np.arange(grid.topology.buses)
        return bus[:-1]

    @property
    def paths(self) -> Sparse:
        """The ways into the equations that no channel has: through each branch, and at buses with no injection."""
        unmetered = self.bus_shunt_of[self.coverage.balanced & (self.grid.injection == ABSENT)]
        return csr_array(self._into[:, np.concatenate([np.flatnonzero(self.is_series), unmetered])])

    def at_buses(self, buses: Bools) -> Bools:
        """The equations for the currents at these buses."""
        touched: Bools = self.bus_rows @ buses + self.end_rows @ buses[self.grid.topology.ends].ravel() > 0
        return touched

    def active(self, closed: Bools) -> Bools:
        """The parameters that carry current while these branches are closed."""
        return np.asarray(np.append(closed, True)[self.branch])

    def wiring(self, closed: Bools) -> "Wiring":
        return Wiring(self, csr_array(self._into.multiply(self.active(closed))))


class Wiring:
    """The equations for one set of closed branches, with all that does not depend on the parameters worked out."""

    def __init__(self, equations: Equations, into: Sparse) -> None:
        into.eliminate_zeros()
        self.into, self.out_of, self.voltages = into, csr_array(into.T), equations.voltages
        self.drops = csr_array(equations.across[equations.voltages].T)

        self._pattern = csr_array(abs(equations.currents) + abs(into) @ abs(equations.across).T)
        self._pattern.sort_indices()
        rows, columns = self._pattern.nonzero()
        self._fixed = equations.currents[rows, columns]
        self._by_parameter = csr_array(into[rows].multiply(equations.across[columns]))

    def matrix(self, parameters: Complexes) -> Sparse:
        return with_data(self._pattern, self._fixed - self._by_parameter @ parameters)
