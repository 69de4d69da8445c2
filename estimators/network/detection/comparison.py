"""The joint likelihood of two mean frames, one from before a disturbance and one from now.

Each has its own unknown voltages, and both have the same unknown error e of the parameters:

    z0 = H0 v0 + J0 e + n0,        z1 = H1 v1 + J1 e + n1 + (what the cause adds).

An injection that is not measured gives one more row: it is what it was, turned with its voltage, give or take a
load's wander. Stacked, in real numbers, that is z = H v + noise of covariance C = N + J cov(e) J'. So the levels
are tested as well as the step, the two frames may have different channels and switch states, and an error of the
model matters only as far as the operating point has moved. All that the tests need are products x' M y with

    M = [[C, H], [H', 0]]^-1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cholesky, lapack, solve_triangular
from scipy.sparse import csr_array

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse, both_ends
from estimators.grid.topology import BusType
from estimators.network.learning.learner import Learner
from estimators.network.model.branch import MAGNITUDE, SERIES, derivatives, ratio, series_admittance, two_port
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.patch import Patch

WANDER_SECONDS = 2.0  # over which `Observation.wander` is measured; it grows as a random walk
DROOP = 0.05  # the usual governor's: the change of frequency that takes a unit through its whole range
SYNCHRONISING = 10.0  # a unit's change of power, over its size, for each radian that the angles swing
FREE = 10.0  # typical currents
FREQUENCY_DOUBT = 0.3  # of the frequency's effect: the nominal one is only inferred, and an event disturbs the measure
CAUTION = 1.5  # on the parameters' standard errors, whose correlations between branches are not kept
FLOW_SPREAD = 0.5  # of a hidden flow and the typical current, along each axis
RIDGE = 1.0  # per unit^-1; keeps a voltage that no row determines near its guess


@dataclass(frozen=True, eq=False)
class Observation:
    """A mean frame, as the comparison takes it."""

    readings: Complexes  # (rows,), over the learned gains
    usable: Bools
    variance: Floats  # (rows,), complex
    closed: Bools
    slip: float
    voltage: Complexes  # (buses,): where the model is linearised
    clock: float
    swing: float = 0.0  # radians, by which the angles are swinging
    wander: float = 0.0  # the share by which an injection usually moves

    @property
    def read(self) -> Bools:
        """The rows that have readings, whether or not an open breaker has put them out of use."""
        return np.asarray(self.usable | (self.readings != 0))


class Comparison:
    """`gram` holds x' M y among: z; a unit step of each `tested` row, real parts and then imaginary parts; and for
    each of `switchable`, the four real currents into its ends if it were closed, as linear functions of v1 and e.
    """

    def __init__(
        self,
        model: MeasurementModel,
        learner: Learner,
        patch: Patch,
        inferred: Bools,
        before: Observation,
        now: Observation,
        switchable: list[Ints],
    ) -> None:
        """Each of `switchable` lists branches, by their place in the patch, that switch together."""
        self._model, self._learner, self.patch = model, learner, patch
        estimate, rows = learner.estimate, patch.rows
        self._value = estimate.value[patch.parameters]
        spread, axes = np.linalg.eigh(estimate.branch_covariance[patch.branches])
        self._branch_root = axes * CAUTION * np.sqrt(np.maximum(spread, 0))[:, None]
        self._spread = CAUTION * np.sqrt(estimate.variance[patch.parameters])
        corridor = model.corridor[patch.branches]
        self._corridors = [
            np.flatnonzero(corridor == one) for one in np.flatnonzero(np.bincount(corridor, minlength=1) > 1)
        ]
        (h0, j0, v0), (h1, j1, v1) = self._linearised(before), self._linearised(now)
        self.voltage = v1
        # An open branch may be charged from one end. That is an error of each frame in which it is open.
        either, read = before.closed | now.closed, before.read & now.read
        self.stray_charging = CAUTION * np.sqrt(learner.stray_charging(either, read)[patch.shunts])  # in both
        shared0, shared1 = (self._charging(self.stray_charging, one) for one in (before, now))
        only0, only1 = (
            self._charging(CAUTION * np.sqrt(learner.stray_charging(one.closed | ~either, read)[patch.shunts]), one)
            for one in (before, now)
        )
        j0, j1 = np.hstack([j0, shared0, only0, 0 * only1]), np.hstack([j1, shared1, 0 * only0, only1])

        old, new, guessed = before.usable[rows], now.usable[rows], inferred[rows]
        self.tested: Ints = np.concatenate([np.flatnonzero(new), np.flatnonzero(guessed)])
        bus = model.row_bus[rows[guessed]]
        axis0, axis1 = (np.exp(-1j * np.angle(one.voltage[bus]))[:, None] for one in (before, now))
        self.axis = np.concatenate([np.ones(new.sum()), axis1[:, 0]])  # an inferred row's real part is active
        self.injection: Complexes = h0[guessed] @ v0
        matrix = np.block(
            [
                [h0[old], np.zeros((old.sum(), len(v1)))],
                [np.zeros((new.sum(), len(v0))), h1[new]],
                [-axis0 * h0[guessed], axis1 * h1[guessed]],
            ]
        )
        errors = np.vstack([j0[old], j1[new], axis1 * j1[guessed] - axis0 * j0[guessed]])
        by_frequency = FREQUENCY_DOUBT * (now.slip - before.slip) * self._by_admittance
        errors = np.column_stack([errors, np.concatenate([np.zeros(old.sum()), by_frequency[self.tested] * self.axis])])
        readings = np.concatenate([before.readings[rows][old], now.readings[rows][new], np.zeros(len(bus))])
        misfit = readings - matrix @ np.concatenate([v0, v1])
        noise = np.concatenate([before.variance[rows][old], now.variance[rows][new]]) / 2
        active, reactive = injection_variance(model, learner, bus, self.injection, before, now)
        variance = np.concatenate([noise, active, noise, reactive])

        currents, current_errors = self._end_currents(switchable, now)
        self.end_currents: Floats = _real(currents @ v1, axis=1)  # (switchable, 4), at the linearisation
        self.currents_before: Floats = (abs(currents @ v0) ** 2).sum(axis=1)  # squared, and summed over the ends
        end_errors = np.zeros((len(switchable), 2, errors.shape[1]), complex)
        end_errors[..., : current_errors.shape[2]] = current_errors
        # A branch that closes has no end left to be charged by itself, so those errors must not excuse its misfit.
        strays = np.hstack([shared1, 0 * only0, only1])
        for number, members in enumerate(switchable):
            if not now.closed[patch.branches[members[0]]].all():
                end_errors[number, :, -1 - strays.shape[1] : -1] = -_at_ends(patch, members[0], strays)
        end_errors = _real(end_errors, axis=1)
        self.end_covariance: Floats = end_errors @ end_errors.mT
        by_voltage = np.concatenate([np.zeros_like(currents), currents], axis=2)
        by_voltage = _real(np.concatenate([by_voltage, 1j * by_voltage], axis=2), axis=1)
        flows = np.pad(self._usual_flows(before, v0), ((0, 0), (0, len(v1))))
        tested = len(self.tested)
        self.gram = _gram(matrix, flows, _real(errors), variance, _real(misfit), tested, end_errors, by_voltage)

    def _usual_flows(self, before: Observation, voltage: Complexes) -> Complexes:
        """Whitened rows, (branches, unknowns), by which each hidden flow was about what it is taken to have been.

        With no such belief an opening would be charged for all the currents that its branch could never have carried.
        """
        patch, model = self.patch, self._model
        carried = both_ends(before.closed[: model.branches]) & before.usable.any()  # or there is no earlier frame
        hidden = np.flatnonzero((model.hidden(before.usable) & carried)[patch.branches])
        branch, rows = patch.layout.branch(self._value)[hidden], np.zeros((len(hidden), len(voltage)), complex)
        across = np.column_stack([1 / ratio(branch), -np.ones(len(hidden))])
        np.put_along_axis(rows, patch.ends[hidden], series_admittance(branch)[:, None] * across, axis=1)
        return np.asarray(rows / (FLOW_SPREAD * (abs(rows @ voltage) + self._learner.prior.typical_current))[:, None])

    def _linearised(self, seen: Observation) -> tuple[Complexes, Complexes, Complexes]:
        """H, J times a square root of cov(e), and v."""
        patch, layout = self.patch, self.patch.layout
        model = patch.linearised(self._value, seen.closed, seen.slip)
        voltage = np.concatenate([seen.voltage, seen.readings[self._model.part_channels]])[patch.unknowns]
        terms, split = model.currents * (model.voltages @ voltage), 5 * layout.branches
        by_term = terms[:, :split].reshape(len(terms), layout.branches, 5).transpose(1, 0, 2)
        by_parameter = by_term @ model.weight
        self._by_admittance = by_parameter[:, :, MAGNITUDE].sum(axis=0)
        of_branches = self._by_errors(by_parameter)
        plain = np.hstack([terms[:, split:], np.eye(len(terms), layout.channels) * seen.readings[patch.channels]])
        return model.matrix, np.hstack([of_branches, np.hstack([plain, 1j * plain]) * self._spread[split:]]), voltage

    def _by_errors(self, by_parameter: Complexes) -> Complexes:
        """From derivatives, (branches, rows, 5), to those by independent errors of unit variance, (rows, errors).

        Parallel circuits that look alike have wide errors that cancel in their sum, and one narrow error of that sum.
        """
        estimate, by_parameter, of_sums = self._learner.estimate, by_parameter.copy(), []
        for members in self._corridors:
            branches, total = self.patch.branches[members], by_parameter[members, :, SERIES].sum(axis=0)
            size = np.exp(estimate.branch[branches, MAGNITUDE])
            by_parameter[members, :, SERIES] -= (size / size.sum())[:, None, None] * total
            of_sums.append(CAUTION * total * np.sqrt(estimate.corridor_variance[branches[0]]))
        count, rows = by_parameter.shape[:2]
        return np.hstack([(by_parameter @ self._branch_root).transpose(1, 0, 2).reshape(rows, 5 * count), *of_sums])

    def _charging(self, spread: Floats, seen: Observation) -> Complexes:
        """(rows, buses with any): the currents of these susceptances, which are for each of the patch's shunts."""
        patch = self.patch
        return np.asarray((patch.shunt_rows * 1j * spread * seen.voltage[patch.shunts])[:, spread > 0])

    def _end_currents(self, switchable: list[Ints], now: Observation) -> tuple[Complexes, Complexes]:
        """(switchable, 2 ends, ...): the currents by the voltages v1, and by the parameters' errors."""
        patch = self.patch
        branch, count = patch.layout.branch(self._value), len(patch.branches)
        closed = np.ones((count, 2), bool)
        ports, slopes = two_port(branch, closed, now.slip), derivatives(branch, closed, now.slip)
        sizes = slopes.voltage @ self.voltage[patch.ends][..., None]
        self.by_parameter: Complexes = (slopes.current * sizes).mT @ slopes.weight  # (branches, 2 ends, 5)
        by_voltage = np.zeros((len(switchable), 2, len(self.voltage)), complex)
        by_error = np.zeros((count, len(switchable), 2, 5), complex)
        for number, members in enumerate(switchable):
            for k in members.tolist():
                way = slice(None, None, 1 if patch.ends[k, 0] == patch.ends[members[0], 0] else -1)
                by_voltage[number][:, patch.ends[k]] += ports[k, way]
                by_error[k, number] = self.by_parameter[k, way]
        errors = self._by_errors(by_error.reshape(count, 2 * len(switchable), 5))
        return by_voltage, errors.reshape(len(switchable), 2, errors.shape[1])


