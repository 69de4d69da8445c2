"""From the odds of all the hypotheses to a finding, which says how sure it is."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.network.detection.episode import CLEAR_MARGIN, MINOR, SINGLE_POLE_SECONDS
from estimators.network.detection.findings import OF_SENSORS, RIVAL, SWITCHINGS, Cause, Finding
from estimators.network.detection.odds import Expectations

RARE = 4.0  # the further log odds against a change of impedance, or a second circuit switching with the first
GONE = 0.3  # of an admittance; a bypassed capacitor leaves more than this


@dataclass(frozen=True, eq=False)
class Hypothesis:
    cause: Cause
    subject: int
    buses: tuple[int, ...]
    members: tuple[int, ...] = ()
    units: tuple[complex, complex] = (0, 0)  # of the change, for each of the first two amplitudes


@dataclass(frozen=True, eq=False)
class Weighed:
    """Hypotheses, with an element of each array for each. Odds are logarithms, against nothing having happened."""

    hypotheses: list[Hypothesis]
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
        one, score, change = self.hypotheses[best], self.score, complex(self.changes[best])
        is_switching, is_alike = self._are(*SWITCHINGS), self._are(*_sort_of(one.cause))
        margin = score[best] - max(score[~is_alike].max(initial=0), 0)
        if one.cause in SWITCHINGS and (score[is_switching & ~is_alike] > score[best] - RIVAL).any():
            return self._suspicion(is_switching & (score > score[best] - RIVAL))  # not even its direction is known
        hidden = is_switching & (score > max(score[best] - 2 * RIVAL, 0)) & (one.cause not in SWITCHINGS)
        may_hide = self._members(hidden) | ({one.subject} if one.cause == Cause.SERIES and abs(1 + change) < GONE else set())
        # An earlier step, which lowers the cost, may itself have been faint.
        is_weak = self.evidence[best] < 2 * max(self.cost[best], self.expected.cost)
        second = int(np.argmax(np.where(np.arange(len(score)) == best, -np.inf, score)))
        other = self.hypotheses[second] if second != best and score[second] > 0 else None
        return Finding(
            one.cause,
            one.subject,
            one.buses,
            evidence=float(self.evidence[best]),
            margin=float(margin),
            change=change,
            members=one.members,
            rivals=tuple(sorted(self._rivals(best))),
            may_hide=tuple(sorted(may_hide)),
            faint=bool(is_weak or margin < CLEAR_MARGIN or (self._close_to(best) & self._are(Cause.LOAD)).any()),
            ends_closed=(one.cause == Cause.CLOSED,) * 2,
            runner_up=(other.cause, other.subject) if other else None,
            lead=max(float(score[best] - (score[second] if other else 0)), 0),
        )

    def suspicions(self) -> list[Finding]:
        """Where nothing is likely enough to accept: the switchings that the frames still speak for."""
        suspect = self._are(*SWITCHINGS) & (self.score > -2 * RIVAL) & (self.evidence > 2 * RIVAL)
        return [self._suspicion(suspect)] if suspect.any() else []

    def _suspicion(self, switchings: Bools) -> Finding:
        """No news, but these may have happened."""
        one = self.hypotheses[number := int(np.argmax(np.where(switchings, self.score, -np.inf)))]
        may_hide = tuple(sorted(self._members(switchings)))
        return Finding(Cause.LOAD, one.buses[0], one.buses, float(self.evidence[number]), may_hide=may_hide)

    def _rivals(self, best: int) -> set[int]:
        one, close = self.hypotheses[best], self._close_to(best)
        if one.cause == Cause.GAIN:
            return self._subjects(close & self._are(Cause.GAIN)) - {one.subject}
        rivals = self._members(close & self._are(one.cause))
        if one.cause == Cause.OPENED and self.expected.since_fault < SINGLE_POLE_SECONDS:
            # After a fault an open pole is not rare.
            rivals |= self._subjects(self._close_to(best, RARE) & self._are(Cause.SERIES))
        return rivals - set(one.members)

    def _close_to(self, best: int, further: float = 0) -> Bools:
        return np.asarray(self.score > self.score[best] - RIVAL - MINOR * self.evidence[best] - further)

    def _are(self, *causes: Cause) -> Bools:
        return np.array([one.cause in causes for one in self.hypotheses], bool)

    def _members(self, among: Bools) -> set[int]:
        return {member for k in np.flatnonzero(among) for member in self.hypotheses[k].members}

    def _subjects(self, among: Bools) -> set[int]:
        return {self.hypotheses[k].subject for k in np.flatnonzero(among)}


def _sort_of(cause: Cause) -> tuple[Cause, ...]:
    """The causes that raise the same kind of alert. A fault raises none, and stands for any change of its branch."""
    of_parameters = Cause.TAP, Cause.SERIES, Cause.SHUNT, Cause.FAULT
    return next((sort for sort in (OF_SENSORS, of_parameters) if cause in sort), (cause,))
