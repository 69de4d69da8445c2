"""Which causes explain a comparison best, by their Bayes factors.

A cause adds A a to the newer frame, for up to four real amplitudes a. Write g = A' M z and F = A' M A. If a is
standard normal, the log Bayes factor against nothing having happened is

    g' (I + F)^-1 g / 2 - ln det(I + F) / 2.

A switching predicts its amplitudes: an opening takes away the currents u that the branch would carry. Their estimate
is u0 - K a with covariance Q, so with T = I - K and h = g - T' Q^-1 u0, the log Bayes factor is

    h' (F + T' Q^-1 T)^-1 h / 2 - u0' Q^-1 u0 / 2 - ln det(F + T' Q^-1 T) / 2 - ln det(Q) / 2.

See Kass and Raftery, Journal of the American Statistical Association 90 (1995).
"""

from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, both_ends, either_end
from estimators.network.detection.clocks import clocks
from estimators.network.detection.comparison import Comparison, Observation, sparse
from estimators.network.detection.episode import MINOR, SINGLE_POLE_SECONDS
from estimators.network.detection.findings import SWITCHINGS, Cause, Finding
from estimators.network.detection.odds import Expectations
from estimators.network.detection.weighing import GONE, RARE, Hypothesis, Weighed
from estimators.network.learning.learner import Learner
from estimators.network.model.branch import CHARGING, MAGNITUDE, TAP
from estimators.network.model.measurement import RIM, MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE
from estimators.network.model.patch import Patch, rows_within
from estimators.network.preprocessing.recent import DEAD_VOLTAGE

MOST_CAUSES = 8
LOAD_COST = 10.0  # the log odds against a step of a given load in a given window: it has one in half an hour
RECLOSING_COST = 2.0  # against a branch that has just tripped being closed again by now
LIVE_ISLAND = 8.0  # against a part that has been cut off keeping its voltage, and its frequency
ONE_END_COST = 2.0  # the log odds against a switching being of one end only
AFTER_FAULT = 9.5  # against a given branch having cleared a fault: one in a few hundred, in a few dozen windows
RELAPSE = 5.0  # the log odds by which a sensor that has stepped is likelier than another to step
FREE = 10.0  # times its usual size, for a cause that has been accepted
# The usual size of each cause: in typical currents, or as a share of what there was.
FAULT_SIZE, SHUNT_SIZE, LOAD_SIZE = 5.0, 1.0, 0.5
TAP_SIZE, SERIES_SIZE, GAIN_SIZE, CLOCK_SIZE = 0.015, 0.5, 0.1, 0.05
FLOW_DOUBT = 0.01  # of a switched current, for what the linearisation and a PMU's filter leave out
OPEN_POLE = 0.5  # of an admittance, the least that an open pole leaves; only a rarer change leaves less
ASTRAY = 0.1  # per unit
DEAD_SHARE = 0.2  # of what a channel read before


