"""The admittances that each current channel implies by itself, whether or not it is wired rightly.

A wrong factor on a channel leaves Ohm's law linear, so each current's own fit is as tight as ever. The mistake
shows only in the coefficients.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from estimators.arrays import Complexes, Floats, Ints
from estimators.metering import ABSENT, MeteredGrid
from estimators.rows.regression import ROUNDING, TINY

SPARE_SAMPLES = 8  # beyond the number of channels in an equation
LARGEST_MISFIT = 1e-3  # relative; past this the equation does not hold, and its fit means nothing
JUMP = 7.0  # a change between blocks of this many times the median is a jump


@dataclass(frozen=True)
class Equation:
    """A current as a sum of terms in the voltages of `buses`, the first of which is its own."""

    current: int
    buses: tuple[int, ...]
    branches: tuple[tuple[int, ...], ...]  # those behind each term; none for the first


@dataclass(frozen=True, eq=False)
class Evidence:
    """One value for each term of each equation."""

    admittance: Complexes  # the term's coefficient
    error: Floats  # of the admittance, relative
    share: Complexes  # the coefficient over the size of its equation's, which is known even with no current
    share_error: Floats


class Terms:
    """Every equation whose channels are all measured, laid end to end. Phase shifters are left out."""

    def __init__(self, grid: MeteredGrid) -> None:
        equations = [
            equation
            for equation in (*_injection_equations(grid), *_branch_equations(grid))
            if ABSENT not in (equation.current, *grid.voltage[list(equation.buses)])
            and not any(grid.phase_shifter[list(behind)].any() for behind in equation.branches)
        ]
        widths = np.array([len(equation.buses) for equation in equations], dtype=int)
        self.first = np.cumsum(widths) - widths  # each equation's own term
        self.equation = np.repeat(np.arange(len(equations)), widths)
        self.current = np.array([equation.current for equation in equations], dtype=int)[self.equation]
        self.far = np.array([bus for equation in equations for bus in equation.buses], dtype=int)
        self.near = self.far[self.first][self.equation]
        self.voltage = grid.voltage[self.far]
        branches = [behind for equation in equations for behind in equation.branches]
        self.branch = np.array([behind[0] if behind else 0 for behind in branches], dtype=int)
        self.same_branch_pairs = _same_branch_pairs(branches)
        self._groups = [self.first[widths == width, None] + np.arange(width) for width in np.unique(widths)]

    def fit(self, samples: Complexes) -> Evidence:
        """From block means, one to a row, with NaN for what is missing."""
        admittance, share = np.zeros((2, len(self.far)), dtype=complex)
        error, share_error = np.zeros((2, len(self.far)))
        for terms in self._groups:
            channels = np.column_stack([self.voltage[terms], self.current[terms[:, 0]]])
            null, null_error = _null_vectors(_longest_calm(samples.T[channels]))
            size = abs(null[:, :-1]).sum(axis=1, keepdims=True) / 2 + TINY
            relative = null_error / null[..., None]
            admittance[terms] = -null[:, :-1] / null[:, -1:]
            error[terms] = np.linalg.norm(relative[:, :-1] - relative[:, -1:], axis=-1)
            share[terms], share_error[terms] = null[:, :-1] / size, np.linalg.norm(null_error[:, :-1], axis=-1) / size
        return Evidence(admittance, error, share, share_error)


def _same_branch_pairs(behind_terms: list[tuple[int, ...]]) -> Ints:
    """(pairs, 2): terms that measure the same branches, and so the same admittance."""
    alike = defaultdict(list)
    for term, branches in enumerate(behind_terms):
        if branches:
            alike[branches].append(term)
    return np.array([pair for same in alike.values() for pair in combinations(same, 2)], dtype=int).reshape(-1, 2)


def _longest_calm(series: Complexes) -> Complexes:
    """Of (equations, channels, samples), each equation's longest stretch with no jump and no hole; zero elsewhere.

    Across a switching or a sensor's step no one set of coefficients holds, and a fit would be confidently wrong.
    """
    change = abs(np.diff(series * np.exp(-1j * np.angle(series[:, :1])), prepend=np.nan))
    known = np.isfinite(change).sum(axis=2, keepdims=True)
    median = np.take_along_axis(np.sort(change), known // 2, axis=2)  # NaN sorts last
    calm, sample = (change <= JUMP * median).all(axis=1), np.arange(series.shape[2])
    age = sample - np.maximum.accumulate(np.where(calm, -1, sample), axis=1)
    end = age.argmax(axis=1, keepdims=True)
    kept = (sample <= end) & (sample > end - age.max(axis=1, keepdims=True))
    return np.where(kept[:, None], series, 0)


def _null_vectors(series: Complexes) -> tuple[Complexes, Complexes]:
    """Total least squares on (equations, channels, samples): the mix of channels that is nearest to zero, and
    its standard error along each other axis, (equations, channels, channels - 1)."""
    gram, width = series.conj() @ series.mT, series.shape[1]
    power = gram.diagonal(axis1=1, axis2=2).real
    scale = np.where(power > 0, power, 1)[..., None] ** -0.5
    gram = gram * scale * scale.mT
    gram[:, np.arange(width), np.arange(width)] = 1  # also for a current of zero, which then stands apart
    spread, axes = np.linalg.eigh(gram)
    noise = np.maximum(spread[:, :1], ROUNDING)
    spare = np.count_nonzero(series[:, :1], axis=2) - width
    noise_share = noise / np.maximum(spread[:, 1:] - noise, ROUNDING * noise)
    # The second part allows for the bias that comes of channels being unequally noisy.
    variance = 2 * noise_share * (1 + noise_share) / np.maximum(spare, 1) + noise_share**2
    variance = np.where((spare >= SPARE_SAMPLES) & (noise < LARGEST_MISFIT**2), variance, 1 / ROUNDING)
    axes = (axes + TINY) * scale
    return axes[..., 0], axes[..., 1:] * np.sqrt(variance)[:, None]


def _injection_equations(grid: MeteredGrid) -> list[Equation]:
    links: list[dict[int, tuple[int, ...]]] = [{bus: ()} for bus in range(grid.topology.buses)]
    for branch, (start, end) in enumerate(grid.topology.ends.tolist()):
        links[start][end] = links[end][start] = (*links[start].get(end, ()), branch)
    return [
        Equation(current, tuple(linked), tuple(linked.values()))
        for current, linked in zip(grid.injection.tolist(), links)
        if len(linked) > 1
    ]


def _branch_equations(grid: MeteredGrid) -> list[Equation]:
    ends: Ints = grid.topology.ends
    return [
        Equation(int(grid.current[branch, side]), (int(pair[side]), int(pair[1 - side])), ((), (branch,)))
        for branch, pair in enumerate(ends)
        for side in (0, 1)
    ]
