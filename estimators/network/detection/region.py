"""Where to look. The diagnosis costs the cube of its rows, so it is given only the buses around the misfit."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array

from estimators.arrays import Bools, Floats, both_ends, power
from estimators.network.detection.comparison import Observation, injection_variance
from estimators.network.detection.odds import Expectations
from estimators.network.learning.learner import Learner
from estimators.network.model.least_squares import LeastSquares
from estimators.network.model.measurement import RIM, MeasurementModel

REGION_ROWS, REGION_ROWS_IF_HIDDEN = 48, 80  # measured ones. A hidden branch is seen from further away.
MOST_SEEDS = 6
LEAST_SEED = 1 / 30  # of the highest score
MODEL_ERROR = 0.02  # of a row's step
DRAWS = 24
NOISE_SCORE = 10.0  # the most that noise gives among some hundreds of rows; a seed for that would only waste rows


def region(model: MeasurementModel, scoring: Callable[[], Floats], usable: Bools, pending: Bools) -> Bools:
    """The buses around those that score highest and those that are `pending`, ring by ring, up to enough rows."""
    rows = np.bincount(model.row_bus[usable], minlength=model.buses)
    most = REGION_ROWS_IF_HIDDEN if model.hidden(usable).any() else REGION_ROWS
    if rows.sum() <= 1.3 * most:
        return np.ones(model.buses, bool)
    scores = scoring()
    scores = np.where(pending, np.maximum(scores, scores.max() / 2), scores)
    worst = np.argsort(-scores)[:MOST_SEEDS]
    buses = np.isin(np.arange(model.buses), worst[scores[worst] >= LEAST_SEED * scores[worst[0]]])
    buses = model.with_neighbours(buses)
    while (room := most - rows[buses].sum()) > 0 and len(ring := np.flatnonzero(model.with_neighbours(buses) & ~buses)):
        ring = ring[np.argsort(-scores[ring], kind="stable")]
        buses[ring[np.cumsum(rows[ring]) - rows[ring] < room]] = True
    return buses


def hidden_scores(
    model: MeasurementModel, learner: Learner, before: Observation, now: Observation, odds: Expectations
) -> Floats:
    """For each bus, how far the largest squared normalised residual of the step is beyond noise, over the whole site.

    A hidden branch's switching moves currents far away, and so does every swing, so their size does not show where it
    is. With each injection that is not measured as one more row, which should not move, the step z of the rows is

        z = H1 (v1 - v0) + noise,    less (H1 - H0) v0 for the switchings that are known,

    and its residual is largest at the ends of the branch. Each residual's variance comes from a few draws of noise.
    """
    estimate, part = learner.estimate, model.part_channels
    matrix = model.matrix(estimate, now.closed)
    voltage = np.concatenate([before.voltage, before.readings[part]])
    expected = matrix @ voltage
    was = expected if (now.closed == before.closed).all() else model.matrix(estimate, before.closed) @ voltage
    measured = before.usable & now.usable & learner.testable
    turn = np.exp(-1j * np.angle(np.vdot(before.voltage, now.voltage)))
    step = (now.readings * turn - before.readings) * measured
    variance = np.tile((before.variance + now.variance + MODEL_ERROR**2 * power(step)) / 2, (2, 1))

    buses = np.flatnonzero(~model.has_balance(measured) & learner.testable[model.channels :] & (model.ring < RIM))
    inferred, angle = model.channels + buses, np.angle(now.voltage[buses] * turn)
    variance[:, inferred] = injection_variance(model, learner, buses, was[inferred], before, now)
    step[inferred] = was[inferred] * (np.exp(1j * (angle - np.angle(before.voltage[buses]))) - 1)
    axis = measured.astype(complex)
    axis[inferred] = np.exp(-1j * angle)  # so that the real part is active

    turned, misfit = diags_array(axis) @ matrix, axis * (step + was - expected)
    real = csr_array(block_array([[turned.real, -turned.imag], [turned.imag, turned.real]]))
    weight = np.tile(axis != 0, 2) / variance.ravel()
    draws = np.random.default_rng(0).standard_normal((len(weight), DRAWS)) * np.sqrt(variance.reshape(-1, 1))
    right = np.column_stack([np.append(misfit.real, misfit.imag), draws])
    squares = weight[:, None] * power(right - real @ LeastSquares(real, weight).solve(right))
    scores = np.zeros(model.buses + 1)
    np.maximum.at(scores, np.tile(model.row_bus, 2), squares[:, 0] / (squares[:, 1:].mean(axis=1) + 1e-6))
    likelier = (odds.cost - odds.closing_cost) * ~both_ends(now.closed)  # an open branch may be about to close
    scores = scores[:-1] + np.bincount(model.ends.ravel(), np.repeat(likelier[: model.branches], 2), model.buses)
    return np.asarray(np.maximum(scores - NOISE_SCORE, 1e-3 * scores))  # under the noise, the order is all that is left
