"""The likelihood and the fit, against the same problem written out with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from estimators.network.learning import likelihood as module
from estimators.network.learning.blocks import Group
from estimators.network.learning.learner import Learner
from estimators.network.learning.likelihood import likelihood
from estimators.network.model.branch import MAGNITUDE
from estimators.network.model.entries import Entries
from estimators.network.model.patch import Patch
from tests.support.made_up import SERIES, all_closed, model_of, moving, noise, readings, records

NOISE, BLOCKS = 1e-5, 120
MESH = model_of("12 23 31", "V1 V2 V3 I1 I2 L1@1 L2@2 L2@3 L3@3", prior=records(3, 3))
LINE = model_of("12", prior=records(1, 2))


def dense_matrix(model, value):
    """G H for the channels, from the pi model and nothing of the estimator's."""
    layout, topology = model.layout, model.grid.topology
    unit, (g, b), (ratio, phase) = np.eye(model.buses), layout.shunt(value), layout.gain(value)
    rows = {f"V{bus}": unit[k] for k, bus in enumerate(topology.bus_ids)}
    rows |= {f"I{bus}": (g + 1j * b)[k] * unit[k] for k, bus in enumerate(topology.bus_ids)}
    for name, (start, end), (size, angle, charging, tap, shift) in zip(
        topology.branch_ids, topology.ends, layout.branch(value)
    ):
        y, a = np.exp(size + tap + 1j * angle), np.exp(tap + 1j * shift)
        own = y + 0.5j * charging
        from_end = (own * unit[start] / a - y * unit[end]) / a.conj()
        for bus, row in (start, from_end), (end, own * unit[end] - y * unit[start] / a):
            rows[f"{name}@{topology.bus_ids[bus]}"] = row
            rows[f"I{topology.bus_ids[bus]}"] += row
    return np.exp(ratio + 1j * phase)[:, None] * np.array([rows[name] for name in model.grid.channels])


def dense_residuals(model, value, samples, variance):
    """Of (samples, channels) at the best voltages. Their squares sum to minus the log likelihood."""
    matrix, whitened = (x / np.sqrt(variance)[:, None] for x in (dense_matrix(model, value), samples.T))
    left = (whitened - matrix @ np.linalg.lstsq(matrix, whitened)[0]).ravel()
    return np.append(left.real, left.imag)


def on_record(model):
    return Learner(model, 1e-3).estimate.value


def blocks_of(model, voltage):
    return readings(model.grid, voltage) + noise((len(voltage), model.channels), NOISE)


def terms_of(model, means, value=None, discount=True, mean_frames=0.0, **more):
    """With `mean_frames` zero, by the fluctuations alone. The information and the gradient are the whole model's."""
    patch, count, value = Patch(model, model.is_channel), len(means), on_record(model) if value is None else value
    ones, usable = np.ones(count), np.ones(model.channels, bool)
    group = replace(Group(all_closed(model), usable, means, ones, ones, 0 * ones, 0 * ones, ones > 0), **more)
    variance = 2 * NOISE**2 * usable
    terms = likelihood(Entries(patch), value[patch.parameters], group, usable, variance, mean_frames, discount)
    into = np.eye(model.layout.size)[:, patch.parameters]
    return replace(terms, information=into @ terms.information @ into.T, gradient=into @ terms.gradient)


@pytest.fixture
def plain(monkeypatch):
    """No block is weighed down and no variance widened, so that the cost is a plain sum of squares."""
    monkeypatch.setattr(module, "OUTLYING", np.inf)
    monkeypatch.setattr(module, "MOST_CORRELATION", 0)


@pytest.mark.usefixtures("plain")
def test_the_gradient_is_the_finite_difference_of_the_cost():
    means, size = blocks_of(MESH, moving(30, 3)), MESH.layout.size
    value = on_record(MESH) + 0.02 * np.random.default_rng(2).standard_normal(size)

    def cost(value):
        return (dense_residuals(MESH, value, means, np.full(MESH.channels, 2 * NOISE**2)) ** 2).sum()

    expected = np.array([cost(value - step) - cost(value + step) for step in 1e-6 * np.eye(size)]) / 2e-6
    found = terms_of(MESH, means, value, discount=False, mean_frames=np.inf).gradient
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8 * abs(expected).max())


@pytest.mark.usefixtures("plain")
def test_where_the_data_fit_the_information_is_the_curvature_of_the_cost():
    means, value = readings(MESH.grid, moving(30, 3)), on_record(MESH)
    variance = np.full(MESH.channels, 2 * NOISE**2)
    slopes = np.array([dense_residuals(MESH, value + x, means, variance) for x in 1e-7 * np.eye(len(value))]) / 1e-7
    expected, found = 2 * slopes @ slopes.T, terms_of(MESH, means, discount=False, mean_frames=np.inf).information
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7 * expected.max())


