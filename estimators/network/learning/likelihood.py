"""The likelihood of a patch's parameters, with the voltages eliminated.

Each block's mean z_t, over n_t frames, is G H(p) v_t plus noise of variance N / n_t. Write A = N^-1/2 G H(p) and
x_t = sqrt(n_t) N^-1/2 z_t. The best v_t leaves the residual r_t = (I - A A^+) x_t, and the cost is

    sum_t w_t |r_t|^2,

with w_t what forgetting has left. This is weighted total least squares, by variable projection (Golub and Pereyra,
Inverse Problems 19, 2003). The parameters move the entries of H, and entry e adds c_e (s_e . v_t) to row r_e; see
`model.entries`. With the projected rows P = (I - A A^+) N^-1/2 G, the Gauss-Newton information of the entries is

    F[e, f] = 2 (P* P)[r_e, r_f] sum_t w_t conj(s_e . v_t) (s_f . v_t),

and that of the parameters is Re(D* F D), for the sparse D = dc / d(parameters).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from estimators.arrays import Bools, Complexes, Floats, Ints, either_end, power, squares
from estimators.network.learning.blocks import Group
from estimators.network.model.branch import SERIES
from estimators.network.model.entries import Entries

RIDGE = 0.1  # per unit^-1; keeps a voltage that no row determines finite
OUTLYING = 3.0  # a block whose misfit is this many times the median's is weighted down to that
FAINT = 100.0  # the power of a reading, in units of its noise
MOST_CORRELATION = 0.9


@dataclass(frozen=True, eq=False)
class Terms:
    """What one group of blocks says of a patch's parameters."""

    information: Floats  # (parameters, parameters)
    gradient: Floats  # of the log likelihood
    squares: Floats  # for each row: its weighted sum of squared residuals, in units of its noise
    redundancy: Floats  # for each row: what that sum should be
    inflation: float  # by which the correlation between blocks has widened the variances
    admittance: Complexes  # across each branch, beyond what the model has, by the fluctuations alone
    admittance_precision: Floats

    def without(self, parameters: Ints) -> Self:
        """As they are if these parameters had values of their own in this group, so that it says nothing of them."""
        if not len(parameters):
            return self
        terms = self.blurred(parameters, np.ones(len(parameters)))
        terms.information[parameters] = terms.information[:, parameters] = terms.gradient[parameters] = 0
        return terms

    def blurred(self, parameters: Ints, variance: Floats) -> Self:
        """As they are if these parameters were off in this group alone, by so much: a Schur complement."""
        index = parameters[variance > 0]
        if not len(index):
            return self
        across = self.information[index]
        through = np.linalg.solve(across[:, index] + np.diag(1 / variance[variance > 0]), across)
        return replace(
            self,
            information=self.information - across.T @ through,
            gradient=self.gradient - self.gradient[index] @ through,
        )


def likelihood(
    entries: Entries, value: Floats, group: Group, usable: Bools, variance: Floats, mean_frames: float, discount: bool
) -> Terms:
    """At the patch's parameters `value`, for rows that have this `variance` in one frame.

    The mean counts as `mean_frames` frames at most. With `discount`, fluctuations that are only noise are left out.
    """
    patch, newest = entries.patch, group.frames * (group.current if group.current.any() else 1)
    slip, whitening = float(group.slip @ newest / newest.sum()), usable / np.sqrt(variance)
    scale, channels, unknowns = whitening * patch.gain(value), len(patch.channels), len(patch.unknowns)
    basis, to_voltages = _orthogonalised(scale[:, None] * patch.matrix(value, group.closed, slip))
    to_fitted = basis.conj().T
    readings = np.zeros((len(patch.rows), len(group.frames)), complex)
    readings[:channels] = group.means.T * whitening[:channels, None]
    fitted = to_fitted @ readings
    residual = readings - basis @ fitted

    weight, residual_moves = _robust_fluctuations(residual, group)
    fitted_moves = _fluctuations(fitted, group, weight)
    samples = max(float(weight.sum() - (len(np.unique(group.epoch)) + 1) * weight.mean()), 0.0)
    inflation = _inflation(residual_moves, samples)

    # Only the scatter matters, so its principal axes serve as the samples.
    strength, axes = np.linalg.eigh(blas.zherk(1.0, fitted_moves, lower=1))
    share = (
        _signal_share(strength, samples, unknowns * inflation)
        if discount
        else np.asarray(strength > 1e-9 * strength.max(), float)
    )
    kept = (share > 0) & (samples > 0)
    size = np.sqrt(strength[kept])
    fitted_samples = axes[:, kept] * (size * np.sqrt(share[kept] / inflation))
    residual_samples = residual_moves @ (fitted_moves.conj().T @ (axes[:, kept] / (size * np.sqrt(inflation))))
    fluctuating = slice(int(kept.sum()))
    if (frames := weight * group.frames * group.current).any():
        mean = frames / frames.sum() * np.sqrt(min(mean_frames, frames.sum()))
        fitted_samples = np.column_stack([fitted_samples, fitted @ mean])
        residual_samples = np.column_stack([residual_samples, residual @ mean])

    to_probes = entries.probes(value, to_voltages)
    sizes = to_probes @ fitted_samples
    if discount:
        sizes[:, fluctuating] *= _above_noise(to_probes, sizes[:, fluctuating], share[kept].sum() / inflation)
    projected = (np.eye(len(basis)) - basis @ to_fitted) * scale
    coupling, row, probe = _gram(projected), entries.row, entries.probe
    pulls = (projected.conj().T @ residual_samples)[row] * sizes.conj()[probe]
    information = coupling.take(row, axis=1)[row]
    information *= (2 * sizes.conj() @ sizes.T).take(probe, axis=1)[probe]

    # A channel that reads next to nothing would fit any data with a gain of zero, and says nothing of its gain.
    level = squares(readings[:channels]) / len(group.frames)
    slopes = entries.slopes(value, group.closed, slip, gain_share=level / (level + FAINT))
    exposure, pull = entries.across(value, coupling, pulls[:, fluctuating].sum(axis=1))
    precision = np.maximum(exposure, 0) * power(sizes[unknowns:, fluctuating]).sum(axis=1)
    terms = Terms(
        slopes.information(information),
        slopes.gradient(2 * pulls.sum(axis=1)),
        squares=squares(residual_moves),
        redundancy=samples * np.maximum(usable - squares(basis), 0),
        inflation=inflation,
        admittance=pull / np.where(precision > 0, precision, np.inf),
        admittance_precision=precision,
    )
    # An open branch may have closed unseen. What it would then carry must not be learned as its neighbours'.
    series = patch.layout.branch(np.arange(patch.layout.size))[~either_end(group.closed[patch.branches]), SERIES]
    return terms.without(series.ravel())


