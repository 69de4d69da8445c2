"""The currents at metered ends, and what they were when the grid was last calm."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, either_end, squares
from estimators.metering import ABSENT
from estimators.network.learning.prior import Prior
from estimators.network.learning.start import APART
from estimators.network.model.branch import CHARGING, series_admittance
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE, Estimate
from estimators.network.preprocessing.recent import DEAD_VOLTAGE
from estimators.stored import Keys, Stored

CARRYING = 12.0  # a current of this many times its noise is there beyond doubt
SILENT = 4.0  # and one under this many is not there at all
REACTIVE = 0.02  # the largest active share of a charging current: the phase errors of class 0.6 transformers
IDLE = 0.01  # of the typical current
ALL = slice(None)


class EndCurrents(Stored):
    """Arrays are (circuits, 2). Each current is turned by the voltage at its own end, so its real part is active."""

    stored = Keys(current="before", voltage="volts_before", drop="_drop_before", noise="noise")

    def __init__(self, model: MeasurementModel, prior: Prior) -> None:
        self.model, self._prior, shape = model, prior, (model.circuits, 2)
        self.before: Complexes = np.zeros(shape, complex)
        self.volts_before: Floats = np.zeros(shape)
        self._drop_before: Complexes = np.full(model.circuits, np.nan, complex)
        self.noise: Floats = np.full(shape, np.inf)  # of the current in one frame
        bus_side = np.flatnonzero(model.is_voltage & (model.row_end == ABSENT))
        self.bus_voltage = np.full(model.buses + 1, ABSENT)
        self.bus_voltage[model.row_bus[bus_side[::-1]]] = bus_side[::-1]
        at_bus = self.bus_voltage[model.end_bus]
        self.own_voltage = np.where(at_bus != ABSENT, at_bus, model.end_voltage)
        self._across = np.where(at_bus != ABSENT, at_bus, _on_other_lines(model))  # they outlast its own opening

    @property
    def idle(self) -> float:
        """A current that the loads around could take to zero by wandering."""
        return IDLE * self._prior.typical_current

    @property
    def carrying(self) -> Bools:
        """The ends whose current was more than noise, and not idle."""
        return np.asarray(abs(self.before) > np.maximum(CARRYING * self.noise, self.idle))

    @property
    def least(self) -> Floats:
        """That an open end must pass to be closed again: a transformer's offset may read more than noise."""
        return np.asarray(CARRYING * self.noise + np.minimum(3 * abs(self.before), self.idle) + 1e-6)

    def learn_noise(self, values: Complexes, closed: Bools) -> None:
        """From the curvature of calm frames, (frames, channels), which a swing hardly has.

        Correlated noise has little of it either, so an open end, which has no swing, gives its whole scatter.
        """
        curvature = values[2:] + values[:-2]
        curvature -= values[1:-1]
        curvature -= values[1:-1]
        variance = squares(curvature.T) / (6 * len(curvature))
        if len(out := self.model.end_current[~closed & (self.model.end_current != ABSENT)]):
            variance[out] = np.maximum(variance[out], values[:, out].var(axis=0, ddof=1))
        noise = take(np.sqrt(variance), self.model.end_current)
        least = np.where(np.isinf(self.noise), 0, self.noise) / np.sqrt(len(values) - 1.5)  # a few frames show little
        self.noise = np.where(np.isnan(noise), self.noise, np.clip(noise, least, 1.5 * self.noise + 1e-7))

    def refer(self, frame: Complexes, circuits: Bools) -> None:
        """Makes this frame the one that these circuits are compared with."""
        now, volts = self.local(frame), abs(take(frame, self.own_voltage))
        fresh = circuits[:, None] & ~np.isnan(now)
        self.before = np.where(fresh, now, self.before)
        self.volts_before = np.where(fresh, np.fmax(volts, 0), self.volts_before)
        self._drop_before = np.where(either_end(fresh), self._drop(frame), self._drop_before)

    def fill_drops(self, frame: Complexes) -> None:
        """Takes the drops that the last frame referred to lacked from this one, which is of the same moment."""
        self._drop_before = np.where(np.isnan(self._drop_before), self._drop(frame), self._drop_before)

    def local(self, values: Complexes, circuits: Ints | int | slice | tuple[Ints, Ints] = ALL) -> Complexes:
        """From (..., channels) to (..., those circuits, 2), or with an end given for each, to (..., those circuits)."""
        volts = take(values, self.own_voltage[circuits])
        volts = np.where(abs(volts) > DEAD_VOLTAGE, volts, 1)
        return np.asarray(take(values, self.model.end_current[circuits]) * volts.conj() * (1 / abs(volts)))

    def witnesses(self, frame: Complexes) -> Bools:
        """The ends whose zero current means something: not those at a dead bus, nor those of a PMU that sends zeros."""
        model = self.model
        reads = np.bincount(model.channel_bus + 1, abs(frame) > 0, model.buses + 1)[1:] > 0
        dead = abs(take(frame, self.bus_voltage[model.end_bus])) < DEAD_VOLTAGE
        return np.asarray(np.append(reads, False)[model.end_bus] & ~dead)

    def is_driven(self, k: int, end: int, frame: Complexes, estimate: Estimate | None) -> bool | None:
        """Whether the voltages would drive a current through this end if it were closed. None if they cannot tell.

        They would not where the unit behind a branch has tripped, or where a swing is passing through zero.
        """
        drop, drop_before = self._drop(frame)[k], self._drop_before[k]
        if np.isnan(drop - drop_before):
            return None
        if estimate and estimate.series_stderr[k] < KNOWN_ADMITTANCE:
            lost, admittance = self.before[k, end] * (1 - 2 * end), series_admittance(estimate.branch[k : k + 1])[0]
            return bool(abs(lost + admittance * (drop - drop_before)) > abs(lost) / 2)
        return bool(abs(drop.imag) > abs(drop_before.imag) / 2) if abs(drop_before.imag) > APART else None

    def drives(self, k: int, frame: Complexes, estimate: Estimate | None) -> bool | None:
        """`is_driven`, at the end that carried more. A line whose own voltage is dead is open for certain."""
        return self._reads_dead(k, frame) or self.is_driven(k, int(abs(self.before[k]).argmax()), frame, estimate)

    def is_dead(self, k: int, frame: Complexes, estimate: Estimate | None) -> bool:
        """Whether a branch with no current is shown to be dead: by its own voltage, or by a charging that has gone."""
        if (dead := self._reads_dead(k, frame)) or not estimate:
            return dead
        least = estimate.branch[k, CHARGING] - 2 * np.sqrt(estimate.branch_covariance[k, CHARGING, CHARGING])
        return bool(least > 2 * np.nanmax(abs(take(frame, self.model.end_current[k]))) + self.noise[k].min())

    def most_charging(self, chain: list[int], estimate: Estimate | None) -> float:
        """That circuits in series could draw from one end, with the voltage high and the estimate low."""
        if not estimate or max(chain) >= self.model.branches:
            return np.inf
        spread = np.sqrt(estimate.branch_covariance[chain, CHARGING, CHARGING])
        return float((2 * abs(estimate.branch[chain, CHARGING]) + 3 * spread).sum() + self.idle)

    def _reads_dead(self, k: int, frame: Complexes) -> bool:
        return bool((abs(take(frame, self.model.end_voltage[k])) < DEAD_VOLTAGE).any())

    def _drop(self, frame: Complexes) -> Complexes:
        """ln(V_from / V_to) of the buses' voltages. NaN where either is not known to be live."""
        volts = take(frame, self._across)
        size = np.where(abs(volts) > DEAD_VOLTAGE, abs(volts), np.nan)
        return np.asarray(np.log(size[:, 0] / size[:, 1]) + 1j * np.angle(volts[:, 0] * volts[:, 1].conj()))


