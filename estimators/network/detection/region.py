"""Where to look. The diagnosis costs the cube of its rows, so it is given only the buses around the misfit."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from estimators.arrays import Bools, Complexes, Floats, power
from estimators.grid.topology import BusType
from estimators.network.detection.comparison import Observation, injection_variance
from estimators.network.learning.learner import Learner
from estimators.network.model.least_squares import LeastSquares
from estimators.network.model.measurement import RIM, MeasurementModel

REGION_ROWS, REGION_ROWS_IF_HIDDEN = 48, 80  # measured ones. A hidden branch is seen from further away.
MOST_SEEDS = 6
LEAST_SEED = 1 / 30  # of the highest score
MODEL_ERROR = 0.02  # of a row's step
DRAWS = 16


def region(model: MeasurementModel, scores: Floats, usable: Bools, pending: Bools) -> Bools:
    """The buses around those that score highest and those that are `pending`, ring by ring, up to enough rows."""
    rows = np.bincount(model.row_bus[usable], minlength=model.buses)
    most = REGION_ROWS_IF_HIDDEN if model.hidden(usable).any() else REGION_ROWS
    if rows.sum() <= 1.3 * most:
        return np.ones(model.buses, bool)
    scores = np.where(pending, np.maximum(scores, scores.max() / 2), scores)
    worst = np.argsort(-scores)[:MOST_SEEDS]
    buses = np.isin(np.arange(model.buses), worst[scores[worst] >= LEAST_SEED * scores[worst[0]]])
    buses = model.with_neighbours(buses)
    while (room := most - rows[buses].sum()) > 0 and len(ring := np.flatnonzero(model.with_neighbours(buses) & ~buses)):
        ring = ring[np.argsort(-scores[ring], kind="stable")]
        buses[ring[np.cumsum(rows[ring]) - rows[ring] < room]] = True
    return buses


def hidden_scores(model: MeasurementModel, learner: Learner, before: Observation, now: Observation) -> Floats:
    """For each bus, the largest squared normalised residual of the step, over the whole site.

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
    measured = before.usable & now.usable
    turn = np.vdot(before.voltage, now.voltage)
    step = (now.readings * np.exp(-1j * np.angle(turn)) - before.readings) * measured
    variance = before.variance + now.variance + MODEL_ERROR**2 * power(step)

    buses = np.flatnonzero(~model.has_balance(measured) & (model.ring < RIM))
    inferred = model.channels + buses
    active, reactive = injection_variance(model, learner, buses, was[inferred], before, now)
    # A complex row has one variance, and a unit's reactive power is free.
    variance[inferred] = np.where(model.grid.topology.bus_types[buses] == BusType.PQ, active, 0) + reactive
    measured[inferred] = True

    whitening = measured / np.sqrt(variance)
    whitened = csr_array(diags_array(whitening) @ matrix)
    draws: Complexes = np.exp(2j * np.pi * np.random.default_rng(0).random((model.rows, DRAWS)))
    right = np.column_stack([whitening * (step + was - expected), draws * measured[:, None]])
    residual = power(right - whitened @ LeastSquares(whitened, np.ones(model.rows)).solve(right))
    scores = np.zeros(model.buses + 1)
    np.maximum.at(scores, model.row_bus, residual[:, 0] / (residual[:, 1:].mean(axis=1) + 1e-6))
    return scores[:-1]
