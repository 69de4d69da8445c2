"""Which voltages each injection depends on: a sparse fit of each row of I = Y V, and a test of whether it is unique."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.rows.regression import TINY

MOST_NEIGHBOURS = 16
SAMPLES_A_NEIGHBOUR = 3
PRECISION = 3e-8  # of a phasor that has been a 32-bit float
NEEDED = 1.5  # a neighbour is kept if the residual would grow by this factor without it
SURE = 2.0  # and is certain if by this one, even with the best other bus in its place
HIDDEN = 0.1  # of a row's norm: the largest admittance that may go unseen
ASYMMETRY = 0.5  # relative; two ends that differ by more have not found the same branch


def find_neighbours(voltage: Complexes, injection: Complexes, known: Bools) -> tuple[Bools, Bools]:
    """From samples in rows: the buses whose neighbours the data decide, and a symmetric matrix of their links.

    A bus whose injection is a column of NaN is not tried. The search at each bus starts from its `known` links.
    The cost is cubic in the number of buses.
    """
    samples, buses = voltage.shape
    tried = np.flatnonzero(np.isfinite(injection).all(axis=0))
    # The triangular factor has the same inner products as the samples, in fewer rows.
    factor = np.asarray(np.linalg.qr(np.hstack([voltage, injection[:, tried]]), mode="r"))
    admittance, decided = np.zeros((buses, buses), dtype=complex), np.zeros(buses, dtype=bool)
    for bus, current in zip(tried.tolist(), factor[:, buses:].T):
        row = Row(factor[:, :buses], current, samples)
        start = [bus, *np.flatnonzero(known[bus]).tolist()][: samples // SAMPLES_A_NEIGHBOUR]
        support = row.prune(row.grow(start))
        if row.is_unique(support):
            decided[bus], admittance[bus, support[1:]] = True, row.fit(support)[0][1:]
    size = np.maximum(abs(admittance), abs(admittance.T))
    disputed = decided[:, None] & decided & (abs(admittance - admittance.T) > ASYMMETRY * size)
    decided &= ~disputed.any(axis=1)
    found = decided[:, None] & (admittance != 0)
    return decided, found | found.T


class Row:
    """One injection against every voltage. A support lists the bus itself, then its supposed neighbours."""

    def __init__(self, voltage: Complexes, current: Complexes, samples: int) -> None:
        self._voltage, self._current = voltage, current
        self._largest = min(MOST_NEIGHBOURS + 1, samples // SAMPLES_A_NEIGHBOUR, voltage.shape[1])
        self._rounding = samples * PRECISION**2

    def fit(self, support: list[int]) -> tuple[Complexes, float, Floats]:
        """The admittances, the squared residual, and how much that would grow without each bus."""
        basis, triangle = np.linalg.qr(self._voltage[:, support])
        inverse, along = np.linalg.inv(triangle + TINY * np.eye(len(support))), basis.conj().T @ self._current
        admittance = inverse @ along
        residual = _squared(self._current - basis @ along) + self._rounding * _squared(admittance)
        return admittance, float(residual), abs(admittance) ** 2 / (_squared(inverse.T) + TINY)

    def grow(self, support: list[int]) -> list[int]:
        """Orthogonal least squares, on past any plateau: a hub's residual falls only with its last neighbour."""
        support = support.copy()
        others, residual = self._unexplained(support)
        while len(support) < self._largest and _squared(residual) > self._rounding:
            best = int(np.argmax(self._gains(others, residual, support)))
            support.append(best)
            axis = others[:, best] / np.sqrt(_squared(others[:, best]) + TINY)
            others -= np.outer(axis, axis.conj() @ others)
            residual = residual - axis * np.vdot(axis, residual)
        return support

    def prune(self, support: list[int]) -> list[int]:
        support = support.copy()
        while len(support) > 1:
            _, residual, loss = self.fit(support)
            if residual + loss[1:].min() > NEEDED * residual:
                break
            del support[1 + np.argmin(loss[1:])]
        return support

    def is_unique(self, support: list[int]) -> bool:
        """Whether every neighbour is needed, none has a stand-in, and no further one could be hiding.

        A bus with no injection fails its neighbours here: its voltage is a mix of theirs, so either would do.
        """
        admittance, residual, _ = self.fit(support)
        novelty = np.delete(_squared(self._unexplained(support)[0]), support)
        if len(support) == 1 or np.any(novelty * HIDDEN**2 * _squared(admittance) < residual):
            return False
        for neighbour in support[1:]:
            others, left = self._unexplained([bus for bus in support if bus != neighbour])
            if _squared(left) - self._gains(others, left, support).max() < SURE * residual:
                return False
        return True

    def _unexplained(self, support: list[int]) -> tuple[Complexes, Complexes]:
        """What is left of every voltage, and of the current, after a fit on the support."""
        basis = np.linalg.qr(self._voltage[:, support]).Q
        others, residual = (values - basis @ (basis.conj().T @ values) for values in (self._voltage, self._current))
        return others, residual

    def _gains(self, others: Complexes, residual: Complexes, excluded: list[int]) -> Floats:
        gains: Floats = abs(residual.conj() @ others) ** 2 / (_squared(others) + self._rounding)
        gains[excluded] = -TINY
        return gains


def _squared(columns: Complexes) -> Floats:
    lengths: Floats = (columns.real**2 + columns.imag**2).sum(axis=0)
    return lengths
