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
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse, both_ends, either_end
from estimators.network.detection.clocks import clocks
from estimators.network.detection.comparison import Comparison, Observation, sparse
from estimators.network.detection.episode import MINOR
from estimators.network.detection.findings import SWITCHINGS, Cause, Finding
from estimators.network.detection.hypotheses import DEAD_SHARE, FAULT_SIZE, list_hypotheses
from estimators.network.detection.odds import Expectations
from estimators.network.detection.weighing import GONE, RARE, Weighed
from estimators.network.learning.learner import Learner
from estimators.network.model.branch import CHARGING
from estimators.network.model.measurement import RIM, MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE, Vector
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
FLOW_DOUBT = 0.01  # of a switched current, for what the linearisation and a PMU's filter leave out
OPEN_POLE = 0.5  # of an admittance, the least that an open pole leaves; only a rarer change leaves less
ASTRAY = 0.1  # per unit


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
        rows = rows_within(model, buses) & (before.usable | now.usable | inferred) & learner.testable
        self._tested = 0
        if not (rows & now.usable).any():
            return
        self._patch = patch = Patch(model, rows)
        self._in_service = both_ends(now.closed[patch.branches])
        chained = learner.chained(now.closed)
        self._switchable = self._list_switchable(chained)
        self._comparison = Comparison(model, learner, patch, inferred, before, now, self._switchable)
        self._tested = 2 * len(self._comparison.tested)
        near = np.isin(np.arange(model.buses), patch.buses)
        turned, typical = clocks(model, before, now, expected.corrected, near), learner.prior.typical_current
        self._hypotheses = list_hypotheses(model, self._comparison, before, now, self._switchable, turned, typical)
        self._columns = self._hypotheses.columns
        self._first = np.array([members[0] for members in self._switchable], int)  # in the patch
        self._is_single = np.array([len(members) == 1 for members in self._switchable], bool)
        self._chained = chained

    @cached_property
    def _sparse_columns(self) -> Sparse:
        return sparse(self._columns.reshape(-1, self._tested))

    def findings(self, in_transit: Bools) -> list[Finding]:
        """Adds causes while the evidence outweighs their cost, and then chooses each again, given the others.

        The circuits `in_transit` are being decided by their own meters, and may carry anything meanwhile.
        """
        if not self._tested:
            return []
        free = np.flatnonzero(self._of_subjects(Cause.FAULT, in_transit)).tolist()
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
            single = np.flatnonzero(self._is_single)
            odds[self._hypotheses.subject[single]] = self._evidence(self._comparison.gram)[0][single]
        return odds

    def noticeable(self, branches: Bools) -> Floats:
        """For the patch's branches among these, the log odds by which a switching would beat any one load's step."""
        odds = np.zeros(self._model.branches)
        if not self._tested:
            return odds
        steps = self._comparison.gram[1 : 1 + self._tested, 1 : 1 + self._tested]
        loads = self._columns[self._hypotheses.are(Cause.LOAD), :2]
        by_load = loads @ steps
        weights = np.linalg.inv(by_load @ loads.mT + np.eye(2))
        currents, by_amplitude = self._end_currents(self._comparison.gram), self._by_amplitude(self._comparison.gram)
        subject = self._hypotheses.subject[: len(self._switchable)]
        for number in np.flatnonzero(self._is_single & branches[subject]).tolist():
            if not self._in_service[self._first[number]]:  # its flow takes away most of the drop that would drive it
                currents[number] = np.linalg.lstsq(np.eye(4) + by_amplitude[number], currents[number])[0]
            signature = currents[number] @ self._columns[number]
            shared = by_load @ signature
            mistaken = np.einsum("li,lij,lj->l", shared, weights, shared).max(initial=0)
            odds[subject[number]] = (signature @ steps @ signature - mistaken) / 2
        return odds

    def _of_subjects(self, cause: Cause, values: Vector) -> Vector:
        """For each hypothesis of this cause, the element of `values` at its subject. Zero for the others."""
        chosen = self._hypotheses.are(cause)
        found = np.zeros(len(chosen), values.dtype)
        found[chosen] = values[self._hypotheses.subject[chosen]]
        return found

    @cached_property
    def _cost(self) -> Floats:
        """The log odds against each hypothesis, before the frames are seen."""
        model, hypotheses, expected, now = self._model, self._hypotheses, self._expected, self._now
        cost, after_fault = np.full(len(hypotheses.cause), expected.cost, float), min(expected.cost, AFTER_FAULT)
        cost[hypotheses.are(Cause.LOAD)] = LOAD_COST
        if np.isfinite(expected.since_fault):
            cost[hypotheses.are(Cause.OPENED)] = after_fault
        cost[hypotheses.are(Cause.SERIES)] = RARE + (after_fault if expected.may_be_one_pole else expected.cost)
        closing = np.where(both_ends(self._before.closed), RECLOSING_COST, expected.closing_cost)
        cost += self._of_subjects(Cause.CLOSED, closing - expected.cost)
        is_live = model.has_voltage(now.usable) & (abs(now.voltage) > DEAD_VOLTAGE)
        splits = model.bridges(both_ends(now.closed)) & both_ends(is_live[model.ends])
        cost += LIVE_ISLAND * self._of_subjects(Cause.OPENED, splits)
        for number, members in enumerate(hypotheses.members):
            # Of two branches in series that fit alike, the one whose current was seen to go is named.
            cost[number] += RARE * (len(members) - 1) - self._chained[members[0]]
        cost -= RELAPSE * self._of_subjects(Cause.GAIN, expected.has_stepped)
        stepped = model.has_voltage(np.append(expected.has_stepped, np.zeros(model.buses, bool)))
        for number in np.flatnonzero(self._of_subjects(Cause.CLOCK, stepped)).tolist():
            cost[number] -= RELAPSE * stepped[hypotheses.buses[number]].all()
        return cost

    def _best(self, gram: Floats, chosen: list[int]) -> tuple[int, Finding] | None:
        weighed = self._weighed(gram, chosen)
        return (best, weighed.finding(best)) if (best := weighed.best) is not None else None

    def _weighed(self, gram: Floats, chosen: list[int]) -> Weighed:
        """Every hypothesis, given those that have been `chosen`."""
        evidence, amplitudes = self._evidence(gram)
        score, switchings = evidence - self._cost, len(self._switchable)
        changes = (amplitudes[:, :2] * self._hypotheses.units).sum(axis=1)
        score -= self._misfit_of_size(changes)
        # A fault's free currents also take up the model's errors. No real fault is so like the branch's switching.
        faults = switchings + self._first
        alike = np.flatnonzero((evidence[:switchings] > (1 - MINOR) * evidence[faults]) & self._is_single)
        score[faults[alike]] = np.minimum(score[faults[alike]], np.maximum(score[alike] - 1e-3, 0))
        members = self._hypotheses.members
        taken = {k for one in chosen if one < switchings for k in members[one]}
        score[[number for number, some in enumerate(members) if taken.intersection(some)]] = -np.inf
        return Weighed(self._hypotheses, evidence, score, changes, self._cost, self._expected)

    def _misfit_of_size(self, changes: Complexes) -> Floats:
        """The further log odds against changes that are not of their kind, which a Gaussian prior cannot forbid."""
        model, now = self._model, self._now
        # Only across measured voltages does the amplitude of a series change tell how much of the admittance is left.
        spanned = self._of_subjects(Cause.SERIES, both_ends(model.has_voltage(now.usable)[model.ends]))
        # An admittance that has all but gone is an opening, though the switching has more unknowns to pay for.
        gone = spanned & (abs(1 + changes) < GONE)
        # The current itself has gone, and not its reading.
        alive = self._hypotheses.are(Cause.DEAD) & (abs(changes) < DEAD_SHARE)
        # A voltage that little else checks fits at any level, but no correction takes it far away from nominal.
        volts = self._of_subjects(Cause.GAIN, abs(now.readings) * model.is_voltage)
        astray = abs(volts * abs(1 - changes) - 1) > abs(volts - 1) + ASTRAY
        return np.where(gone | alive | astray, np.inf, RARE * (spanned & (abs(1 + changes) < OPEN_POLE)))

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
        each, first = np.arange(count), self._first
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
        return np.asarray(np.where(opens, np.logaddexp(of_both_ends, of_one_end - ONE_END_COST), of_both_ends))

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