class Diagnosis:
    """The causes that could lie among some buses, and the evidence for each."""

    def __init__(
        self,
        model: MeasurementModel,
        learner: Learner,
        buses: Bools,
        before: Observation,
        now: Observation,
        expected: Expectations,
    ) -> None:
        self._model, self._learner, self._before, self._now, self._expected = model, learner, before, now, expected
        inferred = np.concatenate([np.zeros(model.channels, bool), _inferable(model, learner, before, now)])
        rows = rows_within(model, buses) & (before.usable | now.usable | inferred)
        self._tested = 0
        if not (rows & now.usable).any():
            return
        self._patch = patch = Patch(model, rows)
        self._in_service = both_ends(now.closed[patch.branches])
        chained = learner.chained(now.closed)
        self._switchable = self._list_switchable(chained)
        self._comparison = Comparison(model, learner, patch, inferred, before, now, self._switchable)
        self._tested = 2 * len(self._comparison.tested)
        self._hypotheses, self._columns = self._list_hypotheses()
        self._sparse_columns = sparse(self._columns.reshape(-1, self._tested))
        self._is_single = np.array([len(members) == 1 for members in self._switchable], bool)
        self._cost = self._costs(expected, chained)
        # Only across measured voltages does the amplitude of a series change tell how much of the admittance is left.
        spanned = both_ends(model.has_voltage(now.usable)[model.ends])
        self._may_be_gone = np.array([one.cause == Cause.SERIES and spanned[one.subject] for one in self._hypotheses])
        self._is_dead = np.array([one.cause == Cause.DEAD for one in self._hypotheses])
        volts = np.where(model.is_voltage, abs(now.readings), 0)
        self._volts = np.array([volts[one.subject] if one.cause == Cause.GAIN else 0 for one in self._hypotheses])
        self._units = np.array([one.units for one in self._hypotheses]).reshape(-1, 2)

    def findings(self, in_transit: Bools) -> list[Finding]:
        """Adds causes while the evidence outweighs their cost, and then chooses each again, given the others.

        The circuits `in_transit` are being decided by their own meters, and may carry anything meanwhile.
        """
        if not self._tested:
            return []
        free = [k for k, one in enumerate(self._hypotheses) if one.cause == Cause.FAULT and in_transit[one.subject]]
        base = self._given(self._comparison.gram, free)
        chosen: list[int] = []
        found: list[Finding] = []
        gram = base
        while len(chosen) < MOST_CAUSES and (number := (weighed := self._weighed(gram, chosen)).best) is not None:
            chosen.append(number)
            found.append(weighed.finding(number))
            gram = self._given(gram, chosen[-1:])
        if not chosen:
            return weighed.suspicions()
        doubted = found[0].may_hide if found else ()  # by itself, a switching may rival several other causes
        for place in reversed(range(len(chosen) if len(chosen) > 1 else 0)):
            others = chosen[:place] + chosen[place + 1 :]
            best = self._best(self._given(base, others), others)
            chosen[place : place + 1], found[place : place + 1] = ([best[0]], [best[1]]) if best else ([], [])
        if doubted and found and not any(one.cause in SWITCHINGS for one in found):
            found[0] = replace(found[0], may_hide=tuple(sorted({*doubted, *found[0].may_hide})))
        return found

    def of_switchings(self) -> Floats:
        """For each of the model's branches, the log Bayes factor of its switching alone. Zero if it is not tested."""
        odds = np.zeros(self._model.branches)
        if self._tested:
            for one, evidence in zip(self._hypotheses, self._evidence(self._comparison.gram)[0]):
                if one.cause in SWITCHINGS and len(one.members) == 1:
                    odds[one.subject] = evidence
        return odds

    def noticeable(self, branches: Bools) -> Floats:
        """For the patch's branches among these, the log odds by which a switching would beat any one load's step."""
        odds = np.zeros(self._model.branches)
        if not self._tested:
            return odds
        steps = self._comparison.gram[1 : 1 + self._tested, 1 : 1 + self._tested]
        loads = self._columns[[one.cause == Cause.LOAD for one in self._hypotheses]][:, :2]
        by_load = loads @ steps
        weights = np.linalg.inv(by_load @ loads.mT + np.eye(2))
        currents, by_amplitude = self._end_currents(self._comparison.gram), self._by_amplitude(self._comparison.gram)
        for number, one in enumerate(self._hypotheses[: len(self._switchable)]):
            if len(one.members) == 1 and branches[one.subject]:
                if one.cause == Cause.CLOSED:  # its flow takes away most of the drop that would drive it
                    currents[number] = np.linalg.lstsq(np.eye(4) + by_amplitude[number], currents[number])[0]
                signature = currents[number] @ self._columns[number]
                shared = by_load @ signature
                mistaken = np.einsum("li,lij,lj->l", shared, weights, shared).max(initial=0)
                odds[one.subject] = (signature @ steps @ signature - mistaken) / 2
        return odds

    def _costs(self, expected: Expectations, chained: Bools) -> Floats:
        """The log odds against each hypothesis, before the frames are seen."""
        cost, stepped = (
            expected.cost,
            self._model.has_voltage(np.append(expected.has_stepped, [False] * self._model.buses)),
        )
        usual = {
            Cause.LOAD: LOAD_COST,
            Cause.OPENED: min(cost, AFTER_FAULT) if np.isfinite(expected.since_fault) else cost,
            Cause.SERIES: RARE + (min(cost, AFTER_FAULT) if expected.since_fault < SINGLE_POLE_SECONDS else cost),
        }
        costs = np.array([usual.get(one.cause, cost) for one in self._hypotheses])
        is_live = self._model.has_voltage(self._now.usable) & (abs(self._now.voltage) > DEAD_VOLTAGE)
        splits = self._model.bridges(both_ends(self._now.closed)) & both_ends(is_live[self._model.ends])
        for number, one in enumerate(self._hypotheses):
            if one.cause == Cause.OPENED:
                costs[number] += LIVE_ISLAND * splits[one.subject]
            elif one.cause == Cause.CLOSED:
                recloses = self._before.closed[one.subject].all()
                costs[number] = RECLOSING_COST if recloses else expected.closing_cost[one.subject]
            if one.cause in SWITCHINGS:
                # Of two branches in series that fit alike, the one whose current was seen to go is named.
                costs[number] += RARE * (len(one.members) - 1) - chained[one.subject]
            elif one.cause == Cause.GAIN:
                costs[number] -= RELAPSE * expected.has_stepped[one.subject]
            elif one.cause == Cause.CLOCK:
                costs[number] -= RELAPSE * stepped[list(one.buses)].all()
        return costs

    def _best(self, gram: Floats, chosen: list[int]) -> tuple[int, Finding] | None:
        weighed = self._weighed(gram, chosen)
        return (best, weighed.finding(best)) if (best := weighed.best) is not None else None

    def _weighed(self, gram: Floats, chosen: list[int]) -> Weighed:
        """Every hypothesis, given those that have been `chosen`."""
        evidence, amplitudes = self._evidence(gram)
        score, switchings = evidence - self._cost, len(self._switchable)
        changes = (amplitudes[:, :2] * self._units).sum(axis=1)
        score -= RARE * (self._may_be_gone & (abs(1 + changes) < OPEN_POLE))
        score[self._absurd(changes)] = -np.inf
        # A fault's free currents also take up the model's errors. No real fault is so like the branch's switching.
        faults = switchings + np.array([members[0] for members in self._switchable], int)
        alike = np.flatnonzero((evidence[:switchings] > (1 - MINOR) * evidence[faults]) & self._is_single)
        score[faults[alike]] = np.minimum(score[faults[alike]], np.maximum(score[alike] - 1e-3, 0))
        taken = {k for one in chosen if one < switchings for k in self._hypotheses[one].members}
        score[[k for k, one in enumerate(self._hypotheses[:switchings]) if taken & set(one.members)]] = -np.inf
        return Weighed(self._hypotheses, evidence, score, changes, self._cost, self._expected)

    def _absurd(self, changes: Complexes) -> Bools:
        """The hypotheses that fit only with a change not of their kind, which a Gaussian prior cannot forbid."""
        # An admittance that has all but gone is an opening, though the switching has more unknowns to pay for.
        gone = self._may_be_gone & (abs(1 + changes) < GONE)
        alive = self._is_dead & (abs(changes) < DEAD_SHARE)  # the current itself has gone, and not its reading
        # A voltage that little else checks fits at any level, but no correction takes it far away from nominal.
        astray = abs(self._volts * abs(1 - changes) - 1) > abs(self._volts - 1) + ASTRAY
        return np.asarray(gone | alive | astray)

    def _evidence(self, gram: Floats) -> tuple[Floats, Floats]:
        """Each hypothesis's log Bayes factor, and its most likely amplitudes."""
        steps, count, columns = slice(1, 1 + self._tested), len(self._switchable), self._columns
        pull = columns @ gram[steps, 0]
        fisher = (self._sparse_columns @ gram[steps, steps]).reshape(columns.shape) @ columns.mT
        fit, occam, amplitudes = _log_bayes_factor(fisher + np.eye(4), pull)
        evidence = fit + occam
        if count:
            evidence[:count] = self._of_switchings(gram, fisher[:count], pull[:count])
        return evidence, amplitudes

    def _of_switchings(self, gram: Floats, fisher: Floats, pull: Floats) -> Floats:
        """Most openings are of both ends. If one end stays closed, it draws the whole of the charging current."""
        count, patch, comparison = len(pull), self._patch, self._comparison
        each, first = np.arange(count), [members[0] for members in self._switchable]
        ends, opens = slice(1 + self._tested, None), self._in_service[first]
        sign = np.where(opens, 1, -1)[:, None]
        expected = sign * self._end_currents(gram)
        by_amplitude = self._by_amplitude(gram)
        # Across a stiff branch that has opened, the current that it would carry is far more than it ever did.
        switched = np.where(opens, comparison.currents_before, (expected**2).sum(axis=1))
        covariance = comparison.end_covariance - gram[ends, ends].reshape(count, 4, count, 4)[each, :, each]
        covariance += FLOW_DOUBT**2 * switched[:, None, None] * np.eye(4)

        estimate, branches = self._learner.estimate, patch.branches[first]
        charging = np.sqrt(
            estimate.branch[branches, CHARGING] ** 2 + estimate.branch_covariance[branches, CHARGING, CHARGING]
        )
        reactive = 1j * charging[:, None] * comparison.voltage[patch.ends[first]]
        each_end = np.concatenate([reactive.real[:, None] * np.eye(2), reactive.imag[:, None] * np.eye(2)], axis=2)
        spread, axes = np.linalg.eigh(np.stack([covariance, covariance + each_end.mT @ each_end]))
        spread = np.maximum(spread, (1e-4 * self._learner.prior.typical_current) ** 2)
        whitening = axes.mT / np.sqrt(spread)[..., None]
        response, expected = whitening @ (np.eye(4) - sign[..., None] * by_amplitude), whitening @ expected[..., None]
        precision = fisher + response.mT @ response + 1e-9 * np.eye(4)
        fit, occam, _ = _log_bayes_factor(precision, pull - (response.mT @ expected)[..., 0])
        # A bus that is cut off may have any voltage, which a flat prior on voltages would count in an opening's favour.
        occam = np.minimum(occam - np.log(spread).sum(axis=2) / 2, np.where(opens, 0, np.inf))
        of_both_ends, of_one_end = fit - (expected[..., 0] ** 2).sum(axis=2) / 2 + occam
        return np.where(opens, np.logaddexp(of_both_ends, of_one_end - ONE_END_COST), of_both_ends)

    def _end_currents(self, gram: Floats) -> Floats:
        return np.asarray(self._comparison.end_currents + gram[1 + self._tested :, 0].reshape(-1, 4))

    def _by_amplitude(self, gram: Floats) -> Floats:
        """K, (switchable, 4, 4)."""
        count, across = len(self._switchable), gram[1 + self._tested :, 1 : 1 + self._tested]
        return np.asarray(across.reshape(count, 4, self._tested) @ self._columns[:count].mT)

    def _given(self, gram: Floats, chosen: list[int]) -> Floats:
        """The products with these causes' amplitudes left free: an update of low rank."""
        steps = slice(1, 1 + self._tested)
        for k in chosen:
            size = FREE * (FAULT_SIZE * self._learner.prior.typical_current if k < len(self._switchable) else 1)
            through = gram[:, steps] @ (size * self._columns[k].T)
            gram = gram - through @ np.linalg.solve(np.eye(4) + size * self._columns[k] @ through[steps], through.T)
        return gram

    def _list_switchable(self, chained: Bools) -> list[Ints]:
        """Each branch that its own meters do not decide, and each set of parallel ones that can switch together."""
        branches = self._patch.branches
        metered = self._model.has_current(self._now.read)
        metered[: self._model.branches] &= (
            abs(self._now.voltage[self._model.ends]) > DEAD_VOLTAGE
        )  # zeros there prove nothing
        unmetered = np.flatnonzero(~either_end(metered[branches]) | chained[branches])
        kind = 2 * self._model.corridor[branches[unmetered]] + self._in_service[unmetered]
        shared = np.flatnonzero(np.bincount(kind) > 1)
        return [*unmetered[:, None], *(unmetered[kind == one] for one in shared)]

    def _list_hypotheses(self) -> tuple[list[Hypothesis], Floats]:
        """The switchings come first. The columns are A', (hypotheses, 4 amplitudes, real and imaginary tested rows)."""
        model, patch, comparison = self._model, self._patch, self._comparison
        tested, typical = comparison.tested, self._learner.prior.typical_current
        hypotheses: list[Hypothesis] = []
        columns: list[Complexes] = []

        def add(cause: Cause, subjects: Ints, buses: Ints, pattern: Complexes, units: tuple[complex, complex]) -> None:
            """`pattern` is what a change of one adds to the tested rows: (subjects, tested)."""
            hypotheses.extend(
                Hypothesis(cause, one, tuple(at), (), units) for one, at in zip(subjects.tolist(), buses.tolist())
            )
            columns.append(pattern[:, None] * np.array([*units, 0, 0])[:, None])

        ends = patch.end_rows[tested].transpose(1, 2, 0).astype(complex)  # (branches, 2, tested)
        any_currents = np.concatenate([ends, 1j * ends], axis=1)
        for members in self._switchable:
            cause, branches = (
                Cause.OPENED if self._in_service[members[0]] else Cause.CLOSED,
                patch.branches[members].tolist(),
            )
            hypotheses.append(Hypothesis(cause, branches[0], tuple(model.ends[branches[0]].tolist()), tuple(branches)))
            columns.append(any_currents[members[:1]])
        hypotheses += [Hypothesis(Cause.FAULT, k, tuple(model.ends[k].tolist())) for k in patch.branches.tolist()]
        columns.append(FAULT_SIZE * typical * any_currents)

        live = patch.branches[self._in_service]
        slopes = (comparison.by_parameter.mT @ ends)[self._in_service]
        by_tap = slopes[:, TAP] - slopes[:, MAGNITUDE]
        add(Cause.TAP, live, model.ends[live], by_tap, (TAP_SIZE, 0))
        # Meters at both ends resolve a tap step's terms of second order, which would else pass for a fault.
        at_from = by_tap * ends[self._in_service, 0]
        columns[-1][:, 1:] = 2 * TAP_SIZE**2 * np.stack([1j * by_tap, at_from, 1j * at_from], axis=1)
        add(Cause.SERIES, live, model.ends[live], slopes[:, MAGNITUDE], (SERIES_SIZE, 0.3j * SERIES_SIZE))

        rows, at_bus, buses = patch.rows[tested], patch.shunt_rows[tested].T, patch.shunts
        guessed = ~self._now.usable[rows]
        inferred, size = at_bus @ guessed, at_bus[:, guessed] @ abs(comparison.injection) + typical
        current = at_bus * self._now.voltage[buses, None]
        add(Cause.SHUNT, buses[~inferred], buses[~inferred, None], current[~inferred], (1j * SHUNT_SIZE * typical, 0))
        add(
            Cause.LOAD,
            buses[inferred],
            buses[inferred, None],
            (size[:, None] * at_bus)[inferred].astype(complex),
            (LOAD_SIZE, 1j * LOAD_SIZE),
        )
        # One end of an open branch may switch unseen. That is as little news, but both ends at once are a closing.
        stray, beside = comparison.stray_charging, comparison.stray_charging > 0
        add(Cause.LOAD, buses[beside], buses[beside, None], (stray[:, None] * current)[beside], (1j, 0))

        # A sensor's change is the share of its reading that is error: 1 - 1 / gain.
        readings, channels = self._now.readings[rows], rows[rows < model.channels]
        died = np.diag(self._before.readings[rows] * (abs(readings) < DEAD_SHARE * abs(self._before.readings[rows])))
        for cause, pattern, units in (Cause.GAIN, np.diag(readings), GAIN_SIZE), (Cause.DEAD, died, 1.0):
            add(cause, channels, model.row_bus[channels, None], pattern[rows < model.channels], (units, 1j * units))
        near = np.isin(np.arange(model.buses), patch.buses)
        for together, angle in clocks(model, self._before, self._now, self._expected.corrected, near):
            turned = readings * np.isin(model.row_bus[rows], together)
            add(
                Cause.CLOCK,
                np.array(together[:1]),
                np.array([together]),
                turned[None],
                (angle**2 / 2, 1j * max(CLOCK_SIZE, abs(angle))),
            )
        patterns = np.concatenate(columns) * comparison.axis
        return hypotheses, np.concatenate([patterns.real, patterns.imag], axis=2)


