"""Switchings of metered ends, from their currents alone."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, both_ends, either_end, power
from estimators.metering import ABSENT
from estimators.network.detection.findings import Finding, switching
from estimators.network.learning.prior import Prior, transformers
from estimators.network.learning.start import APART, VECTOR_GROUP, bus_voltages
from estimators.network.model.branch import CHARGING, series_admittance
from estimators.network.model.measurement import RIM, MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE, Estimate
from estimators.network.preprocessing.recent import DEAD_VOLTAGE
from estimators.stored import Keys, Stored

CARRYING = 12.0  # a current of this many times its noise is there beyond doubt
SILENT = 4.0  # and one under this many is not there at all
STIRRING = 0.15  # an end is looked at once its current, or its active current, is under this share of what it was
VANISHED, VANISHED_MEAN = 0.04, 0.01  # of what it was, in each frame and on average: an M-class filter's ringing
STEADY = 0.15  # the most that a current may move within a window, as a share, for it to be no fault's
REACTIVE = 0.02  # the largest active share of a charging current: the phase errors of class 0.6 transformers
CHARGING_STEADY = 0.01
# A swing can take a current through zero, or through a charging current. It does not leave it there for so long.
ZERO_SECONDS, CHARGING_SECONDS = 0.15, 0.4
UNDECIDED_SECONDS = 0.5  # back-up protection has cleared a fault by then
FAULT_VOLTAGE = 0.8  # of the voltage before
FAULT_CURRENT = 2.0  # of the current before
SERIES_LOSS = 0.2  # of a flow, from one end of two branches in series to the other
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
        open_since="_open_since",
        stirring_since="_stirring_since",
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
        self._open_since: Floats = np.full(model.circuits, np.inf)
        self._stirring_since: Floats = np.full(model.circuits, np.inf)
        self._left_to_model: Bools = np.zeros(model.circuits, bool)
        bus_side = np.flatnonzero(model.is_voltage & (model.row_end == ABSENT))
        self._bus_voltage = np.full(model.buses + 1, ABSENT)
        self._bus_voltage[model.row_bus[bus_side[::-1]]] = bus_side[::-1]
        at_bus = self._bus_voltage[model.end_bus]
        self._own_voltage = np.where(at_bus != ABSENT, at_bus, model.end_voltage)
        self._across = np.where(at_bus != ABSENT, at_bus, _on_other_lines(model))  # they outlast its own opening

    def calm(self, values: Complexes, mean: Complexes) -> None:
        """Takes frames, (frames, channels), in which nothing happened, as those that later ones are compared with."""
        if not self._any or len(values) < 3:
            return
        curvature = values[2:] - 2 * values[1:-1] + values[:-2]  # which a swing hardly has
        noise = np.append(np.sqrt(power(curvature).mean(axis=0) / 6), np.nan)[self._model.end_current]
        self._noise = np.where(np.isnan(noise), self._noise, np.fmin(noise, 1.5 * self._noise + 1e-7))
        self._stirring_since[:] = self._open_since[:] = np.inf
        self._refer(mean, np.ones(self._model.circuits, bool))

    def leave_to_model(self, branches: Bools) -> None:
        """The diagnosis will decide on these."""
        self._left_to_model[: len(branches)] = branches

    def stirring(self, values: Complexes, closed: Bools) -> Bools:
        """(frames, circuits): where a switching may be under way."""
        if not self._any:
            return np.zeros((len(values), self._model.circuits), bool)
        size, before = abs(_take(values, self._model.end_current)), abs(self._before)
        stirs = (size < STIRRING * before) & self._carrying & closed
        if (~closed & self._metered).any():
            stirs |= np.where(closed, (size < SILENT * self._noise) & ~closed[:, ::-1], size > self._least_current)
        stirring = stirs[..., 0] | stirs[..., 1]
        alone = np.isnan(size[-1]) | ~self._metered
        if len(lone := np.flatnonzero((alone[:, 0] != alone[:, 1]) & either_end(closed))):
            now, was = (
                np.where(alone[lone], 0, x).sum(axis=-1) for x in (self._local(values, lone), self._before[lone])
            )
            was_active = abs(was.real) > STIRRING * abs(was)
            in_service = both_ends(closed[lone])
            stirring[:, lone] |= np.where(
                in_service,
                _is_charging(now) & was_active,
                _is_active(now, self._noise[lone].min(axis=1)) | (abs(now) < STIRRING * abs(was)),
            )
        return np.asarray(stirring & ~self._left_to_model)

    def switchings(
        self, values: Complexes, earlier: Complexes, clock: float, closed: Bools, estimate: Estimate | None
    ) -> list[Finding]:
        """From a window in which circuits were stirring, and the `earlier` frames back to before a filter's reach."""
        stirs, frame = self.stirring(values, closed), self._on_buses(values, closed)
        if (fresh := stirs.all(axis=0) & both_ends(closed) & np.isinf(self._stirring_since)).any():
            # A breaker makes a step. A flow that has only drifted to where it looks open is the new normal.
            self._refer(values.mean(axis=0), drifted := self._drifted(fresh, earlier, values.mean(axis=0)))
            stirs &= ~drifted
        stirring = stirs.all(axis=0)
        self._open_since[~stirring] = np.inf
        faulted = (abs(_take(earlier, self._model.end_current)) > FAULT_CURRENT * abs(self._before)).any(axis=0)
        tried = [
            self._switching(k, values, clock, closed, estimate, bool(faulted[k].any()))
            for k in np.flatnonzero(stirring).tolist()
        ]
        found = [one for one in tried if one]
        # The currents of a chain go together, but a filter's ringing lets one of them show it a frame or two sooner.
        undecided = set(np.flatnonzero(stirs[-1]).tolist()) - {one.subject for one in found}
        found = [
            one
            for one in found
            if clock - self._open_since[one.subject] > ZERO_SECONDS
            or not any(
                self._in_series(one.subject, k, frame, closed) and self._drives(k, frame, estimate) is not False
                for k in undecided
            )
        ]
        findings = self._one_for_each_chain(found, frame, closed, estimate)
        # A current that has changed and yet shows no switching is the new normal.
        self._stirring_since = np.where(stirring, np.minimum(self._stirring_since, clock), np.inf)
        settled = (clock - self._stirring_since > UNDECIDED_SECONDS) & (
            abs(clock - self._open_since) > CHARGING_SECONDS
        )
        settled[[one.subject for one in found]] = True
        if findings:  # another circuit's switching is the likelier reason for a flow to turn reactive
            now = self._local(frame[None], np.arange(len(closed)))[0]
            reactive = either_end(_is_charging(now) & (abs(now) > CARRYING * self._noise))
            settled |= stirs[-1] & both_ends(closed) & reactive & either_end(np.isnan(now))
            for k in undecided:  # and so it is for a flow that fed it to go
                settled[k] |= self._drives(k, frame, estimate) is False and any(
                    self._in_series(one.subject, k, frame, closed) for one in findings
                )
        if settled.any():
            self._stirring_since[settled] = np.inf
            self._refer(values.mean(axis=0), settled)
        return findings

    def found_open(self, values: Complexes, closed: Bools) -> list[Finding]:
        """The circuits that are believed closed, yet carry nothing where a closed one would. No step is needed."""
        model, mean = self._model, values.mean(axis=0)
        if not (both_ends(closed)[:, None] & (abs(_take(mean, model.end_current)) <= SILENT * self._noise)).any():
            return []
        size = np.append(np.sqrt(power(values).max(axis=0)), np.nan)[model.end_current]
        volts = abs(_take(mean, self._own_voltage))
        zero = (size <= np.minimum(SILENT * self._noise, IDLE * self._prior.typical_current)) & self._witnesses(mean)
        suspect = either_end(zero) & both_ends(closed) & ~self._left_to_model
        if not suspect.any():
            return []
        # Where the other end carries a load, it is a current transformer that is dead.
        current = self._local(mean[None], np.arange(model.circuits))[0]
        suspect &= ~either_end(abs(current.real) > 2 * REACTIVE * abs(current) + IDLE * self._prior.typical_current)
        island = np.append(model.islands(both_ends(closed) & ~suspect), ABSENT)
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
            self._switching(k, values[-3:], 0.0, closed, None) for k in np.flatnonzero(~both_ends(closed)).tolist()
        ]
        return [finding for finding in found if finding]

    def watched(self, frame: Complexes, closed: Bools) -> Bools:
        """The circuits whose switching their own currents would show now."""
        present = ~np.isnan(_take(frame, self._model.end_current))
        both_voltages = ~np.isnan(_take(frame, self._own_voltage)).any(axis=1)
        shown = (present & self._carrying).any(axis=1) | ~both_ends(closed) | both_voltages
        return np.asarray(present.any(axis=1) & shown)

    def conducting(self, frame: Complexes) -> Bools:
        """The circuits that carry active power at a metered end, and so are closed."""
        now = self._local(frame[None], np.arange(self._model.circuits))[0]
        return either_end(_is_active(now, self._noise) & (abs(now) > IDLE * self._prior.typical_current))

    @property
    def _carrying(self) -> Bools:
        """The ends whose current is more than noise, and more than the loads around could take to zero by wandering."""
        return np.asarray(abs(self._before) > np.maximum(CARRYING * self._noise, IDLE * self._prior.typical_current))

    @property
    def _least_current(self) -> Floats:
        """That an open end must pass to be closed again: a transformer's offset may read more than noise."""
        return np.asarray(
            CARRYING * self._noise + np.minimum(3 * abs(self._before), IDLE * self._prior.typical_current) + 1e-6
        )

    def _on_buses(self, values: Complexes, closed: Bools) -> Complexes:
        """The mean frame, with zero for the voltages that an open breaker parts from their bus."""
        parted = (self._model.is_voltage & ~self._model.energised(closed))[: self._model.channels]
        return np.where(parted, 0, values.mean(axis=0))

    def _drifted(self, circuits: Bools, earlier: Complexes, frame: Complexes) -> Bools:
        """Those of the circuits whose currents had come most of their way in every one of the `earlier` frames."""
        then, (now,) = (self._local(values, np.arange(len(circuits))) for values in (earlier, frame[None]))
        lately, in_all = (np.where(np.isnan(now), 0, abs(now - was)).sum(axis=-1) for was in (then, self._before))
        return np.asarray(circuits & (lately < in_all / 2).all(axis=0))

    def _switching(
        self, k: int, values: Complexes, clock: float, closed: Bools, estimate: Estimate | None, faulted: bool = False
    ) -> Finding | None:
        current, before, noise = self._local(values, np.array([k]))[:, 0], self._before[k], self._noise[k]
        mean, present = current.mean(axis=0), ~np.isnan(current).any(axis=0)
        zero = abs(current).max(axis=0) < VANISHED * abs(before) + SILENT * noise
        zero &= (abs(mean) < VANISHED_MEAN * abs(before) + 2 * noise) & self._carrying[k]
        witnesses = self._witnesses(values.mean(axis=0))[k]
        if not (zero & witnesses).any():  # a bus that dies with its feeder's flow has been cut off
            witnesses |= (witnesses & (abs(mean.real) < STIRRING * abs(before.real)))[::-1]
        zero &= witnesses
        if closed[k].all():
            ends = self._after_opening(
                k, current, zero, self._on_buses(values, closed), clock, closed, estimate, faulted
            )
        else:
            ends = self._after_closing(k, current, zero, values[-1], closed)
        if ends is None:
            return None
        odds = float(np.sum(abs(mean - before)[present] ** 2 / (noise[present] ** 2 + 1e-14)))  # against noise alone
        may_be_live = closed[k].all() and not (zero.any() and self._is_dead(k, values.mean(axis=0), estimate))
        rivals = self._onward(k, present, closed) if may_be_live else ()
        return replace(switching(self._model, k, ends, odds), rivals=rivals)

    def _is_dead(self, k: int, frame: Complexes, estimate: Estimate | None) -> bool:
        """Whether a circuit with no current is shown to be dead: by its own voltage, or by a charging that has gone."""
        if k >= self._model.branches or (abs(_take(frame, self._model.end_voltage[k])) < DEAD_VOLTAGE).any():
            return True
        if not estimate:
            return False
        least = estimate.branch[k, CHARGING] - 2 * np.sqrt(estimate.branch_covariance[k, CHARGING, CHARGING])
        return bool(least > 2 * np.nanmax(abs(_take(frame, self._model.end_current[k]))) + self._noise[k].min())

    def _onward(self, k: int, present: Bools, closed: Bools) -> tuple[int, ...]:
        """The one branch that took a flow on from an end that is not seen. Its opening would look the same."""
        model, far = self._model, self._model.ends[k, present.argmin()]
        others = np.flatnonzero(either_end(model.end_bus == far) & both_ends(closed) & (np.arange(len(closed)) != k))
        is_junction = not present.all() and model.grid.zero_injection[far] and self._bus_voltage[far] == ABSENT
        return tuple(others.tolist()) if is_junction and len(others) == 1 else ()

    def _after_opening(
        self,
        k: int,
        current: Complexes,
        zero: Bools,
        frame: Complexes,
        clock: float,
        closed: Bools,
        estimate: Estimate | None,
        faulted: bool,
    ) -> Bools | None:
        """The ends that are still closed, if a circuit in service has opened. `current` is (frames, 2)."""
        before, mean, present = self._before[k], current.mean(axis=0), ~np.isnan(current).any(axis=0)
        if zero.any():
            # An end that opens takes its current from the other end too. A current transformer that dies does not.
            unmoved = present & ~zero & (abs(mean - before) < abs(before[zero]).max() / 2)
            driven = self._is_driven(k, int(np.argmax(zero * abs(before))), frame, estimate)
            seems_open = not unmoved.any() and (not self._fed_open_lines(k, closed) if driven is None else driven)
            certain = driven or faulted or (abs(current).max(axis=0) < SILENT * self._noise[k])[zero].any()
        else:
            steady = abs(current - mean).max(axis=0) < CHARGING_STEADY * abs(mean)
            seems_open, certain = present.sum() == 1 and (_is_charging(current) & steady)[:, present].all(), False
        self._open_since[k] = min(self._open_since[k], clock) if seems_open else np.inf
        if clock - self._open_since[k] < (0 if certain else ZERO_SECONDS if zero.any() else CHARGING_SECONDS):
            return None
        return present & ~zero if zero.any() or self._may_be_charging(k, mean[present][0], closed, estimate) else None

    def _after_closing(self, k: int, current: Complexes, zero: Bools, frame: Complexes, closed: Bools) -> Bools | None:
        """The ends that are closed, if those of an open circuit have changed. Closing onto a fault does not count."""
        mean, present, noise = current.mean(axis=0), ~np.isnan(current).any(axis=0), self._noise[k]
        steady = abs(current - mean).max(axis=0) < STEADY * abs(mean) + 3 * noise
        faulted = abs(_take(frame, self._own_voltage[k])) < FAULT_VOLTAGE * self._volts_before[k]
        flows = (abs(current).min(axis=0) > self._least_current[k]) & steady & ~faulted
        ends = present & np.where(closed[k], ~zero & (abs(mean) > SILENT * noise), flows)
        if present.any() and (ends & steady)[present].all():
            through = present.all() or k >= self._model.branches or _is_active(mean, noise)[present].any()
            if through:
                return np.ones(2, bool)
        return ends if (ends != closed[k])[present].any() and not ends.all() else None

    def _is_driven(self, k: int, end: int, frame: Complexes, estimate: Estimate | None) -> bool | None:
        """Whether the voltages would drive a current through this end if it were closed. None if they cannot tell.

        They would not where the unit behind a branch has tripped, or where a swing is passing through zero.
        """
        drop, drop_before = self._drop(frame)[k], self._drop_before[k]
        if np.isnan(drop - drop_before):
            return None
        if estimate and estimate.series_stderr[k] < KNOWN_ADMITTANCE:
            lost = self._before[k, end] * (1 - 2 * end)
            return bool(
                abs(lost + series_admittance(estimate.branch[k : k + 1])[0] * (drop - drop_before)) > abs(lost) / 2
            )
        return bool(abs(drop.imag) > abs(drop_before.imag) / 2) if abs(drop_before.imag) > APART else None

    def _fed_open_lines(self, k: int, closed: Bools) -> bool:
        """Whether all that a branch carried may have gone on into lines that are now open, as flow or as charging."""
        model, before, in_service = self._model, self._before[k], both_ends(closed)
        if k >= model.branches or not (beside_open := model.at_buses(~in_service)[model.ends[k]]).any():
            return False
        onward = model.at_buses(in_service & (np.arange(model.circuits) != k)) | ~model.grid.zero_injection
        dead_end = (beside_open & ~onward[model.ends[k]]).any()
        return bool(dead_end or abs(before.real).max() < 2 * REACTIVE * abs(before).max())

    def _may_be_charging(self, k: int, current: complex, closed: Bools, estimate: Estimate | None) -> bool:
        """A spur carries no active power when its load goes. It is open only if its current is the known charging."""
        model = self._model
        if k >= model.branches:
            return False
        others = both_ends(closed) & (np.arange(model.circuits) != k)
        island = model.islands(others)
        outside = np.isin(island[model.ends[k]], island[model.ring == RIM]).all()
        in_mesh = outside or island[model.ends[k, 0]] == island[model.ends[k, 1]]
        if estimate and estimate.branch_covariance[k, CHARGING, CHARGING] < (0.2 * abs(current)) ** 2:
            beside_open = model.at_buses(~both_ends(closed))[model.ends[k]].any()
            return bool(abs(estimate.branch[k, CHARGING] / abs(current) - 1) < 0.4 and (in_mesh or not beside_open))
        return bool(in_mesh)

    def _one_for_each_chain(
        self, findings: list[Finding], frame: Complexes, closed: Bools, estimate: Estimate | None
    ) -> list[Finding]:
        """Two branches that pass one flow through a bus lose it together when either of them opens.

        One across which the voltages would drive a current is named. Failing that the line is, with the transformer
        as its rival: had that opened, the line would still be charged.
        """
        model, kept = self._model, list[Finding]()
        if len(findings) < 2:
            return findings
        is_transformer = np.append(transformers(model), np.zeros(model.circuits, bool))
        subjects, driven = [one.subject for one in findings], {}
        for k in subjects:  # a voltage on the line's side of another that may be open is not its bus's
            parted = np.isin(np.arange(model.channels), model.end_voltage[[other for other in subjects if other != k]])
            driven[k] = self._drives(k, np.where(parted, np.nan, frame), estimate)
        for finding in sorted(findings, key=lambda one: (not driven[one.subject], bool(is_transformer[one.subject]))):
            chain = [one for one in kept if self._in_series(one.subject, finding.subject, frame, closed)]
            if not chain or driven[finding.subject]:
                kept.append(finding)
            elif not driven[chain[0].subject]:
                kept[kept.index(chain[0])] = replace(
                    chain[0], rivals=tuple(sorted({*chain[0].rivals, finding.subject}))
                )
        return kept

    def _drives(self, k: int, frame: Complexes, estimate: Estimate | None) -> bool | None:
        """`_is_driven`, at the end that carried more. A line whose own voltage is dead is open for certain."""
        if (abs(_take(frame, self._model.end_voltage[k])) < DEAD_VOLTAGE).any():
            return True
        return self._is_driven(k, int(abs(self._before[k]).argmax()), frame, estimate)

    def _in_series(self, one: int, other: int, frame: Complexes, closed: Bools) -> bool:
        """Whether two circuits in service passed one flow through a bus that is still live."""
        pair, end_bus = [one, other], self._model.end_bus
        shared = list(set(end_bus[one].tolist()) & set(end_bus[other].tolist()) - {ABSENT})
        if not closed[pair].all() or len(shared) != 1:
            return False
        into_bus = [self._into(k, shared[0]) for k in pair]
        usable = self._model.usable(frame, closed) & self._model.is_voltage & (self._model.row_bus == shared[0])
        volts = abs(frame[np.flatnonzero(usable)])
        is_dead = len(volts) and volts.max() < DEAD_VOLTAGE
        return abs(sum(into_bus)) < SERIES_LOSS * max(map(abs, into_bus)) and not is_dead

    def _into(self, k: int, bus: int) -> float:
        """The active current that a circuit brought to one of its buses, by whichever end read more."""
        end = int(abs(self._before[k]).argmax())
        return float(self._before[k, end].real * (-1 if self._model.end_bus[k, end] == bus else 1))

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
        """ln(V_from / V_to) of the buses' voltages. NaN where either is not known to be live."""
        volts = _take(frame, self._across)
        live = (abs(volts) > DEAD_VOLTAGE).all(axis=1)
        drop = np.log(np.where(live, volts[:, 0], 1) / np.where(live, volts[:, 1], 1))
        return np.where(live, drop, np.nan)


def _on_other_lines(model: MeasurementModel) -> Ints:
    """For each end, a voltage channel on the line's side of another circuit at the same bus, or ABSENT."""
    own, first_two = model.end_voltage, np.full((2, model.buses + 1), ABSENT)
    for channel, bus in zip(own[own != ABSENT].tolist(), model.end_bus[own != ABSENT].tolist()):
        first_two[int(first_two[0, bus] != ABSENT), bus] = channel
    first, second = first_two[:, model.end_bus]
    return np.asarray(np.where(first != own, first, second))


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
