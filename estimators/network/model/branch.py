"""A branch as a two-port, and its derivatives.

A branch is a pi section behind an ideal transformer of ratio a at its from end (Zimmerman and Murillo-Sanchez,
MATPOWER User's Manual, section 3.2). With u = V_from / a and the drop d = u - V_to,

    I_from = (y d + j b/2 u) / conj(a),        I_to = -y d + j b/2 V_to.

Its five real parameters are below. The first is ln(|y| / |a|) and not ln |y|, since that is what the Jacobian's
off-diagonal entries need, and injections determine it even where they cannot determine the tap.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, both_ends
from estimators.grid.admittance import Parameters

MAGNITUDE, ANGLE, CHARGING, TAP, SHIFT = range(5)  # ln(|y| / |a|), arg y, b, ln |a|, arg a
PER_BRANCH = 5
SERIES = slice(MAGNITUDE, ANGLE + 1)


def series_admittance(branch: Floats, slip: float = 0.0) -> Complexes:
    """y of each of (branches, 5) at the frequency (1 + slip) times nominal, to which x is proportional."""
    impedance = np.exp(-branch[:, MAGNITUDE] - branch[:, TAP] - 1j * branch[:, ANGLE])
    return np.asarray(1 / (impedance + 1j * slip * impedance.imag))


def ratio(branch: Floats) -> Complexes:
    return np.asarray(np.exp(branch[:, TAP] + 1j * branch[:, SHIFT]))


def from_records(records: Parameters) -> Floats:
    """(branches, 5), with NaN for a branch that has no record."""
    with np.errstate(divide="ignore", invalid="ignore"):
        transfer, tap = np.log(abs(records.series / records.ratio)), np.log(abs(records.ratio))
    branch = np.column_stack([transfer, np.angle(records.series), records.charging, tap, np.angle(records.ratio)])
    return np.where(np.isfinite(branch).all(axis=1, keepdims=True), branch, np.nan)


def two_port(branch: Floats, closed: Bools, slip: float = 0.0) -> Complexes:
    """(branches, 2, 2): the currents into the two ends from the voltages of their buses.

    `closed` is (branches, 2). A branch that is open at one end is a shunt at the other, by Kron reduction.
    """
    y, a = series_admittance(branch, slip), ratio(branch)
    half_charging = 0.5j * branch[:, CHARGING] * (1 + slip)
    own, through = y + half_charging, both_ends(closed)
    at_end = np.where(through, own, half_charging * (1 + y / own)) * closed.T
    ports = np.empty((len(branch), 2, 2), complex)
    ports[:, 0, 0], ports[:, 1, 1] = at_end[0] / abs(a) ** 2, at_end[1]
    ports[:, 0, 1], ports[:, 1, 0] = -y * through / a.conj(), -y * through / a
    return ports


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The derivatives of the two-ports, each as a weighted sum of five terms of rank one.

    Parameter k of a branch changes its end currents by sum_t weight[t, k] * current[t] * (voltage[t] @ V). The terms
    are taken through and across the branch, not end by end, so that a stiff branch loses no digits to cancellation.
    """

    current: Complexes  # (branches, 5 terms, 2 ends)
    voltage: Complexes  # (branches, 5 terms, 2 ends)
    weight: Complexes  # (branches, 5 terms, 5 parameters)


def derivatives(branch: Floats, closed: Bools, slip: float = 0.0) -> Derivatives:
    """Exact for a closed branch. One that is open at one end is taken to depend on its charging alone."""
    y, a, count = series_admittance(branch, slip), ratio(branch), len(branch)
    at_from, at_to = np.column_stack([1 / a, np.zeros(count)]), np.broadcast_to([0, 1], (count, 2))
    across = at_from - at_to
    voltage = np.stack([across, at_from, at_to, at_from, across], axis=1)
    current = np.stack([across, at_from, at_to, across, at_from], axis=1).conj()

    through = both_ends(closed)
    by_impedance = -(y**2) * through
    impedance = 1 / series_admittance(branch)

    def by_log_admittance(change: complex) -> Complexes:
        moved = -change * impedance
        return np.asarray(by_impedance * (moved + 1j * slip * moved.imag))

    weight = np.zeros((count, 5, PER_BRANCH), complex)
    weight[:, 0, MAGNITUDE] = weight[:, 0, TAP] = by_log_admittance(1)
    weight[:, 0, ANGLE] = by_log_admittance(1j)
    weight[:, 1:3, CHARGING] = 1j * (1 + slip) * closed * np.where(through, 0.5, 1)[:, None]
    weight[:, 1, TAP] = -1j * (1 + slip) * branch[:, CHARGING] * through
    weight[:, 3, TAP] = weight[:, 4, TAP] = -y * through
    weight[:, 3, SHIFT], weight[:, 4, SHIFT] = -1j * y * through, 1j * y * through
    return Derivatives(current, voltage, weight)


def end_entries(branch: Floats, closed: Bools, slip: float = 0.0) -> Complexes:
    """(2, branches, 2 ends, 6): the p and the q of each end's current, I = p d + q V_end.

    The last axis has their derivatives by the five parameters, which are those of `derivatives`, and then their values.
    """
    y, a, through = series_admittance(branch, slip), ratio(branch), both_ends(closed)
    half_charging, flowing = 0.5j * (1 + slip) * branch[:, CHARGING], y * through
    moved = np.exp(-branch[:, MAGNITUDE] - branch[:, TAP] - 1j * branch[:, ANGLE])[:, None] * [1, 1j]
    entries = np.zeros((2, len(branch), 2, PER_BRANCH + 1), complex)
    p, q = entries
    p[:, 0, SERIES] = (y * flowing)[:, None] * (moved + 1j * slip * moved.imag)
    p[:, 0, TAP], p[:, 0, -1] = p[:, 0, MAGNITUDE] - flowing, flowing
    p[:, 1] = -p[:, 0]
    p[:, 0, SHIFT] = p[:, 1, SHIFT] = q[:, 1, SHIFT] = 1j * flowing
    q[:, 0, SHIFT], q[:, 0, TAP], q[:, 1, TAP] = -1j * flowing, -flowing - 2 * half_charging * through, flowing
    q[:, :, CHARGING] = np.where(through, 0.5j * (1 + slip), 1j * (1 + slip))[:, None] * closed
    q[:, :, -1] = (half_charging * (1 + ~through * y / (y + half_charging)))[:, None] * closed
    p[:, 0] /= a.conj()[:, None]
    q[:, 0] /= abs(a[:, None]) ** 2
    return entries