def injection_variance(
    model: MeasurementModel, learner: Learner, buses: Ints, injection: Complexes, before: Observation, now: Observation
) -> tuple[Floats, Floats]:
    """Of the change of the active and the reactive part of each inferred `injection`, a current.

    A load may hold its power or its impedance. A unit gives what reactive power it must, and swings.
    """
    size, typical = abs(injection), learner.prior.typical_current
    wander = min(now.wander * np.sqrt((abs(now.clock - before.clock) + 0.5) / WANDER_SECONDS), 0.3)
    sag = abs(abs(now.voltage[buses]) - abs(before.voltage[buses]))
    load = (size + 0.05 * typical) ** 2 * (wander**2 + sag**2 + now.swing**2)
    kind, power = (
        model.grid.topology.bus_types[buses],
        abs((injection * np.exp(-1j * np.angle(before.voltage[buses]))).real),
    )
    unit = (power + 0.05 * typical) ** 2 * (wander**2 + sag**2)
    unit += ((SYNCHRONISING * now.swing) ** 2 + ((now.slip - before.slip) / DROOP) ** 2) * (power + typical) ** 2
    unit += (size * (now.swing + wander)) ** 2
    free = (FREE * typical) ** 2
    return np.select([kind == BusType.PQ, kind == BusType.PV], [load, unit], free), np.where(
        kind == BusType.PQ, load, free
    )


