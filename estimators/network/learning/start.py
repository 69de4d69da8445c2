"""First guesses, for what neither a record nor an earlier fit gives. From too far off, the fit would not converge."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, both_ends, either_end
from estimators.metering import ABSENT
from estimators.network.model.measurement import MeasurementModel

VECTOR_GROUP = np.pi / 6  # a transformer's windings turn the angle by a multiple of this
WIDEST_ANGLE = np.radians(25)  # across a branch in service, apart from its shift
APART = np.radians(2)  # an angle across a branch that phase errors cannot make
CLEAR = 5.0  # standard errors
COHERENT = 0.1  # the largest share of a current's fluctuations that the drops may leave unexplained


def bus_voltages(model: MeasurementModel, means: Complexes, closed: Bools) -> Complexes:
    """From (..., channels) to (..., buses): some channel's reading at each bus, or NaN."""
    channels = np.flatnonzero((model.is_voltage & model.energised(closed))[: model.channels])
    channels = channels[~np.isnan(means.reshape(-1, model.channels)[-1, channels])]
    voltage = np.full((*means.shape[:-1], model.buses), np.nan, complex)
    voltage[..., model.row_bus[channels]] = means[..., channels]
    return voltage


def typical_sizes(model: MeasurementModel, mean: Complexes, closed: Bools) -> tuple[float, float]:
    """A typical current and a typical series admittance of the grid, from one mean frame."""
    currents = abs(mean[model.is_current[: model.channels]])
    currents = currents[currents > 0]
    start, end = bus_voltages(model, mean, closed)[model.ends].T
    drops = abs(start - end)
    drops = drops[drops > 0]
    current = float(np.median(currents[currents >= currents.mean() / 20])) if len(currents) else 1.0
    drop = float(np.clip(np.median(drops), 0.003, 0.1)) if len(drops) else 0.03
    return current, current / drop


def vector_groups(model: MeasurementModel, mean: Complexes, closed: Bools, shift: Floats) -> Floats:
    """What to add to each branch's `shift`, where the angle across it is too wide to be its load's doing."""
    start, end = bus_voltages(model, mean, closed)[model.ends].T
    across = np.nan_to_num(np.angle(start * end.conj() * np.exp(-1j * shift)))
    return np.where(abs(across) > WIDEST_ANGLE, VECTOR_GROUP * np.round(across / VECTOR_GROUP), 0)


def capacitive(model: MeasurementModel, mean: Complexes, closed: Bools, shift: Floats) -> Complexes:
    """y = -j P / angle, for the metered branches whose power clearly flows against the angle across them, else NaN.

    Those are series capacitors, or legs of a three-winding transformer. Both ends must be metered: only the reactive
    power that such a branch makes tells it from a phase shifter, or from a line that names the wrong far bus.
    """
    volts = bus_voltages(model, mean, closed)[model.ends]
    across = np.angle(volts[:, 0] * volts[:, 1].conj() * np.exp(-1j * shift))
    into = volts * np.append(mean, np.nan)[model.grid.current].conj()
    power = into[:, 0].real
    against = (abs(across) > APART) & (power * across < 0) & (into.sum(axis=1).imag < 0)
    against[model.grid.phase_shifter] = False
    return np.where(against, -1j * power / np.where(against, across, 1), np.nan)


def regressed(model: MeasurementModel, means: Complexes, closed: Bools, ratio: Complexes, wanted: Bools) -> Complexes:
    """Series admittances by ordinary least squares of each current's fluctuations on those of its voltage drops.

    Noise in the drops shrinks them, but they have the right sign. NaN where the answer is not clear.
    """
    voltage = bus_voltages(model, means, closed)
    in_service = both_ends(closed[: model.branches])
    drops = np.nan_to_num(voltage[:, model.ends[:, 0]] / ratio - voltage[:, model.ends[:, 1]]) * in_service
    moves = [part - part.mean(axis=0) for part in (model.readings(means), drops, np.nan_to_num(voltage))]
    per_end = np.column_stack([1 / ratio.conj(), -np.ones(model.branches)]).ravel()

    ports = model.ports[:, : 2 * model.branches]
    width, unseen = np.diff(ports.indptr), either_end(np.isnan(voltage[-1][model.ends])) & in_service
    rows = model.usable(means.sum(axis=0), closed) & (ports @ np.repeat(wanted, 2) > 0)
    rows &= (ports @ np.repeat(unseen, 2) == 0) & (width + 4 < len(means)) & (model.row_bus != ABSENT)
    admittance, clarity = np.full(model.branches, np.nan, complex), np.full(model.branches, CLEAR)
    for count in np.unique(width[rows]):
        these = np.flatnonzero(rows & (width == count))
        ends = ports.indices[ports.indptr[these, None] + np.arange(count)]
        terms = np.concatenate([moves[1].T[ends // 2] * per_end[ends, None], moves[2].T[model.row_bus[these], None]], 1)
        found, stderr = _least_squares(terms, moves[0].T[these])
        found, score = found[:, :-1].ravel(), (abs(found) / stderr)[:, :-1].ravel()
        order = np.argsort(score)
        order = order[score[order] > clarity[ends.ravel()[order] // 2]]
        admittance[ends.ravel()[order] // 2], clarity[ends.ravel()[order] // 2] = found[order], score[order]
    return admittance


def _least_squares(terms: Complexes, readings: Complexes) -> tuple[Complexes, Floats]:
    """(equations, terms, samples) and (equations, samples) to the coefficients and their standard errors."""
    size = np.linalg.norm(terms, axis=2) + 1e-30
    terms = terms / size[..., None]
    inverse = np.linalg.inv(terms.conj() @ terms.mT + 1e-10 * np.eye(terms.shape[1]))
    found = inverse @ (terms.conj() @ readings[..., None])
    left = np.linalg.norm(readings - (found.mT @ terms)[:, 0], axis=1) ** 2 / (terms.shape[2] - terms.shape[1])
    stderr = np.sqrt(abs(inverse.diagonal(axis1=1, axis2=2)) * left[:, None] + 1e-30)
    coherent = left * terms.shape[2] < COHERENT * np.linalg.norm(readings, axis=1) ** 2
    return found[..., 0] / size, np.where(coherent[:, None], stderr / size, np.inf)
