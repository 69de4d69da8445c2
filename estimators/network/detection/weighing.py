"""From the odds of all the hypotheses to a finding, which says how sure it is."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.network.detection.episode import CLEAR_MARGIN, MINOR
from estimators.network.detection.findings import OF_SENSORS, RIVAL, SWITCHINGS, Cause, Finding, suspicion
from estimators.network.detection.hypotheses import Hypotheses
from estimators.network.detection.odds import Expectations

RARE = 4.0  # the further log odds against a change of impedance, or a second circuit switching with the first
GONE = 0.3  # of an admittance; a bypassed capacitor leaves more than this


@dataclass(frozen=True, eq=False)
class Weighed:
    """Hypotheses, with an element of each array for each. Odds are logarithms, against nothing having happened."""

    hypotheses: Hypotheses
    evidence: Floats  # the Bayes factor
    score: Floats  # the posterior odds
    changes: Complexes
    cost: Floats  # the prior odds, negated
    expected: Expectations

    @property
    def best(self) -> int | None:
        """The likeliest, unless that is nothing. Rounding must not choose between identical circuits."""
        return int(np.argmax(self.score >= self.score.max() - 1e-6)) if self.score.max(initial=0) > 0 else None

    def finding(self, best: int) -> Finding:
        (cause, subject), score, change = self._named(best), self.score, complex(self.changes[best])
        is_switching, is_alike = self.hypotheses.are(*SWITCHINGS), self.hypotheses.are(*_sort_of(cause))
        margin = score[best] - max(score[~is_alike].max(initial=0), 0)
        if cause in SWITCHINGS and (score[is_switching & ~is_alike] > score[best] - RIVAL).any():
            return self._suspicion(is_switching & (score > score[best] - RIVAL))  # not even its direction is known
        if cause == Cause.OPENED and score[best] < RIVAL:
            return self._suspicion(is_switching & (score > 0))  # it is hardly likelier than nothing at all
        may_hide = self._members((score > max(score[best] - 2 * RIVAL, 0)) & (cause not in SWITCHINGS))
        may_hide |= {subject} if cause == Cause.SERIES and abs(1 + change) < GONE else set()
        # An earlier step, which lowers the cost, may itself have been faint.
        is_weak = self.evidence[best] < 2 * max(self.cost[best], self.expected.cost)
        second = int(np.argmax(np.where(np.arange(len(score)) == best, -np.inf, score)))
        has_second = second != best and score[second] > 0
        members = self.hypotheses.members[best] if cause in SWITCHINGS else ()
        return Finding(
            cause,
            subject,
            tuple(self.hypotheses.buses[best]),
            evidence=float(self.evidence[best]),
            margin=float(margin),
            change=change,
            members=members,
            rivals=tuple(sorted(self._rivals(best) - set(members))),
            may_hide=tuple(sorted(may_hide)),
            faint=bool(is_weak or margin < CLEAR_MARGIN or self._close_to(best, Cause.LOAD).any()),
            ends_closed=(cause == Cause.CLOSED, cause == Cause.CLOSED),
            runner_up=self._named(second) if has_second else None,
            lead=max(float(score[best] - (score[second] if has_second else 0)), 0),
        )

    def suspicions(self) -> list[Finding]:
        """Where nothing is likely enough to accept: the switchings that the frames still speak for."""
        suspect = self.hypotheses.are(*SWITCHINGS) & (self.score > -2 * RIVAL) & (self.evidence > 2 * RIVAL)
        return [self._suspicion(suspect)] if suspect.any() else []

    def _suspicion(self, switchings: Bools) -> Finding:
        number = int(np.argmax(np.where(switchings, self.score, -np.inf)))
        return suspicion(self.hypotheses.buses[number], self._members(switchings), float(self.evidence[number]))

    def _rivals(self, best: int) -> set[int]:
        (cause, subject), subjects = self._named(best), self.hypotheses.subject
        if cause == Cause.GAIN:
            return set(subjects[self._close_to(best, cause)].tolist()) - {subject}
        # Switchings that the rows cannot tell apart still differ by the priors on their flows, which are only rough.
        rivals = self._members(self._close_to(best, cause, 2 * RIVAL))
        if cause == Cause.OPENED and self.expected.may_be_one_pole:  # which is not rare after a fault
            rivals |= set(subjects[self._close_to(best, Cause.SERIES, RARE)].tolist())
        return rivals

    def _close_to(self, best: int, cause: Cause, further: float = 0) -> Bools:
        least = self.score[best] - RIVAL - MINOR * self.evidence[best] - further
        return np.asarray(self.hypotheses.are(cause) & (self.score > least))

    def _members(self, among: Bools) -> set[int]:
        """The branches of the switchings among these."""
        return {member for members, chosen in zip(self.hypotheses.members, among) if chosen for member in members}

    def _named(self, number: int) -> tuple[Cause, int]:
        return Cause(self.hypotheses.cause[number]), int(self.hypotheses.subject[number])


def _sort_of(cause: Cause) -> tuple[Cause, ...]:
    """The causes that raise the same kind of alert. A fault raises none, and stands for any change of its branch."""
    of_parameters = Cause.TAP, Cause.SERIES, Cause.SHUNT, Cause.FAULT
    return next((sort for sort in (OF_SENSORS, of_parameters) if cause in sort), (cause,))
