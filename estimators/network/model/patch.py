"""A small part of the measurement model, in dense arrays.

What the data say about a branch comes from the channels near it. Fitting and testing patch by patch therefore loses
little, and costs time in proportion to the size of the grid.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.network.model.branch import derivatives, two_port
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import Layout, as_complex


@dataclass(frozen=True, eq=False)
class Linearised:
    """H and its derivatives. A change of the parameters changes H by sum_t currents[:, t] c_t voltages[t].

    The first five terms are those of the first branch, and so on, with c = `weight` @ the branch's change. One term
    for each bus shunt follows, with c the change of the shunt.
    """

    matrix: Complexes  # (rows, unknowns)
    currents: Complexes  # (rows, terms)
    voltages: Complexes  # (terms, unknowns)
    weight: Complexes  # (branches, 5 terms, 5 parameters)


class Patch:
    """Some rows of the model, with the unknowns and the parameters that they depend on."""

    def __init__(self, model: MeasurementModel, rows: Bools) -> None:
        self.rows: Ints = np.flatnonzero(rows)
        ports = model.ports[self.rows]
        used = np.unique(ports.indices)
        self.branches: Ints = np.unique(used[used < 2 * model.branches] // 2)
        self.shunts: Ints = used[used >= 2 * model.branches] - 2 * model.branches
        self.channels: Ints = self.rows[self.rows < model.channels]  # the first of the rows
        self.unknowns: Ints = np.unique(model.pattern[self.rows].indices)
        self.buses: Ints = self.unknowns[self.unknowns < model.buses]  # the first of the unknowns
        self.ends: Ints = np.searchsorted(self.unknowns, model.ends[self.branches])
        self.layout = Layout(len(self.branches), len(self.shunts), len(self.channels))
        self.parameters = model.layout.index(self.branches, self.shunts, self.channels)

        # The rows that a current into each branch end, or into each shunt, appears in.
        incidence = ports.toarray().astype(bool)
        self.end_rows: Bools = incidence[:, 2 * self.branches[:, None] + np.arange(2)]  # (rows, branches, 2)
        self.ports = np.nonzero(self.end_rows)  # the row, the branch and the end of each
        self.shunt_rows: Bools = incidence[:, 2 * model.branches + self.shunts]
        self.fixed = model.fixed[self.rows].toarray()[:, self.unknowns].astype(np.int8)
        self.shunt_columns = np.searchsorted(self.unknowns, self.shunts)

    def gain(self, value: Floats) -> Complexes:
        """G for each row, from the patch's own parameters."""
        gain = np.ones(len(self.rows), complex)
        gain[: len(self.channels)] = np.exp(as_complex(self.layout.gain(value)))
        return gain

    def matrix(self, value: Floats, closed: Bools, slip: float) -> Complexes:
        """H at the patch's own parameters. `closed` is for all the model's circuits."""
        ports, matrix = two_port(self.layout.branch(value), closed[self.branches], slip), self.fixed.astype(complex)
        row, which, end = self.ports
        np.add.at(matrix, (row[:, None], self.ends[which]), ports[which, end])
        matrix[:, self.shunt_columns] += self.shunt_rows * as_complex(self.layout.shunt(value))
        return matrix

    def linearised(self, value: Floats, closed: Bools, slip: float) -> Linearised:
        """At the same arguments as `matrix`."""
        branch = self.layout.branch(value)
        count, rows, unknowns = len(branch), len(self.rows), len(self.unknowns)
        slopes, each = derivatives(branch, closed[self.branches], slip), np.arange(count)
        shunts = np.arange(len(self.shunts))

        voltages = np.zeros((5 * count + len(shunts), unknowns), complex)
        currents = np.zeros((rows, len(voltages)), complex)
        row, which, end = self.ports
        currents[row[:, None], 5 * which[:, None] + np.arange(5)] = slopes.current[which, :, end]
        for side in (0, 1):
            voltages[5 * each[:, None] + np.arange(5), self.ends[:, side, None]] = slopes.voltage[:, :, side]
        voltages[5 * count + shunts, self.shunt_columns] = 1
        currents[:, 5 * count :] = self.shunt_rows
        return Linearised(self.matrix(value, closed, slip), currents, voltages, slopes.weight)


def rows_within(model: MeasurementModel, buses: Bools) -> Bools:
    """The rows at these buses that involve no other bus's voltage."""
    outside = np.concatenate([~buses, np.zeros(model.unknowns - model.buses, bool)])
    return np.asarray((model.pattern @ outside == 0) & np.append(buses, False)[model.row_bus])


def redundant(model: MeasurementModel, rows: Bools) -> Bools:
    """Those of the rows that others can contradict. A row that alone involves some unknown only determines it."""
    while True:
        critical = rows & (model.pattern @ (model.pattern.T @ rows == 1) > 0)
        if not critical.any():
            return rows
        rows = rows & ~critical