def sparse(matrix: Floats) -> Sparse:
    """Several times as fast as `csr_array(matrix)`."""
    places = np.flatnonzero(matrix != 0)
    starts = np.searchsorted(places, matrix.shape[1] * np.arange(len(matrix) + 1))
    return csr_array((matrix.ravel()[places], places % max(matrix.shape[1], 1), starts), matrix.shape)


def _at_ends(patch: Patch, branch: int, currents: Complexes) -> Complexes:
    """From currents into shunts, (rows, errors), to those at the buses of one of the patch's branches: (2, errors)."""
    at_bus = patch.shunt_rows @ (patch.shunt_columns[:, None] == patch.ends[branch])
    return np.asarray(at_bus.T @ currents / np.maximum(at_bus.sum(axis=0), 1)[:, None])


def _real(values: Complexes, axis: int = 0) -> Floats:
    return np.concatenate([values.real, values.imag], axis=axis)


def _gram(
    matrix: Complexes,
    beliefs: Complexes,
    errors: Floats,
    variance: Floats,
    misfit: Floats,
    tested: int,
    end_errors: Floats,
    end_voltages: Floats,
) -> Floats:
    """With C = L L', x' M y is the product of the parts L^-1 x1, less that of the parts R^-T (H' C^-1 x1 - x2).

    R is the triangle of the QR factorisation of [RIDGE I; L^-1 H; beliefs].
    """
    rows, unknowns = matrix.shape
    by_errors = sparse(errors)  # each row has the errors of a few branches
    covariance = (by_errors @ by_errors.T).toarray().T
    covariance[np.diag_indices(2 * rows)] = covariance.diagonal() * (1 + 1e-12) + variance
    root = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
    steps = np.concatenate([np.arange(rows - tested, rows), np.arange(2 * rows - tested, 2 * rows)])
    unit = np.zeros((2 * rows, len(steps)))
    unit[steps, np.arange(len(steps))] = 1
    columns = [
        _real(np.hstack([matrix, 1j * matrix])),
        misfit[:, None],
        unit,
        by_errors @ end_errors.reshape(-1, errors.shape[1]).T,
    ]
    whitened = blas.dtrsm(1.0, root, np.hstack(columns).T, side=1, lower=True, trans_a=True, overwrite_b=True).T
    model, vectors = whitened[:, : 2 * unknowns], whitened[:, 2 * unknowns :]
    stacked = np.vstack([model, _real(np.hstack([beliefs, 1j * beliefs]))])
    triangle = lapack.dtpqrt(0, min(16, 2 * unknowns), RIDGE * np.eye(2 * unknowns), stacked)[0]
    through = model.T @ vectors
    through[:, 1 + len(steps) :] -= end_voltages.reshape(-1, 2 * unknowns).T
    through = solve_triangular(triangle, through, trans="T", check_finite=False)
    return np.asarray(vectors.T @ vectors - through.T @ through)
