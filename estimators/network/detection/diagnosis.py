"""Picks the few causes that explain a step best, by their Bayes factors."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from estimators.arrays import Complexes, Floats
from estimators.network.detection.causes import SWITCHINGS, Causes, Kind
from estimators.network.linear import factor, whiten

MOST_CAUSES = 8
MINOR_SHARE = 0.02
CLEAR_MARGIN = 5.0  # in the logarithm of the odds


@dataclass(frozen=True, eq=False)
class Finding:
    kind: Kind
    subject: int  # a branch, a bus or a channel
    amplitudes: Complexes  # for a branch, the further current into each end
    rivals: tuple[tuple[Kind, int], ...]  # causes elsewhere that fit nearly as well
    settled: bool  # no rival is left but parallel circuits, which waiting would not tell apart

    @property
    def is_switching(self) -> bool:
        return self.kind in SWITCHINGS


@dataclass(frozen=True)
class Diagnosis:
    findings: tuple[Finding, ...]
    evidence: float  # the logarithm of the odds for the best single cause against none
    unexplained: float  # the share of the step that is left beyond noise


def diagnose(residual: Complexes, covariance: Complexes, causes: Causes, threshold: float) -> Diagnosis:
    """Adds causes while their odds pass `threshold`, and after each one reconsiders those before it."""
    odds = _Odds(residual, covariance, causes)
    gains = odds.given([])
    evidence, chosen = float(gains.max()), list[int]()
    rivals: dict[int, Floats] = {}
    for _ in range(MOST_CAUSES):
        # The jump of a large event shows up small errors of the model, which are no events of their own.
        minor = chosen and causes.kind[gains.argmax()] not in SWITCHINGS
        if gains.max() < threshold + (MINOR_SHARE * evidence if minor else 0):
            break
        chosen.append(int(gains.argmax()))
        rivals = {chosen[0]: gains}
        if len(chosen) > 1:
            chosen, rivals = _reconsider(odds, chosen, threshold)
        gains = odds.given(chosen)
    if not chosen:
        return Diagnosis((), evidence, 0.0)
    amplitudes, left = odds.fit(chosen)
    findings = tuple(_finding(causes, cause, found, rivals[cause]) for cause, found in zip(chosen, amplitudes))
    noise = 4 * len(residual) + 30
    return Diagnosis(findings, evidence, max(left - noise, 0) / odds.energy)


def _reconsider(odds: "_Odds", chosen: list[int], threshold: float) -> tuple[list[int], dict[int, Floats]]:
    rivals = {}
    for cause in chosen * 2:
        if cause in chosen:
            chosen = [other for other in chosen if other != cause]
            gains = odds.given(chosen)
            if gains.max() >= threshold:
                chosen.append(int(gains.argmax()))
                rivals[chosen[-1]] = gains
    return chosen, rivals


def _finding(causes: Causes, cause: int, parts: Floats, gains: Floats) -> Finding:
    amplitudes = parts[:2] + 1j * parts[2:]
    elsewhere = causes.columns[:, 0] != causes.columns[cause, 0]
    close = np.flatnonzero(elsewhere & (gains > gains[cause] - CLEAR_MARGIN))
    rivals = tuple((Kind(causes.kind[other]), int(causes.subject[other])) for other in close)
    parallel = all(causes.kind[close] == causes.kind[cause]) and all(causes.place[close] == causes.place[cause])
    return Finding(Kind(causes.kind[cause]), int(causes.subject[cause]), amplitudes, rivals, settled=parallel)


class _Odds:
    """Works on real vectors in which the step's noise is standard normal."""

    def __init__(self, residual: Complexes, covariance: Complexes, causes: Causes) -> None:
        self._causes = causes
        stacked = np.column_stack([causes.directions.toarray(), residual])
        white = 2**0.5 * whiten(factor(covariance), stacked).T
        real, imaginary = np.hstack([white.real, white.imag]), np.hstack([-white.imag, white.real])
        self._step, self._vectors = real[-1], np.vstack([real, imaginary])
        self._rows = np.hstack([causes.columns, causes.columns + len(real)])
        pairs, pair_of = np.unique(self._rows, axis=0, return_inverse=True)
        self._gram = (self._vectors[pairs] @ self._vectors[pairs].mT)[pair_of]
        self.energy = float(self._step @ self._step)

    def given(self, chosen: list[int]) -> Floats:
        """The logarithm of the odds for each further cause."""
        causes, gram, weighted = self._causes, self._gram, self._step
        if chosen:
            basis, posterior, left = self._explain(chosen)
            cross = (self._vectors @ basis.T)[self._rows]
            gram = gram - cross @ posterior @ cross.mT
            weighted = left - basis.T @ (posterior @ (basis @ left))
        seen = (self._vectors @ weighted)[self._rows][..., None]
        mean = causes.mean[..., None]
        surplus = seen - gram @ mean
        widening = np.eye(4) + gram @ causes.covariance
        fit = mean.mT @ (seen + surplus) + surplus.mT @ causes.covariance @ np.linalg.solve(widening, surplus)
        gains: Floats = (fit[:, 0, 0] - np.linalg.slogdet(widening)[1]) / 2 + causes.log_prior
        gains[np.isin(causes.columns[:, 0], causes.columns[chosen, 0])] = -np.inf
        return gains

    def fit(self, chosen: list[int]) -> tuple[Floats, float]:
        """The amplitudes of these causes, and the squared step that they leave."""
        basis, posterior, left = self._explain(chosen)
        moved = posterior @ (basis @ left)
        return self._causes.mean[chosen] + moved.reshape(-1, 4), float(left @ (left - basis.T @ moved))

    def _explain(self, chosen: list[int]) -> tuple[Floats, Floats, Floats]:
        basis, prior = self._vectors[self._rows[chosen].ravel()], block_diag(*self._causes.covariance[chosen])
        posterior = np.linalg.solve(np.eye(len(prior)) + prior @ basis @ basis.T, prior)
        return basis, posterior, self._step - self._causes.mean[chosen].ravel() @ basis
