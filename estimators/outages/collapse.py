"""How much more load the grid could carry, by a continuation power flow.

All net loads grow alike at their present power factor, and each island's net generators share its part in proportion
to their output. With d that direction, the states x that solve S(x) = S0 + t d form a curve, which turns back at the
largest t. It is followed by steps along its tangent, each corrected in the plane across the tangent.
See Ajjarapu and Christy, IEEE Transactions on Power Systems 7 (1992).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_array, csc_array

from estimators.arrays import Complexes, Floats
from estimators.errors import EstimationError
from estimators.grid.admittance import admittance_matrix
from estimators.grid.jacobian import jacobian_matrix
from estimators.outages.linear import factorised
from estimators.outages.point import OperatingPoint, Reliance, end_powers, equations_of

LONGEST_STEP = 0.4  # of any one angle in radians, or magnitude in per unit
MOST_STEPS, CORRECTIONS = 80, 12
PRECISION = 1e-4  # of the margin, as a share of itself or of the present load
SETTLED = 1e-7  # a correction smaller than this ends the iteration
WEAKEST = 5  # how many buses are named


@dataclass(frozen=True)
class Margin:
    """The distance to the nose of the curve. Generators' limits are not enforced, so it is an upper bound."""

    load: float  # the present net load, per unit
    margin: float  # how much more
    buses: tuple[int, ...]  # those whose voltage falls fastest there
    reliance: Reliance


def collapse_margin(point: OperatingPoint) -> Margin | None:
    """None where there is no load, or the curve does not turn within `MOST_STEPS`."""
    curve = _Curve(point)
    if not curve.load:
        return None
    here, step = curve.start, LONGEST_STEP / 2
    found = curve.corrected(here, np.eye(1, len(here), len(here) - 1)[0])
    if not found:
        return None
    tangent = found[1]
    for _ in range(MOST_STEPS):
        found = curve.corrected(here + step * tangent, tangent)
        if found and found[1][-1] > 0:
            (here, tangent), step = found, min(1.5 * step, LONGEST_STEP)
        elif found and step * tangent[-1] < PRECISION * (1 + here[-1]):  # the most that t can rise before the turn
            return curve.margin(here, tangent)
        else:
            step /= 3
    return None


class _Curve:
    """The P-V curve of a growing load. A point on it is the Jacobian's unknowns, and then t."""

    def __init__(self, point: OperatingPoint) -> None:
        case = point.case
        self._point, self._equations = point, equations_of(case)
        self._admittance = admittance_matrix(case.topology, case.parameters)
        island, power = point.island, point.power
        loads = np.where((power.real < 0) & point.connected, power, 0)
        output = np.maximum(power.real, 0)
        demand, supply = (np.bincount(island, part)[island] for part in (-loads.real, output))
        self.load = float(-loads.real.sum())
        self._direction = self._rows(loads + output * demand / np.where(supply > 0, supply, 1))
        self.start = np.append(self._rows(np.angle(case.voltage) + 1j * abs(case.voltage)), 0)

    def corrected(self, guess: Floats, across: Floats) -> tuple[Floats, Floats] | None:
        """The curve's point in the plane through `guess` with the normal `across`, and its tangent there."""
        # The plane is taken across the one unknown that moves most, which keeps the matrix sparse.
        held = int(np.argmax(abs(across[:-1]))) if across[:-1].any() else len(across) - 1
        border = csc_array(([np.sign(across[held])], ([0], [held])), shape=(1, len(guess)))
        column, last = csc_array(-self._direction[:, None]), np.eye(1, len(guess), len(guess) - 1)[0]
        here, previous = guess, np.inf
        for _ in range(CORRECTIONS):
            voltage = self._voltage(here)
            jacobian = jacobian_matrix(self._equations, self._admittance, voltage)
            try:
                factors = factorised(block_array([[block_array([[jacobian, column]])], [border]], format="csc"))
            except EstimationError:
                return None
            mismatch = self._rows(voltage * (self._admittance @ voltage).conj() - self._point.power)
            change = factors.solve(np.append(here[-1] * self._direction - mismatch, 0))
            here, size = here + change, abs(change).max()
            if size < SETTLED:
                tangent = factors.solve(last)
                return here, tangent / (abs(tangent[:-1]).max() or 1)
            if not size < previous:
                return None
            previous = size
        return None

    def margin(self, nose: Floats, tangent: Floats) -> Margin:
        point, equations = self._point, self._equations
        falling = tangent[len(equations.angle_buses) : -1]
        buses = equations.magnitude_buses[np.argsort(falling)[: min(WEAKEST, np.count_nonzero(falling < 0))]]
        change = end_powers(replace(point.case, voltage=self._voltage(nose))) - end_powers(point.case)
        return Margin(self.load, float(nose[-1] * self.load), tuple(buses.tolist()), point.reliance(change[:, 0]))

    def _rows(self, at_buses: Complexes | Floats) -> Floats:
        equations = self._equations
        return np.concatenate([at_buses.real[equations.angle_buses], at_buses.imag[equations.magnitude_buses]])

    def _voltage(self, state: Floats) -> Complexes:
        equations, present = self._equations, self._point.case.voltage
        angle, magnitude = np.angle(present), abs(present)
        angle[equations.angle_buses], magnitude[equations.magnitude_buses] = np.split(
            state[:-1], [len(equations.angle_buses)]
        )
        return np.asarray(magnitude * np.exp(1j * angle))