def take(values: Complexes | Floats, columns: Ints) -> Complexes:
    """Some columns of (..., channels), and NaN for those that are ABSENT."""
    taken = values.take(columns, axis=-1)
    if columns.size and columns.min() == ABSENT:
        taken[..., columns == ABSENT] = np.nan
    return np.asarray(taken)


def is_charging(current: Complexes, noise: Floats | float = 0.0) -> Bools:
    return np.asarray((abs(current.real) < REACTIVE * current.imag + noise) & (current.imag > 0))


def is_active(current: Complexes, noise: Floats) -> Bools:
    """Clearly more than a charging current."""
    return np.asarray(abs(current.real) - 3 * noise > 2 * REACTIVE * current.imag) & (abs(current) > 3 * noise)


def _on_other_lines(model: MeasurementModel) -> Ints:
    """For each end, a voltage channel on the line's side of another circuit at the same bus, or ABSENT."""
    own, first_two = model.end_voltage, np.full((2, model.buses + 1), ABSENT)
    for channel, bus in zip(own[own != ABSENT].tolist(), model.end_bus[own != ABSENT].tolist()):
        first_two[int(first_two[0, bus] != ABSENT), bus] = channel
    first, second = first_two[:, model.end_bus]
    return np.asarray(np.where(first != own, first, second))