@pytest.mark.usefixtures("plain")
def test_the_fit_and_its_standard_errors_are_those_of_a_dense_solution():
    learner, closed, gains = Learner(MESH, 3e-3), all_closed(MESH), np.exp(noise((MESH.channels,), 3e-3, seed=3))
    frames = readings(MESH.grid, moving(BLOCKS, 3), SERIES * np.array([1.05, 0.96, 1.02])) * gains
    frames += noise(frames.shape, 1e-4)
    learner.begin(frames.mean(axis=0), closed)
    for second in np.arange(BLOCKS).reshape(-1, 30):
        learner.add(frames[second], second / 30, np.zeros(30), closed)
    learner.refit(closed, np.inf)
    learner.refit(closed, np.inf, buses=np.ones(3, bool))  # this one leaves the noise and the gains' spread alone

    # The mean counts as a stated number of frames, and the fluctuations about it in full.
    mean, (centre, variance) = frames.mean(axis=0), learner.prior.beliefs()
    variance += learner.prior.slack
    mean_frames = learner.noise.components[0] / 2 / (learner.prior.gain_spread / 30) ** 2
    samples = np.vstack([frames - mean, mean * np.sqrt(min(mean_frames, BLOCKS))])
    of_channels = learner.variance(abs(frames).mean(axis=0), slice(MESH.channels))

    def residuals(offset):
        value = centre + offset * np.sqrt(variance)
        return np.append(np.sqrt(2) * dense_residuals(MESH, value, samples, of_channels), offset)

    dense = least_squares(residuals, np.zeros(len(centre)), jac="3-point")
    stderr = np.sqrt(np.linalg.inv(dense.jac.T @ dense.jac).diagonal() * variance)
    assert (MESH.layout.branch(stderr)[:, MAGNITUDE] < 0.01).all()
    np.testing.assert_array_less(abs(learner.estimate.value - centre - dense.x * np.sqrt(variance)) / stderr, 0.1)
    np.testing.assert_allclose(np.sqrt(learner.estimate.variance), stderr, rtol=0.03)


def test_noise_in_a_still_grid_is_no_information():
    means = blocks_of(LINE, moving(BLOCKS, 2, size=0))
    assert terms_of(LINE, means, discount=False).information[0, 0] > 0.3
    assert terms_of(LINE, means).information[0, 0] < 0.01


def test_the_noise_across_an_idle_branch_is_no_information_though_other_voltages_move():
    model, voltage = model_of("12 23 34 45 56", prior=records(5, 6)), moving(BLOCKS, 6)
    voltage[:, 5] = voltage[:, 4]
    information = terms_of(model, blocks_of(model, voltage)).information
    assert information[0, 0] > 1e6
    assert information[20, 20] == 0


def test_a_block_with_a_spike_is_weighed_down():
    means = blocks_of(LINE, moving(BLOCKS, 2))
    means[50, 2] += 0.01
    terms = terms_of(LINE, means)
    assert terms.squares.sum() == pytest.approx(terms.redundancy.sum(), rel=0.3)


def test_correlated_residuals_give_less_information():
    exact = readings(LINE.grid, moving(BLOCKS, 2))
    white, slow = (terms_of(LINE, exact + noise((BLOCKS // n, 4), NOISE).repeat(n, axis=0)) for n in (1, 6))
    assert white.inflation < 1.4
    assert slow.information[0, 0] < white.information[0, 0] / 5


def test_a_residual_that_only_drifts_still_leaves_some_information():
    means = readings(LINE.grid, moving(BLOCKS, 2)) + NOISE * np.sin(np.arange(BLOCKS) / 10)[:, None]
    assert 10 < terms_of(LINE, means, weight=np.ones(BLOCKS)).inflation < 20


@pytest.mark.parametrize("follows", ["epoch", "slip"])
def test_what_changes_with_the_epoch_or_the_frequency_is_no_misfit(follows):
    means, half = blocks_of(LINE, moving(BLOCKS, 2)), np.arange(BLOCKS) // (BLOCKS // 2)
    means[:, 2] += 1e-3 * half
    terms = terms_of(LINE, means, **{follows: half if follows == "epoch" else 1e-7 * half})
    assert terms.squares.sum() == pytest.approx(terms.redundancy.sum(), rel=0.3)


def test_a_channel_that_reads_only_noise_says_nothing_of_its_gain():
    model = model_of("12 23", "V1 V2 V3 L1@1 L1@2 L2@2 L2@3 I2", prior=records(2, 3))
    voltage = moving(BLOCKS, 3)
    voltage[:, 1] = SERIES * (voltage[:, 0] + voltage[:, 2]) / (2 * SERIES + 0.2j)
    value = on_record(model)
    model.layout.shunt(value)[1, 1] = 1e-3
    information = terms_of(model, blocks_of(model, voltage), value, mean_frames=1).information
    assert model.layout.gain(information.diagonal())[0, -1] < 1


def test_a_voltage_that_no_row_determines_does_not_stop_the_fit():
    model = model_of("12 23", "V1 V2 L1@1 L2@2", prior=records(2, 3))
    closed = np.array([[True, True], [False, False]])
    means = blocks_of(model, moving(BLOCKS, 3)) * [1, 1, 1, 0]
    assert 0 < terms_of(model, means, closed=closed).information[0, 0] < np.inf


def test_a_parameter_that_may_be_off_in_one_group_alone_is_not_learned_from_it():
    terms = terms_of(LINE, blocks_of(LINE, moving(BLOCKS, 2)))
    blurred = terms.blurred(np.array([2]), np.array([0.01]))
    assert terms.information[2, 2] > 1e4
    assert blurred.information[2, 2] == pytest.approx(100, rel=0.01)
    assert blurred.information[0, 0] > terms.information[0, 0] / 2


def test_a_branch_that_has_closed_unseen_shows_itself_and_does_not_bend_its_neighbours():
    model = model_of("12 23 31", "V1 V2 V3 I1 I2 I3", prior=records(3, 3))
    learner, closed = Learner(model, 1e-3), all_closed(model)
    learner.begin(blocks_of(model, moving(30, 3)).mean(axis=0), closed)
    closed[2] = False
    learner.add(blocks_of(model, moving(BLOCKS, 3)), np.arange(BLOCKS) / 30, np.zeros(BLOCKS), closed)
    for _ in range(3):
        admittance, _ = learner.refit(closed, np.inf)
    np.testing.assert_allclose(np.exp(learner.estimate.branch[:, MAGNITUDE]), abs(SERIES), rtol=0.1)
    assert admittance[2] == pytest.approx(SERIES, rel=0.2)
