"""Laws that any rightly wired grid obeys, whatever its impedances, and by how much the measurements break them."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.metering import ABSENT, MeteredGrid
from estimators.monitor.wiring.evidence import Terms
from estimators.rows.regression import TINY, Numbers

TRUSTED = 0.3  # the largest relative error of an admittance that counts as evidence
SLACK = 0.04  # what any law may be off by, in radians or as a logarithm
VOLTAGE_BAND = 0.15  # around nominal
STEADY = 0.05  # the largest relative spread of a live voltage
WIDEST_ANGLE = np.radians(50)  # across a branch
LARGEST_SHUNT = 0.2  # against a bus's series admittances, with what off-nominal taps add
TYPICAL_ADMITTANCE = (0.04, 2000.0)  # the range of a grid's median, per unit
JUNCTION = 0.02  # per unit; a bus that takes less current only joins its branches


class Laws:
    """The laws that one window of block means can test. `buses` lists, for each, the buses whose channels it uses."""

    def __init__(self, grid: MeteredGrid, terms: Terms, samples: Complexes) -> None:
        self._grid, self._terms = grid, terms
        padded = np.column_stack([samples, np.full(len(samples), np.nan)])  # ABSENT reads the last column
        voltage, ends = padded[:, grid.voltage], grid.topology.ends
        self._level = _mean(abs(voltage))
        live = _mean(abs(abs(voltage) - self._level)) < STEADY * self._level
        self._live = np.flatnonzero(live)
        self._spans = np.flatnonzero(live[ends].all(axis=1) & ~grid.phase_shifter)
        across = _mean(voltage[:, ends[:, 0]] * voltage[:, ends[:, 1]].conj())
        self._across = across[self._spans]

        self._evidence = evidence = terms.fit(samples)
        trusted = evidence.error < TRUSTED
        self._series = np.flatnonzero(trusted & (terms.near != terms.far))
        self._same_branch_pairs = terms.same_branch_pairs[trusted[terms.same_branch_pairs].all(axis=1)]
        self._sum_error = np.sqrt(np.bincount(terms.equation, evidence.share_error**2, len(terms.first)))
        self._sums = np.flatnonzero(self._sum_error < TRUSTED)
        junction = _junctions(grid, padded)
        self._may_be_capacitor = (junction[terms.near] | junction[terms.far])[self._series]

        joined = np.column_stack([terms.near, terms.far])
        in_equation = np.split(terms.far, terms.first[1:])
        self.buses: list[Ints] = [
            *self._live[:, None],
            *ends[self._spans],
            *joined[self._series],
            *joined[self._same_branch_pairs[:, 0]],
            *(in_equation[equation] for equation in self._sums),
            np.zeros(0, dtype=int),
        ]

    def breaches(self, gain: Complexes, shift: Complexes) -> Floats:
        """(trials, laws), in standard errors, once each channel is multiplied by its `gain`, (trials, channels), and
        each branch is allowed its `shift`, (trials, branches), from its from bus to its to bus."""
        terms, evidence, grid = self._terms, self._evidence, self._grid
        ends = grid.topology.ends
        turn = np.where(terms.near == ends[terms.branch, 0], shift[:, terms.branch].conj(), shift[:, terms.branch])
        by_voltage = np.where(terms.near == terms.far, 1, turn) / gain[:, terms.voltage]
        admittance = evidence.admittance * by_voltage * gain[:, terms.current]
        bus_gain = np.column_stack([gain, np.ones(len(gain))])[:, grid.voltage]
        start, end = ends[self._spans].T
        across = self._across * bus_gain[:, start] * (bus_gain[:, end] * shift[:, self._spans]).conj()
        return np.column_stack(
            [
                _beyond(np.log(self._level * abs(bus_gain))[:, self._live], VOLTAGE_BAND) / SLACK,
                _beyond(np.angle(across), WIDEST_ANGLE) / SLACK / 2,
                self._passivity(admittance),
                self._reciprocity(admittance),
                self._small_shunts(evidence.share * by_voltage),
                self._typical_size(admittance),
            ]
        )

    def _passivity(self, admittance: Complexes) -> Floats:
        """A branch is a resistance and an inductance. A series capacitor needs a junction to join it to its line."""
        angle = np.angle(-admittance[:, self._series])
        inductive = _beyond(np.angle(np.exp(1j * (angle + np.pi / 4))), np.pi / 4)
        breach = np.where(self._may_be_capacitor, np.minimum(inductive, abs(angle - np.pi / 2)), inductive)
        return breach / np.hypot(self._evidence.error[self._series], SLACK)

    def _reciprocity(self, admittance: Complexes) -> Floats:
        """A branch has the same admittance from either end, and by any instrument."""
        one, other = self._same_branch_pairs.T
        error = np.hypot(np.linalg.norm(self._evidence.error[self._same_branch_pairs], axis=1), SLACK)
        breach: Floats = abs(np.log(admittance[:, one] / admittance[:, other])) / error
        return breach

    def _small_shunts(self, share: Complexes) -> Floats:
        """With the same voltage everywhere, little current would flow."""
        if not len(self._sums):
            return np.zeros((len(share), 0))
        total, size = (np.add.reduceat(part, self._terms.first, axis=1)[:, self._sums] for part in (share, abs(share)))
        breach: Floats = _beyond(2 * abs(total) / size, LARGEST_SHUNT) / np.hypot(self._sum_error[self._sums], SLACK)
        return breach

    def _typical_size(self, admittance: Complexes) -> Floats:
        """The one law that a factor of 1000 on every current breaks."""
        if not len(self._series):
            return np.zeros(len(admittance))
        low, high = np.log(TYPICAL_ADMITTANCE)
        median = np.median(np.log(abs(admittance[:, self._series]) + TINY), axis=1)
        return _beyond(median - (low + high) / 2, (high - low) / 2) / SLACK


def _junctions(grid: MeteredGrid, padded: Complexes) -> Bools:
    """The buses that take no current, or where that is not measured, that have two branches."""
    ends = grid.topology.ends.ravel()
    summed = np.zeros((grid.topology.buses, len(padded)), dtype=complex)
    np.add.at(summed, ends, padded.T[grid.current.ravel()])
    taken = _mean(abs(np.where(grid.injection == ABSENT, summed.T, padded[:, grid.injection])))
    in_line = np.bincount(ends, minlength=grid.topology.buses) == 2
    junction: Bools = grid.zero_injection | np.where(np.isnan(taken), in_line, taken < JUNCTION)
    return junction


def _mean(samples: Numbers) -> Numbers:
    count = np.isfinite(samples).sum(axis=0)
    return np.where(count > 0, np.nansum(samples, axis=0) / np.maximum(count, 1), np.nan)


def _beyond(values: Floats, limit: float) -> Floats:
    excess: Floats = np.maximum(abs(values) - limit, 0)
    return excess
