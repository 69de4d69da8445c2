"""Switchings of metered ends, from their currents alone."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.metering import ABSENT
from estimators.network.detection.findings import Cause, Finding, switching
from estimators.network.learning.prior import Prior, transformers
from estimators.network.learning.start import VECTOR_GROUP, bus_voltages
from estimators.network.model.branch import CHARGING, series_admittance
from estimators.network.model.measurement import RIM, MeasurementModel
from estimators.network.model.parameters import Estimate
from estimators.network.preprocessing.recent import DEAD_VOLTAGE
from estimators.stored import Keys, Stored

CARRYING = 12.0  # a current of this many times its noise is there beyond doubt
STIRRING = 0.15  # an end is looked at once its current, or its active current, is under this share of what it was
VANISHED, VANISHED_MEAN = 0.04, 0.01  # of what it was, in each frame and on average: an M-class filter's ringing
STEADY = 0.15  # the most that a current may move within a window, as a share, for it to be no fault's
REACTIVE = 0.02  # the largest active share of a charging current: the phase errors of class 0.6 transformers
CHARGING_STEADY = 0.01
CHARGING_SECONDS = 0.4  # for which a current must be only charging: a swing passes through that state
FAULT_VOLTAGE = 0.8  # of the voltage before
APART = np.radians(2)  # an angle across a branch that phase errors cannot make
IDLE = 0.01  # of the typical current


class MeteredEnds(Stored):
    """A metered end needs no model: when its branch opens, its current falls to nothing or to the charging current.

    Arrays are (circuits, 2). Each current is turned by the voltage at its own end, so its real part is active.
    """

    stored = Keys(
        current="_before",
        voltage="_volts_before",
        drop="_drop_before",
        noise="_noise",
        charging_since="_charging_since",
    )

    def __init__(self, model: MeasurementModel, prior: Prior) -> None:
        self._prior = prior
        self._model, shape = model, (model.circuits, 2)
        self._metered = model.end_current != ABSENT
        self._any = bool(self._metered.any())
        self._before: Complexes = np.zeros(shape, complex)  # when the grid was last calm
        self._volts_before: Floats = np.zeros(shape)
        self._drop_before: Complexes = np.full(model.circuits, np.nan, complex)
        self._noise: Floats = np.full(shape, np.inf)  # of the current in one frame
        self._charging_since: Floats = np.full(model.circuits, np.inf)
        bus_side = np.flatnonzero(model.is_voltage & (model.row_end == ABSENT))
        self._bus_voltage = np.full(model.buses + 1, ABSENT)
        self._bus_voltage[model.row_bus[bus_side[::-1]]] = bus_side[::-1]
        at_bus = self._bus_voltage[model.end_bus]
        self._own_voltage = np.where(at_bus != ABSENT, at_bus, model.end_voltage)

    def calm(self, values: Complexes) -> None:
        """Takes frames, (frames, channels), in which nothing happened, as those that later ones are compared with."""
        if not self._any:
            return
        currents = _take(values, self._model.end_current)
        noise = np.sqrt((abs(np.diff(currents, axis=0)) ** 2).mean(axis=0) / 2)
        self._noise = np.where(np.isnan(noise), self._noise, np.fmin(noise, 1.5 * self._noise + 1e-7))
        self._refer(values.mean(axis=0), np.ones(self._model.circuits, bool))

    def stirring(self, values: Complexes, closed: Bools) -> Bools:
        """(frames, circuits): where a switching may be under way."""
        if not self._any:
            return np.zeros((len(values), self._model.circuits), bool)
        size, before = abs(_take(values, self._model.end_current)), abs(self._before)
        stirs = (size < STIRRING * before) & self._carrying & closed
        if (~closed & self._metered).any():
            stirs |= (size > self._least_current) & ~closed
        stirring = stirs[..., 0] | stirs[..., 1]
        alone = np.isnan(size[-1]) | ~self._metered
        if len(lone := np.flatnonzero((alone[:, 0] != alone[:, 1]) & closed.any(axis=1))):
            now, was = (
                np.where(alone[lone], 0, x).sum(axis=-1) for x in (self._local(values, lone), self._before[lone])
            )
            was_active = abs(was.real) > STIRRING * abs(was)
            in_service = closed[lone].all(axis=1)
            stirring[:, lone] |= np.where(
                in_service,
                _is_charging(now) & was_active,
                _is_active(now, self._noise[lone].min(axis=1)) | (abs(now) < STIRRING * abs(was)),
            )
        return np.asarray(stirring)

    def switchings(self, values: Complexes, clock: float, closed: Bools, estimate: Estimate | None) -> list[Finding]:
        """From a window of frames in which circuits were stirring."""
        stirring = self.stirring(values, closed).all(axis=0)
        self._charging_since[~stirring] = np.inf
        found = [self._switching(k, values, clock, closed, estimate) for k in np.flatnonzero(stirring).tolist()]
        findings = self._one_for_each_chain([finding for finding in found if finding], values.mean(axis=0), closed)
        self._refer(values.mean(axis=0), np.isin(np.arange(len(closed)), [one.subject for one in found if one]))
        return findings

    def found_open(self, values: Complexes, closed: Bools) -> list[Finding]:
        """The circuits that are believed closed, yet carry nothing where a closed one would. No step is needed."""
        model, mean = self._model, values.mean(axis=0)
        if not self._any:
            return []
        size, volts = abs(_take(mean, model.end_current)), abs(_take(mean, self._own_voltage))
        zero = (size <= np.minimum(3 * self._noise, IDLE * self._prior.typical_current)) & self._witnesses(mean)
        suspect = zero.any(axis=1) & closed.all(axis=1)
        if not suspect.any():
            return []
        island = np.append(model.islands(closed.all(axis=1) & ~suspect), ABSENT)
        start, end = np.append(bus_voltages(model, mean, closed), np.nan)[model.end_bus].T
        across = (np.angle(start * end.conj()) + VECTOR_GROUP / 2) % VECTOR_GROUP - VECTOR_GROUP / 2
        line_dead = (abs(_take(mean, model.end_voltage)) < DEAD_VOLTAGE).any(axis=1)
        one_dead = (volts < DEAD_VOLTAGE).sum(axis=1) == 1
        # In a mesh no closed branch is balanced so exactly. A spur may be idle, and then its two voltages agree.
        shown = (
            (island[model.end_bus[:, 0]] == island[model.end_bus[:, 1]]) | (abs(across) > APART) | line_dead | one_dead
        )
        return [switching(model, k, ~zero[k] & ~np.isnan(size[k])) for k in np.flatnonzero(suspect & shown).tolist()]

    def found_closed(self, values: Complexes, closed: Bools) -> list[Finding]:
        """The circuits that are believed open, yet carry more than a charging current."""
        found = [
            self._switching(k, values[-3:], 0.0, closed, None) for k in np.flatnonzero(~closed.all(axis=1)).tolist()
        ]
        return [finding for finding in found if finding]

    def watched(self, frame: Complexes, closed: Bools) -> Bools:
        """The circuits whose switching their own currents would show now."""
        present = ~np.isnan(_take(frame, self._model.end_current))
        both_voltages = ~np.isnan(_take(frame, self._own_voltage)).any(axis=1)
        shown = (present & self._carrying).any(axis=1) | ~closed.all(axis=1) | both_voltages
        return np.asarray(present.any(axis=1) & shown)

    @property
    def _carrying(self) -> Bools:
        return np.asarray(abs(self._before) > CARRYING * self._noise + 1e-6)

    @property
    def _least_current(self) -> Floats:
        """That an open end must pass to be closed again: a transformer's offset may read more than noise."""
        return np.asarray(
            CARRYING * self._noise + np.minimum(3 * abs(self._before), IDLE * self._prior.typical_current) + 1e-6
        )

    def _switching(
        self, k: int, values: Complexes, clock: float, closed: Bools, estimate: Estimate | None
    ) -> Finding | None:
        current, before, noise = self._local(values, np.array([k]))[:, 0], self._before[k], self._noise[k]
        mean, present = current.mean(axis=0), ~np.isnan(current).any(axis=0)
        movement = abs(current - mean).max(axis=0)
        small = (abs(current).max(axis=0) < VANISHED * abs(before) + 4 * noise) & (
            abs(mean) < VANISHED_MEAN * abs(before) + 2 * noise
        )
        zero = small & self._carrying[k] & self._witnesses(values.mean(axis=0))[k]
        lead = float(np.sum(abs(mean - before)[present] ** 2 / (noise[present] ** 2 + 1e-14)))  # by the noise alone
        if closed[k].all():
            if zero.any():
                # An end that opens takes its current from the other end too. A current transformer that dies does not.
                unmoved = present & ~zero & (abs(mean - before) < abs(before[zero]).max() / 2)
                if unmoved.any() or self._is_idle(k, values.mean(axis=0), estimate):
                    return None
                return switching(self._model, k, present & ~zero, lead)
            charging = (
                present.sum() == 1
                and _is_charging(current[:, present]).all()
                and (movement < CHARGING_STEADY * abs(mean))[present].all()
            )
            self._charging_since[k] = min(self._charging_since[k], clock) if charging else np.inf
            if clock - self._charging_since[k] >= CHARGING_SECONDS and self._may_be_charging(
                k, mean[present][0], closed, estimate
            ):
                return switching(self._model, k, present, lead)
            return None

        volts = abs(_take(values[-1], self._own_voltage[k]))
        flows = (abs(current).min(axis=0) > self._least_current[k]) & (movement < STEADY * abs(mean) + 3 * noise)
        now_closed = present & np.where(closed[k], ~zero, flows & ~(volts < FAULT_VOLTAGE * self._volts_before[k]))
        is_tie = k >= self._model.branches
        steady = (movement < STEADY * abs(mean) + 3 * noise)[present].all()
        if (
            present.any()
            and now_closed[present].all()
            and steady
            and (present.all() or is_tie or _is_active(mean, noise)[present].any())
        ):
            return switching(self._model, k, np.ones(2, bool), lead)
        return (
            switching(self._model, k, now_closed, lead)
            if (now_closed != closed[k])[present].any() and not now_closed.all()
            else None
        )

    def _is_idle(self, k: int, mean: Complexes, estimate: Estimate | None) -> bool:
        """Whether the drop across the branch has gone with its current, as when the unit behind it trips."""
        if k >= self._model.branches:
            return False
        end = int(abs(self._before[k]).argmax())
        lost, drop = self._before[k, end] * (1 - 2 * end), self._drop(mean)[k]
        if estimate and estimate.series_stderr[k] < 0.3:
            carried = lost + series_admittance(estimate.branch[k : k + 1])[0] * (drop - self._drop_before[k])
            # The charging current stays with the other end.
            return bool(
                abs(carried.real) < abs(lost.real) / 2
                if abs(lost.real) > abs(lost) / 3
                else abs(carried) < abs(lost) / 2
            )
        return bool(abs(drop.imag) < abs(self._drop_before[k].imag) / 2 and abs(self._drop_before[k].imag) > APART)

    def _may_be_charging(self, k: int, current: complex, closed: Bools, estimate: Estimate | None) -> bool:
        """A spur carries no active power when its load goes. It is open only if its current is the known charging."""
        model = self._model
        if k >= model.branches:
            return False
        others = closed.all(axis=1) & (np.arange(model.circuits) != k)
        island = model.islands(others)
        outside = np.isin(island[model.ends[k]], island[model.ring == RIM]).all()
        in_mesh = outside or island[model.ends[k, 0]] == island[model.ends[k, 1]]
        if estimate and estimate.branch_covariance[k, CHARGING, CHARGING] < (0.2 * abs(current)) ** 2:
            beside_open = model.at_buses(~closed.all(axis=1))[model.ends[k]].any()
            return bool(abs(estimate.branch[k, CHARGING] / abs(current) - 1) < 0.4 and (in_mesh or not beside_open))
        return bool(in_mesh)

    def _one_for_each_chain(self, findings: list[Finding], mean: Complexes, closed: Bools) -> list[Finding]:
        """Two branches in series through a bus with no PMU lose their current together when one of them opens.

        Had the transformer opened, the line would still be charged. So the line is named, and the other is its rival.
        """
        model, kept = self._model, list[Finding]()
        if len(findings) < 2:
            return findings
        degree = np.bincount(model.ends[closed[: model.branches].all(axis=1)].ravel(), minlength=model.buses)
        junction = (degree == 2) & np.isnan(bus_voltages(model, mean, closed))
        is_transformer = np.append(transformers(model), np.zeros(model.circuits, bool))
        for finding in sorted(findings, key=lambda one: bool(is_transformer[one.subject])):
            opens = finding.cause == Cause.OPENED and closed[finding.subject].all()
            shared = {bus for bus in finding.buses if opens and junction[bus]}
            first = next((one for one in kept if one.cause == Cause.OPENED and shared & set(one.buses)), None)
            if first:
                kept[kept.index(first)] = replace(first, rivals=(*first.rivals, finding.subject))
            else:
                kept.append(finding)
        return kept

    def _witnesses(self, frame: Complexes) -> Bools:
        """The ends whose zero current means something: not those at a dead bus, nor those of a PMU that sends zeros."""
        model = self._model
        reads = np.bincount(model.channel_bus + 1, abs(frame) > 0, model.buses + 1)[1:] > 0
        return np.asarray(
            np.append(reads, False)[model.end_bus]
            & ~(abs(_take(frame, self._bus_voltage[model.end_bus])) < DEAD_VOLTAGE)
        )

    def _refer(self, mean: Complexes, circuits: Bools) -> None:
        now, volts = self._local(mean[None], np.arange(len(circuits)))[0], abs(_take(mean, self._own_voltage))
        fresh = circuits[:, None] & ~np.isnan(now)
        self._before, self._volts_before = (
            np.where(fresh, now, self._before),
            np.where(fresh, np.nan_to_num(volts), self._volts_before),
        )
        self._drop_before = np.where(fresh.any(axis=1), self._drop(mean), self._drop_before)

    def _local(self, values: Complexes, circuits: Ints) -> Complexes:
        """(frames, those circuits, 2)"""
        volts = _take(values, self._own_voltage[circuits])
        turn = np.exp(-1j * np.angle(np.where(abs(volts) > DEAD_VOLTAGE, volts, 1)))
        return np.asarray(_take(values, self._model.end_current[circuits]) * turn)

    def _drop(self, frame: Complexes) -> Complexes:
        """ln(V_from / V_to) of the buses' own voltages. NaN where either is not known to be live."""
        volts = _take(frame, self._bus_voltage[self._model.end_bus])
        live = (abs(volts) > DEAD_VOLTAGE).all(axis=1)
        drop = np.log(np.where(live, volts[:, 0], 1) / np.where(live, volts[:, 1], 1))
        return np.where(live, drop, np.nan)


def _take(values: Complexes, columns: Ints) -> Complexes:
    """Some columns of (..., channels), and NaN for those that are ABSENT."""
    taken = values[..., columns]
    taken[..., columns == ABSENT] = np.nan
    return taken


def _is_charging(current: Complexes) -> Bools:
    return np.asarray(abs(current.real) < REACTIVE * current.imag)


def _is_active(current: Complexes, noise: Floats) -> Bools:
    """Clearly more than a charging current."""
    return np.asarray(abs(current.real) - 3 * noise > 2 * REACTIVE * current.imag) & (abs(current) > 3 * noise)