def _log_bayes_factor(precision: Floats, pull: Floats) -> tuple[Floats, Floats, Floats]:
    """Its two terms, the gain in fit and the Occam factor, and the most likely amplitudes."""
    amplitudes = np.linalg.solve(precision, pull[..., None])[..., 0]
    return (amplitudes * pull).sum(axis=-1) / 2, -np.linalg.slogdet(precision)[1] / 2, amplitudes


def _inferable(model: MeasurementModel, learner: Learner, before: Observation, now: Observation) -> Bools:
    """The buses whose injection is not measured, can be inferred, and could tell of a hidden branch."""
    hidden = model.hidden(now.usable)
    if not hidden.any() or not before.usable.any():
        return np.zeros(model.buses, bool)
    unknown = model.at_buses(
        (learner.estimate.series_stderr > KNOWN_ADMITTANCE) & both_ends(now.closed[: model.branches])
    )
    measured = model.has_balance(now.usable) | model.reads_zero[model.channels :]
    island = model.islands(both_ends(now.closed))  # what is cut off from every PMU does not go on as it was
    joined = np.isin(island, island[model.has_voltage(now.usable) | (model.ring == RIM)])
    return np.asarray(model.at_buses(hidden) & ~measured & ~unknown & joined & (model.ring < RIM))