def _orthogonalised(matrix: Complexes) -> tuple[Complexes, Complexes]:
    """Q and R^-1 for A = Q R, under the ridge."""
    rows, unknowns = matrix.shape
    basis, triangle = np.linalg.qr(np.vstack([matrix, RIDGE * np.eye(unknowns)]))
    return basis[:rows], lapack.ztrtri(triangle)[0]


def _gram(columns: Complexes) -> Complexes:
    """X* X, of which only one triangle is multiplied out."""
    half = blas.zherk(1.0, columns.T)
    whole = half.T + half.conj()
    np.fill_diagonal(whole, half.diagonal())
    return np.asarray(whole)


def _fluctuations(values: Complexes, group: Group, weight: Floats) -> Complexes:
    """(..., blocks), weighted, less each epoch's mean and less what moves with the frequency.

    Reactances follow the frequency. Taking out all that does so costs one sample, and needs no model of it.
    """
    root = np.sqrt(weight * group.frames)
    trends = (group.epoch[:, None] == np.unique(group.epoch)) * root[:, None]
    trends /= np.linalg.norm(trends, axis=0)
    slip = group.slip * root
    slip -= trends @ (trends.T @ slip)
    if (size := np.linalg.norm(slip)) > 1e-12:
        trends = np.column_stack([trends, slip / size])
    weighted = values * root
    return np.asarray(weighted - (weighted @ trends) @ trends.T)


def _robust_fluctuations(residual: Complexes, group: Group) -> tuple[Floats, Complexes]:
    """Each block's weight, and the fluctuations under those weights.

    The blocks that fit far worse than most are weighed down, as when a spike or an event slipped into them.
    """
    weight, moves = group.weight, _fluctuations(residual, group, group.weight)
    for _ in range(3):
        misfit = power(moves).sum(axis=0) / weight
        limit = OUTLYING * np.median(misfit)
        if not 0 < limit < misfit.max():
            break
        weight = group.weight * (limit / np.maximum(misfit, limit)) ** 2
        moves = _fluctuations(residual, group, weight)
    return weight, moves


def _inflation(residual: Complexes, samples: float) -> float:
    """(1 + rho) / (1 - rho), for the lag-one correlation rho of the residuals."""
    total = np.vdot(residual, residual).real
    if samples < 4 or total == 0:
        return 1.0
    correlation = np.clip(np.vdot(residual[:, :-1], residual[:, 1:]).real / total + 2 / samples, 0, MOST_CORRELATION)
    return float((1 + correlation) / (1 - correlation))


def _signal_share(strength: Floats, samples: float, unknowns: float) -> Floats:
    """The share of the power along each principal axis that is real movement of the voltages, and of use.

    Noise in the fitted voltages looks like information, about a branch that carries nothing above all. It has unit
    variance here, so an eigenvalue l of the scatter comes from a signal s with l = (1 + s)(1 + c / s), for
    c = unknowns / samples, and its axis keeps (1 - c / s^2) / (1 + 1 / s) of that signal (Paul, Statistica Sinica 17,
    2007). Under the Marchenko-Pastur edge there is no signal to be had.
    """
    ratio, level = unknowns / max(samples, 1e-9), strength / max(samples, 1e-9)
    above = level > (1 + np.sqrt(ratio)) ** 2
    excess = level[above] - 1 - ratio
    signal = (excess + np.sqrt(excess**2 - 4 * ratio)) / 2
    share = np.zeros(len(strength))
    share[above] = (signal**2 - ratio) / (signal + 1) / level[above]
    return share


def _above_noise(to_probes: Complexes, sizes: Complexes, samples: float) -> Floats:
    """(probes, 1): the share of each probe's size that is real. Along the axes of other branches' signals, the drop
    across an idle branch is still only noise, of the variance |s R^-1|^2 in each sample for A = Q R."""
    noise = samples * squares(to_probes)
    return np.asarray(np.sqrt(np.maximum(1 - 2 * noise / (squares(sizes) + 1e-300), 0)))[:, None]
