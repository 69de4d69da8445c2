"""Switchings of metered ends, from their currents alone."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, State, both_ends, either_end, power
from estimators.metering import ABSENT
from estimators.network.detection.chains import Chains
from estimators.network.detection.currents import CARRYING, REACTIVE, SILENT, EndCurrents, is_active, is_charging, take
from estimators.network.detection.findings import Finding, switching
from estimators.network.learning.prior import Prior
from estimators.network.learning.start import APART, VECTOR_GROUP, bus_voltages
from estimators.network.model.branch import CHARGING
from estimators.network.model.measurement import RIM, MeasurementModel
from estimators.network.model.parameters import Estimate
from estimators.network.preprocessing.recent import DEAD_VOLTAGE
from estimators.stored import Keys, Stored

STIRRING = 0.15  # an end is looked at once its current, or its active current, is under this share of what it was
VANISHED, VANISHED_MEAN = 0.04, 0.01  # of what it was, in each frame and on average: an M-class filter's ringing
STEADY = 0.15  # the most that a current may move within a window, as a share, for it to be no fault's
CHARGING_STEADY = 0.01
# A swing can take a current through zero, or through a charging current. It does not leave it there for so long.
ZERO_SECONDS, CHARGING_SECONDS = 0.15, 0.4
UNDECIDED_SECONDS = 0.5  # back-up protection has cleared a fault by then
FAULT_VOLTAGE, FAULT_CURRENT = 0.8, 2.0  # of what they were


class MeteredEnds(Stored):
    """A metered end needs no model: when its branch opens, its current falls to nothing or to the charging current."""

    stored = Keys(
        open_since="_open_since", stirring_since="_stirring_since", emptied="emptied", has_switched="_has_switched"
    )

    def __init__(self, model: MeasurementModel, prior: Prior) -> None:
        self._model, self._currents = model, EndCurrents(model, prior)
        self._metered = model.end_current != ABSENT
        self._any = bool(self._metered.any())
        self._open_since: Floats = np.full(model.circuits, np.inf)
        self._stirring_since: Floats = np.full(model.circuits, np.inf)
        # These have lost their flow to another's opening, and may have been open in the anchor or since.
        self.emptied: Bools = np.zeros(model.circuits, bool)
        self._left_to_model: Bools = np.zeros(model.circuits, bool)
        self._has_switched = False  # whether any circuit has, since the calm frames

    def state(self) -> State:
        return self._currents.state() | super().state()

    def restore(self, state: State) -> None:
        self._currents.restore(state)
        super().restore({"emptied": self.emptied, "has_switched": np.array(False)} | state)

    def calm(self, values: Complexes, mean: Complexes, closed: Bools) -> None:
        """Takes frames, (frames, channels), in which nothing happened, as those that later ones are compared with."""
        self.emptied[:] = self._has_switched = False
        if self._any and len(values) >= 3:
            self._stirring_since[:] = self._open_since[:] = np.inf
            self._currents.learn_noise(values, closed)
            self._currents.refer(mean, np.ones(self._model.circuits, bool))

    def note_switching(self) -> None:
        self._has_switched = True

    def fill_drops(self, mean: Complexes) -> None:
        """From voltages that have only just come back, and so were left out of the calm frames."""
        self._currents.fill_drops(mean)

    def leave_to_model(self, branches: Bools) -> None:
        """The diagnosis will decide on these."""
        self._left_to_model[: len(branches)] = branches

    def stirring(self, values: Complexes, closed: Bools) -> Bools:
        """(frames, circuits): where a switching may be under way."""
        if not self._any:
            return np.zeros((len(values), self._model.circuits), bool)
        currents, columns = self._currents, self._model.end_current
        stirring, least = np.zeros((len(values), len(columns)), bool), np.sqrt(np.fmin.reduce(power(values)))
        limit = STIRRING * abs(currents.before) * (currents.carrying & closed)
        if len(low := np.flatnonzero(either_end(take(least, columns) < limit))):
            stirring[:, low] = either_end(abs(take(values, columns[low])) < limit[low])
        if len(out := np.flatnonzero(~both_ends(closed))):
            size = abs(take(values, columns[out]))
            gone = (size < SILENT * currents.noise[out]) & ~closed[out, ::-1]
            stirring[:, out] |= either_end(np.where(closed[out], gone, size > currents.least[out]))
        alone = np.isnan(take(values[-1], columns))
        if len(lone := np.flatnonzero((alone[:, 0] != alone[:, 1]) & either_end(closed))):
            end = alone[lone, 0].astype(int)
            now, was = currents.local(values, (lone, end)), currents.before[lone, end]
            stirring[:, lone] |= np.where(
                both_ends(closed[lone]),
                is_charging(now) & (abs(was.real) > STIRRING * abs(was)) & currents.carrying[lone, end],
                is_active(now, currents.noise[lone, end])
                | (abs(now) < STIRRING * abs(was))
                | (abs(now) > 2 * abs(was) + currents.least[lone, end]),
            )
        return np.asarray(stirring & ~self._left_to_model)

    def switchings(
        self,
        values: Complexes,
        stirs: Bools,
        earlier: Complexes,
        clock: float,
        closed: Bools,
        estimate: Estimate | None,
    ) -> list[Finding]:
        """From a window with its `stirring`, and the `earlier` frames back to before a filter's reach."""
        currents = self._currents
        if not stirs[-1].any():
            self._stirring_since[:] = self._open_since[:] = np.inf
            return []
        mean = values.mean(axis=0)
        if (fresh := stirs.all(axis=0) & both_ends(closed) & np.isinf(self._stirring_since)).any():
            # A breaker makes a step. A flow that has only drifted to where it looks open is the new normal.
            currents.refer(mean, drifted := self._drifted(fresh, earlier, mean))
            stirs = stirs & ~drifted
        stirring, chains = stirs.all(axis=0), self._chains(mean, closed, estimate)
        self._open_since[~stirring] = np.inf
        faulted = either_end(abs(take(earlier, self._model.end_current)) > FAULT_CURRENT * abs(currents.before))
        circuits = np.flatnonzero(stirring).tolist()
        tried = [self._switching(k, values, clock, chains, bool(faulted[:, k].any())) for k in circuits]
        found = [one for one in tried if one]
        # The currents of a chain go together, but a filter's ringing lets one of them show it a frame or two sooner.
        undecided = set(np.flatnonzero(stirs[-1]).tolist()) - {one.subject for one in found}
        found = [
            one
            for one in found
            if clock - self._open_since[one.subject] > ZERO_SECONDS
            or not any(chains.in_series(one.subject, k) and chains.drives(k) is not False for k in undecided)
        ]
        findings = [chains.with_rivals(one) for one in chains.one_for_each(found)]
        # A current that has changed and yet shows no switching is the new normal.
        self._stirring_since = np.where(stirring, np.minimum(self._stirring_since, clock), np.inf)
        settled = clock - self._stirring_since > UNDECIDED_SECONDS
        settled &= abs(clock - self._open_since) > CHARGING_SECONDS
        settled[[one.subject for one in found]] = True
        emptied = [k for one in findings for k in chains.lost_with(one.subject) + chains.feeding_fault(one.subject)]
        if settled.any():
            self._stirring_since[settled] = np.inf
            currents.refer(mean, settled)
        self.emptied[emptied] = True
        currents.before[emptied] = 0  # not what a filter's ringing has left, whose end would look like an opening
        return findings

    def found_open(self, values: Complexes, closed: Bools) -> list[Finding]:
        """The circuits that are believed closed, yet carry nothing where a closed one would. No step is needed."""
        model, currents = self._model, self._currents
        line_dead = abs(take(values[-1], model.end_voltage)) < DEAD_VOLTAGE
        silent = np.where(line_dead, currents.idle, np.minimum(SILENT * currents.noise, currents.idle))
        zero = abs(take(values[-1], model.end_current)) <= silent
        if not (suspect := either_end(zero) & both_ends(closed) & ~self._left_to_model).any():
            return []
        mean = values.mean(axis=0)
        zero[suspect] = abs(take(values, model.end_current[suspect])).max(axis=0) <= silent[suspect]
        zero &= currents.witnesses(mean)
        # Where the other end carries a load, it is a current transformer that is dead.
        current = currents.local(mean, np.flatnonzero(suspect))
        suspect[suspect] = ~either_end(abs(current.real) > 2 * REACTIVE * abs(current) + currents.idle)
        suspect &= either_end(zero)
        # In a mesh no closed branch is balanced so exactly. A spur may be idle, and then its two voltages agree.
        k, island = np.flatnonzero(suspect), np.append(model.islands(both_ends(closed) & ~suspect), ABSENT)
        start, end = np.append(bus_voltages(model, mean, closed), np.nan)[model.end_bus[k]].T
        across = (np.angle(start * end.conj()) + VECTOR_GROUP / 2) % VECTOR_GROUP - VECTOR_GROUP / 2
        one_dead = (abs(take(mean, currents.own_voltage[k])) < DEAD_VOLTAGE).sum(axis=1) == 1
        in_mesh = island[model.end_bus[k, 0]] == island[model.end_bus[k, 1]]
        shown = k[in_mesh | (abs(across) > APART) | either_end(line_dead[k]) | one_dead].tolist()
        return [switching(model, one, ~zero[one] & ~np.isnan(take(mean, model.end_current[one]))) for one in shown]

    def found_closed(self, values: Complexes, closed: Bools) -> list[Finding]:
        """The circuits that are believed open, yet carry more than a charging current."""
        chains = self._chains(values[-3:].mean(axis=0), closed, None)
        circuits = np.flatnonzero(~both_ends(closed)).tolist()
        return [finding for k in circuits if (finding := self._switching(k, values[-3:], 0.0, chains, False))]

    def watched(self, frame: Complexes, closed: Bools) -> Bools:
        """The circuits whose switching their own currents would show now."""
        present = ~np.isnan(take(frame, self._model.end_current))
        both_voltages = ~either_end(np.isnan(take(frame, self._currents.own_voltage)))
        shown = either_end(present & self._currents.carrying) | ~both_ends(closed) | both_voltages
        return np.asarray(either_end(present) & shown)

    def conducting(self, frame: Complexes) -> Bools:
        """The circuits that carry active power at a metered end, and so are closed."""
        now = self._currents.local(frame)
        return either_end(is_active(now, self._currents.noise) & (abs(now) > self._currents.idle))

    def has_dead_end(self, frame: Complexes) -> Bools:
        """The circuits at which a voltage reads zero, on either side of a breaker."""
        columns = np.hstack([self._model.end_voltage, self._currents.own_voltage])
        return np.asarray((abs(take(frame, columns)) < DEAD_VOLTAGE).any(axis=1))

    def _chains(self, mean: Complexes, closed: Bools, estimate: Estimate | None) -> Chains:
        return Chains(self._currents, np.where(self._model.parted(closed), 0, mean), closed, estimate)

    def _drifted(self, circuits: Bools, earlier: Complexes, frame: Complexes) -> Bools:
        """Those of the circuits whose currents did not go half of their way in any third of the `earlier` frames.

        Even an M-class filter shows a breaker's step faster than that.
        """
        path, lag = self._currents.local(np.vstack([earlier, frame])), max(len(earlier) // 3, 1)
        moves = path[lag:] - path[:-lag], path[-1] - self._currents.before
        lately, in_all = (np.where(np.isnan(path[-1]), 0, abs(move)).sum(axis=-1) for move in moves)
        return np.asarray(circuits & (lately < in_all / 2).all(axis=0))

    def _switching(self, k: int, values: Complexes, clock: float, chains: Chains, faulted: bool) -> Finding | None:
        """`faulted` says that the circuit has just carried a fault's current."""
        currents, frame, closed = self._currents, values.mean(axis=0), chains.closed
        current, before, noise = currents.local(values, k), currents.before[k], currents.noise[k]
        mean = current.mean(axis=0)
        present = ~np.isnan(mean)
        zero = abs(current).max(axis=0) < VANISHED * abs(before) + SILENT * noise
        zero &= (abs(mean) < VANISHED_MEAN * abs(before) + 2 * noise) & currents.carrying[k]
        witnesses = currents.witnesses(frame)[k]
        if not (zero & witnesses).any():  # a bus that dies with its feeder's flow has been cut off
            witnesses |= (witnesses & (abs(mean.real) < STIRRING * abs(before.real)))[::-1]
        zero &= witnesses
        if opens := closed[k].all():
            ends = self._after_opening(k, current, zero, clock, chains, faulted)
        else:
            ends = self._after_closing(k, current, zero, values[-1], chains)
        if ends is None:
            return None
        odds = float(np.sum(abs(mean - before)[present] ** 2 / (noise[present] ** 2 + 1e-14)))  # against noise alone
        may_be_live = opens and k < self._model.branches and not currents.is_dead(k, frame, chains.estimate)
        return replace(switching(self._model, k, ends, odds), rivals=chains.onward(k, present) if may_be_live else ())

    def _after_opening(
        self, k: int, current: Complexes, zero: Bools, clock: float, chains: Chains, faulted: bool
    ) -> Bools | None:
        """The ends that are still closed, if a circuit in service has opened. `current` is (frames, 2)."""
        currents = self._currents
        before, mean, present = currents.before[k], current.mean(axis=0), ~np.isnan(current).any(axis=0)
        if zero.any():
            # An end that opens takes its current from the other end too. A current transformer that dies does not.
            unmoved = present & ~zero & (abs(mean - before) < abs(before[zero]).max() / 2)
            driven = currents.is_driven(k, int(np.argmax(zero * abs(before))), chains.frame, chains.estimate)
            seems_open = not unmoved.any() and (not chains.fed_open_lines(k) if driven is None else driven)
            certain = driven or faulted or (abs(current).max(axis=0) < SILENT * currents.noise[k])[zero].any()
        else:
            noise = np.where(abs(mean) > CARRYING * currents.noise[k], currents.noise[k], 0)
            steady = abs(current - mean).max(axis=0) < CHARGING_STEADY * abs(mean) + SILENT * noise
            seems_open, certain = present.sum() == 1 and (is_charging(mean, noise) & steady)[present].all(), False
        # Another circuit's switching is the likelier reason for a flow to be small, or reactive.
        seems_open &= bool(certain or faulted or not self._has_switched)
        self._open_since[k] = min(self._open_since[k], clock) if seems_open else np.inf
        if clock - self._open_since[k] < (0 if certain else ZERO_SECONDS if zero.any() else CHARGING_SECONDS):
            return None
        is_open = zero.any() or self._may_be_charging(k, mean[present][0], chains.closed, chains.estimate)
        return present & ~zero if is_open else None

    def _after_closing(self, k: int, current: Complexes, zero: Bools, frame: Complexes, chains: Chains) -> Bools | None:
        """The ends that are closed, if those of an open circuit have changed. Closing onto a fault does not count."""
        currents, closed = self._currents, chains.closed
        mean, noise = current.mean(axis=0), currents.noise[k]
        present = ~np.isnan(mean)
        steady = abs(current - mean).max(axis=0) < STEADY * abs(mean) + 3 * noise
        faulted = abs(take(frame, currents.own_voltage[k])) < FAULT_VOLTAGE * currents.volts_before[k]
        flows = (abs(current).min(axis=0) > currents.least[k]) & steady & ~faulted
        ends = present & np.where(closed[k], ~zero & (abs(mean) > SILENT * noise), flows)
        if present.any() and (ends & steady)[present].all():
            if present.all() or k >= self._model.branches or is_active(mean, noise)[present].any():
                return np.ones(2, bool)
            if abs(mean[present][0]) > currents.most_charging([k, *chains.onward(k, present)], chains.estimate):
                return np.ones(2, bool)
        return ends if (ends != closed[k])[present].any() and not ends.all() else None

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
