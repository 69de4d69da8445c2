"""The measurement function h(x) and its derivative H, built branch by branch (Nor et al., sections II to IV)."""

from copy import copy

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse
from estimators.grid.admittance import Parameters, branch_admittances
from estimators.grid.topology import Topology
from estimators.metering import ABSENT
from estimators.state.gain import Gains
from estimators.state.measurements import Measurements, Quantity

NO_DIRECTION = 1e-9  # per unit; the magnitude of a smaller phasor has no derivative


class MeasurementModel:
    """The measurement function h(x) and its derivative H.

    A row for each measurement that is present, and a column for each bus's angle and then its magnitude, in turn.

    `known` is false for a measurement that depends on a NaN parameter; its row is zero.
    """

    def __init__(self, topology: Topology, parameters: Parameters, measurements: Measurements) -> None:
        self._measurements, self._shape = measurements, (len(measurements), 2 * topology.buses)
        self._currents = currents = current_rows(
            topology, parameters, measurements.bus, measurements.branch, measurements.quantity >= Quantity.P
        )
        self._row = np.repeat(np.arange(len(measurements)), np.diff(currents.indptr))
        self._own = np.flatnonzero(currents.indices == measurements.bus[self._row])
        self._columns = (2 * currents.indices[:, None] + np.arange(2)).ravel()
        self._of = {quantity: np.flatnonzero(measurements.quantity == quantity.value) for quantity in Quantity}
        self.known: Bools = np.bincount(self._row, ~np.isfinite(currents.data), len(measurements)) == 0
        currents.data[~self.known[self._row]] = 0
        self._pattern = csr_array((np.zeros(len(self._columns)), self._columns, 2 * currents.indptr), self._shape)
        self.gains = Gains(self._pattern)
        self.partners = measurements.partners()
        self.ammeters: Bools = (measurements.quantity == Quantity.CURRENT) & (self.partners == ABSENT)
        # A current phasor is read along and across its measured direction. That is linear in V, so that it needs no
        # good start and has no singularity at zero, and it keeps the errors of magnitude and angle apart.
        across, value = self._of[Quantity.CURRENT_ANGLE], measurements.value
        along, self._phasor_slopes = self.partners[across], np.zeros(len(value), np.complex128)
        self._phasor_slopes[along] = turn = np.exp(-1j * value[across])
        self._phasor_slopes[across] = -1j * turn / np.maximum(value[along], measurements.sigma[along])
        self._wanted = np.where(measurements.quantity == Quantity.CURRENT_ANGLE, 0, value)

    def touching(self, buses: Bools) -> Bools:
        """Which measurements depend on any of these buses."""
        return np.bincount(self._row, buses[self._currents.indices], self._shape[0]) > 0

    def linearise(self, voltage: Complexes, weight: Floats, free: Bools | None = None) -> tuple[Floats, Sparse]:
        """The residuals z - h(x) and H, each row multiplied by its weight. Columns that are not `free` are zero."""
        residual, by_current, by_voltage = self._evaluate(voltage)
        slope = (weight * by_current)[self._row] * self._currents.data
        slope[self._own] += weight * by_voltage
        by_state = np.column_stack([1j * voltage, _turn_back(voltage).conj()]).ravel()
        if free is not None:
            by_state *= free
        jacobian = copy(self._pattern)  # a new array would check its indices again, which takes as long as all this
        jacobian.data = (np.repeat(slope, 2) * by_state[self._columns]).real.astype(np.float64)
        return weight * residual, jacobian

    def pull(self, residual: Floats, jacobian: Sparse) -> Floats:
        """H' times the residuals."""
        terms = jacobian.data * np.repeat(residual[self._row], 2)
        return np.bincount(self._columns, terms, self._shape[1]).astype(float)

    def _evaluate(self, voltage: Complexes) -> tuple[Floats, Complexes, Complexes]:
        """The residuals, and the a and b with which each measurement changes by Re(a dI + b dV)."""
        value = self._measurements.value
        v, i = voltage[self._measurements.bus], self._currents @ voltage
        a, b = self._phasor_slopes.copy(), np.zeros(len(v), np.complex128)
        for rows, turn in ((self._of[Quantity.P], 1), (self._of[Quantity.Q], 1j)):
            a[rows], b[rows] = turn * v[rows].conj(), (turn * i[rows]).conj()
        a[self.ammeters] = _turn_back(i[self.ammeters])
        residual = self._wanted - (a * i).real
        rows = self._of[Quantity.V]
        residual[rows], b[rows] = value[rows] - abs(v[rows]), _turn_back(v[rows])
        rows = self._of[Quantity.ANGLE]
        residual[rows], b[rows] = np.angle(np.exp(1j * value[rows]) / v[rows]), -1j / v[rows]
        return residual, a, b


def _turn_back(phasors: Complexes) -> Complexes:
    """What turns each onto the real axis; zero for one too small to have a direction."""
    size = abs(phasors)
    return phasors.conj() / np.where(size > NO_DIRECTION, size, np.inf)


def current_rows(topology: Topology, parameters: Parameters, bus: Ints, branch: Ints, electrical: Bools) -> Sparse:
    """The current at each `electrical` place, as a row to multiply V by. Every row has an entry for its own bus."""
    flows = np.flatnonzero(electrical & (branch != ABSENT))
    injected = electrical & (branch == ABSENT)
    # A terminal is one end of one branch. A flow has one, and an injection has all those at its bus.
    at_to_end = topology.ends[branch[flows], 0] != bus[flows]
    summed, terminals = _terminals_at(topology, bus[injected])
    rows = np.concatenate([flows, np.flatnonzero(injected)[summed]])
    terminals = np.concatenate([2 * branch[flows] + at_to_end, terminals])
    closed = parameters.in_service[terminals // 2]
    rows, terminals = rows[closed], terminals[closed]
    with np.errstate(invalid="ignore"):
        admittances = branch_admittances(parameters).reshape(-1, 2)[terminals].ravel()
    values = np.concatenate([admittances, np.where(injected, parameters.shunt[bus], 0)])
    places = (
        np.concatenate([np.repeat(rows, 2), np.arange(len(bus))]),
        np.concatenate([topology.ends[terminals // 2].ravel(), bus]),
    )
    return csr_array((values.astype(np.complex128), places), shape=(len(bus), topology.buses))


def _terminals_at(topology: Topology, buses: Ints) -> tuple[Ints, Ints]:
    """Every terminal at each of `buses`: the position in `buses`, and the terminal."""
    by_bus, counts = np.argsort(topology.ends.ravel()), np.bincount(topology.ends.ravel(), minlength=topology.buses)
    position = np.repeat(np.arange(len(buses)), counts[buses])
    offset = np.cumsum(counts)[buses] - np.cumsum(counts[buses])
    return position, by_bus[np.arange(len(position)) + offset[position]]
