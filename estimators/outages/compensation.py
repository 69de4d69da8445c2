"""The AC power flows of many single outages on one factorisation, by the compensation method.

Opening a branch takes its 4 by 4 block D from the present Jacobian J, at the rows and columns that E picks. With
Z = J^-1 E, the matrix inversion lemma gives

    (J - E D E')^-1 f = y + Z (I - D E' Z)^-1 D E' y,    where y = J^-1 f.

Each outage iterates on its exact AC mismatch f with that fixed matrix, so what converges is the AC solution.
See Alsac, Stott and Tinney, IEEE Transactions on Power Apparatus and Systems 102 (1983).
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.outages.linear import Linearised
from estimators.outages.opening import pickup
from estimators.outages.point import OperatingPoint

TOLERANCE = 1e-4  # the largest mismatch of a solution, per unit: 0.01 MW on 100 MVA
MOST_STEPS = 25
LONGEST_STEP = 1.0  # in radians or per unit; past it the present Jacobian is no guide


@dataclass(frozen=True, eq=False)
class _Outages:
    """The outages that are still being solved, one on each row."""

    number: Ints  # its place among those that were asked for
    branch: Ints
    counts: Bools  # (n, size): the equations of the buses that are not cut off
    power: Complexes  # (n, buses): the injections to solve for
    response: Floats  # (n, 4, size + 1): Z'
    gain: Floats  # (n, 4, 4): (I - D E' Z)^-1 D

    def __getitem__(self, kept: Bools) -> "_Outages":
        return _Outages(*(array[kept] for array in vars(self).values()))


def solve_outages(point: OperatingPoint, linear: Linearised, branches: Ints, cut_off: Bools) -> Complexes:
    """(outages, buses): the voltages after each, or NaN where the iteration does not settle.

    `cut_off`, of that shape, marks the buses that each would cut off. No slack bus may be among them.
    """
    pending, present = _compensated(point, linear, branches, cut_off), point.case.voltage
    solved = np.full(cut_off.shape, np.nan, complex)
    voltage, scale = np.tile(present, (len(branches), 1)), 1 / np.where(present != 0, abs(present), 1)
    # The first step is for the branch's own power alone, at its two ends, for which Z already has the answer.
    lost = -point.flow[branches] * ~np.take_along_axis(cut_off, point.case.topology.ends[branches], axis=1)
    step = (np.hstack([lost.real, lost.imag])[:, None] @ pending.response)[:, 0]
    with np.errstate(all="ignore"):  # an outage with no solution runs away
        for _ in range(MOST_STEPS):
            at_ends = np.take_along_axis(step, linear.end_places[pending.branch], axis=1)
            step += ((pending.gain @ at_ends[:, :, None]).mT @ pending.response)[:, 0]
            angle, magnitude = (step.take(places, axis=1) for places in linear.place)
            voltage *= _move(-angle, -magnitude * scale)
            mismatch = _mismatch(point, linear, pending, voltage)
            largest = abs(mismatch).max(axis=1)
            settled, going = largest < TOLERANCE, (largest >= TOLERANCE) & (abs(step).max(axis=1) < LONGEST_STEP)
            solved[pending.number[settled]] = voltage[settled]
            if not going.any():
                break
            if not going.all():
                pending, voltage, mismatch = pending[going], voltage[going], mismatch[going]
            step = _solve(linear, mismatch)
    return np.where(cut_off, 0, solved)


def _move(angle: Floats, growth: Floats) -> Complexes:
    """(1 + growth) (2 + j angle) / (2 - j angle). Like exp(j angle) the fraction only turns, and it costs far less."""
    square = angle * angle
    size = (1 + growth) / (4 + square)
    factor = np.empty(angle.shape, complex)
    factor.real, factor.imag = size * (4 - square), 4 * size * angle
    return factor


def _compensated(point: OperatingPoint, linear: Linearised, branches: Ints, cut_off: Bools) -> _Outages:
    places, rows = linear.end_places[branches], np.arange(len(branches))
    distinct, which = np.unique(places, return_inverse=True)
    response = _solve(linear, (distinct[:, None] == np.arange(linear.size)).astype(float))[which.reshape(-1, 4)]
    # At an end that is cut off the branch stays in the matrix, which would otherwise be singular. That end's part of
    # the grid then follows the rest and has no effect on it.
    slopes = linear.slopes[branches] * ~cut_off[rows[:, None], linear.case.topology.ends[branches]][:, :, None]
    block = np.concatenate([slopes.real, slopes.imag], axis=1)
    at_ends = np.take_along_axis(response, places[:, None, :], axis=2).mT
    gain = np.linalg.pinv(np.eye(4) - block @ at_ends) @ block
    power = np.array([point.power + pickup(point, buses) if buses.any() else point.power for buses in cut_off])
    return _Outages(rows, branches, ~cut_off[:, linear.equations.row_buses], power, response, gain)


def _solve(linear: Linearised, right: Floats) -> Floats:
    """(n, size + 1): J^-1 of each row, and a zero for what is held."""
    solution = np.zeros((len(right), linear.size + 1))
    solution[:, :-1] = linear.factors.solve(right.T).T
    return solution


def _mismatch(point: OperatingPoint, linear: Linearised, outages: _Outages, voltage: Complexes) -> Floats:
    rows, ends = np.arange(len(voltage))[:, None], point.case.topology.ends[outages.branch]
    error = voltage * (linear.admittance @ voltage.T).T.conj() - outages.power
    at_ends = voltage[rows, ends]
    through = at_ends * np.einsum("kij,kj->ki", linear.ports[outages.branch], at_ends).conj()
    error[rows, ends] -= through + point.offset[outages.branch]
    equations = linear.equations
    parts = error.real.take(equations.angle_buses, axis=1), error.imag.take(equations.magnitude_buses, axis=1)
    return np.asarray(np.concatenate(parts, axis=1) * outages.counts)
