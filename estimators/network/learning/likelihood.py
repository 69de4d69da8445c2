"""The likelihood of a patch's parameters, with the voltages eliminated.

Each block's mean z_t, over n_t frames, is G H(p) v_t plus noise of variance N / n_t. Write A = N^-1/2 G H(p) and
x_t = sqrt(n_t) N^-1/2 z_t. The best v_t leaves the residual r_t = (I - A A^+) x_t, and the cost is

    sum_t w_t |r_t|^2,

with w_t what forgetting has left. This is weighted total least squares, by variable projection (Golub and Pereyra,
Inverse Problems 19, 2003). A parameter moves the readings by terms of rank one, c (s . v_t). With C the columns c,
projected as r is, and S = sum_t w_t conj(s . v_t) (s . v_t)^T, the Gauss-Newton information of the terms is the
elementwise product (C* C) o S.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import eigh, qr, solve_triangular
from scipy.sparse import csr_array

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse, power
from estimators.network.learning.blocks import Group
from estimators.network.model.patch import Linearised, Patch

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
    patch: Patch, value: Floats, group: Group, usable: Bools, variance: Floats, mean_frames: float, discount: bool
) -> Terms:
    """At the patch's parameters `value`, for rows that have this `variance` in one frame.

    The mean counts as `mean_frames` frames at most. With `discount`, fluctuations that are only noise are left out.
    """
    newest = group.current if group.current.any() else np.ones(len(group.frames), bool)
    slip = float(np.average(group.slip[newest], weights=group.frames[newest]))
    model, whitening = patch.linearised(value, group.closed, slip), usable / np.sqrt(variance)
    scale, rows, unknowns = whitening * patch.gain(value), len(patch.rows), len(patch.unknowns)
    basis, triangle = qr(
        np.vstack([scale[:, None] * model.matrix, RIDGE * np.eye(unknowns)]), mode="economic", check_finite=False
    )
    basis = basis[:rows]
    readings = np.zeros((rows, len(group.frames)), complex)
    readings[: len(patch.channels)] = group.means.T
    readings *= whitening[:, None]
    fitted = basis.conj().T @ readings
    residual = readings - basis @ fitted

    weight = _robust_weight(residual, group)
    fitted_moves, residual_moves = (_fluctuations(part, group, weight) for part in (fitted, residual))
    samples = max(float(weight.sum() - (len(np.unique(group.epoch)) + 1) * weight.mean()), 0.0)
    inflation = _inflation(residual_moves, samples)

    # Only the scatter matters, so its principal axes serve as the samples.
    strength, axes = eigh(fitted_moves @ fitted_moves.conj().T, check_finite=False, driver="evd")
    share = (
        _signal_share(strength, samples, unknowns * inflation)
        if discount
        else np.asarray(strength > 1e-9 * strength.max(), float)
    )
    kept = (share > 0) & (samples > 0)
    size = np.sqrt(strength[kept])
    fitted_samples = axes[:, kept] * size * np.sqrt(share[kept] / inflation)
    residual_samples = residual_moves @ (fitted_moves.conj().T @ axes[:, kept]) / (size * np.sqrt(inflation))
    fluctuating = int(kept.sum())
    if (frames := weight * group.frames * group.current).any():
        mean = frames / frames.sum() * np.sqrt(min(mean_frames, frames.sum()))
        fitted_samples = np.column_stack([fitted_samples, fitted @ mean])
        residual_samples = np.column_stack([residual_samples, residual @ mean])

    voltage = solve_triangular(triangle, fitted_samples, check_finite=False)
    channels = len(patch.channels)
    # A channel that reads next to nothing would fit any data with a gain of zero, and says nothing of its gain.
    level = power(readings[:channels]).mean(axis=1, keepdims=True)
    sizes = np.vstack([model.voltages @ voltage, model.matrix[:channels] @ voltage * level / (level + FAINT)])
    if discount:
        sizes[: len(model.voltages), :fluctuating] *= _above_noise(
            model, triangle, sizes[:, :fluctuating], share[kept].sum() / inflation
        )
    # Each column of C has an entry or two before it is projected, so C* C is gathered from the projector.
    projected = (np.eye(rows) - basis @ basis.conj().T) * scale
    adjoint = _adjoint_of_columns(model.currents, channels)
    coupling = adjoint @ (adjoint.conj() @ (projected.T @ projected.conj())).T
    pulls = (adjoint @ (projected.conj().T @ residual_samples)) * sizes.conj()

    series = slice(0, 5 * len(patch.branches), 5), slice(fluctuating)
    precision = np.maximum(coupling.diagonal().real[series[0]], 0) * power(sizes[series]).sum(axis=1)
    coupling *= 2 * sizes.conj() @ sizes.T
    information, gradient = _by_parameter(model, coupling, pulls.sum(axis=1))
    leverage = power(basis).sum(axis=1)
    return Terms(
        information,
        gradient,
        squares=power(residual_moves).sum(axis=1),
        redundancy=samples * np.maximum(usable - leverage, 0),
        inflation=inflation,
        admittance=pulls[series].sum(axis=1) / np.where(precision > 0, precision, np.inf),
        admittance_precision=precision,
    )


def _adjoint_of_columns(currents: Complexes, channels: int) -> Sparse:
    """(terms, rows): C* before it is projected. The terms of the currents come first, and then one for each gain."""
    term, row = np.nonzero(currents.T != 0)
    entries = np.append(currents[row, term].conj(), np.ones(channels))
    terms = currents.shape[1] + np.arange(channels)
    starts = np.searchsorted(np.append(term, terms), np.arange(currents.shape[1] + channels + 1))
    return csr_array((entries, np.append(row, np.arange(channels)), starts), (len(starts) - 1, len(currents)))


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


def _robust_weight(residual: Complexes, group: Group) -> Floats:
    """Weighs down the blocks that fit far worse than most, as when a spike or an event slipped into them."""
    weight = group.weight
    for _ in range(3):
        misfit = power(_fluctuations(residual, group, weight)).sum(axis=0) / weight
        limit = OUTLYING * np.median(misfit)
        if not 0 < limit < misfit.max():
            break
        weight = group.weight * (limit / np.maximum(misfit, limit)) ** 2
    return weight


def _inflation(residual: Complexes, samples: float) -> float:
    """(1 + rho) / (1 - rho), for the lag-one correlation rho of the residuals."""
    total = power(residual).sum()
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


def _above_noise(model: Linearised, triangle: Complexes, sizes: Complexes, samples: float) -> Floats:
    """(terms, 1): the share of each term's size that is real. Along the axes of other branches' signals, the drop
    across an idle branch is still only noise, of the variance |s R^-1|^2 in each sample for A = Q R."""
    noise = samples * power(solve_triangular(triangle, model.voltages.T, trans="T", check_finite=False)).sum(axis=0)
    total = power(sizes[: len(noise)]).sum(axis=1)
    return np.asarray(np.sqrt(np.maximum(1 - 2 * noise / (total + 1e-300), 0)))[:, None]


def _by_parameter(model: Linearised, information: Complexes, gradient: Complexes) -> tuple[Floats, Floats]:
    """From the complex terms to the real parameters, by the chain rule."""
    split = 5 * len(model.weight)
    branch, term, parameter = where = np.nonzero(model.weight)
    adjoint = csr_array((model.weight[where].conj(), (5 * branch + parameter, 5 * branch + term)), (split, split))

    mixed = adjoint @ information[:split]
    both, across, plain = (adjoint.conj() @ mixed[:, :split].T).real, mixed[:, split:], information[split:, split:]
    real = np.empty((split + 2 * len(plain),) * 2)
    branches, first, second = slice(split), slice(split, split + len(plain)), slice(split + len(plain), None)
    real[branches, branches], real[first, first], real[second, second] = both, plain.real, plain.real
    for rows, columns, part in (
        (branches, first, across.real),
        (branches, second, -across.imag),
        (second, first, plain.imag),
    ):
        real[rows, columns], real[columns, rows] = part, part.T
    pull = (adjoint @ gradient[:split]).real
    return real, 2 * np.concatenate([pull, gradient[split:].real, gradient[split:].imag])
