import tracemalloc

import numpy as np
import pytest

from estimators.batch import TanhNetwork, element_wtls, gls, joint_tls, lse, tls
from estimators.errors import EstimationError

TRUTH = np.array([[2.0, -1.0, 0.5], [0.3, 1.5, -2.0]])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def samples(rng, count=200, x_noise=0.1, y_noise=0.1):
    x = rng.standard_normal((count, 3))
    return x + x_noise * rng.standard_normal(x.shape), x @ TRUTH.T + y_noise * rng.standard_normal((count, 2))


def error(estimate):
    return np.linalg.norm(estimate - TRUTH)


def test_the_kronecker_form_gives_the_lse_solution(rng):
    """He et al., section III-C: vec(B) = (A' kron I) vec(J)."""
    x, y = samples(rng)
    stacked = np.linalg.lstsq(np.kron(x, np.eye(2)), y.T.ravel(order="F"))[0]
    np.testing.assert_allclose(lse(x, y), stacked.reshape(TRUTH.shape, order="F"))


def test_wls_is_chens_equation_26(rng):
    (x, y), weights = samples(rng), rng.random(200)
    np.testing.assert_allclose(lse(x, y, weights).T, np.linalg.solve(x.T * weights @ x, x.T * weights @ y))


@pytest.mark.parametrize("noise", [1e-4, 0.1, 3.0])
def test_tls_is_the_last_singular_vector_of_each_row(rng, noise):
    x, y = samples(rng, x_noise=noise, y_noise=noise)
    for row, observed in zip(tls(x, y), y.T):
        null = np.linalg.svd(np.c_[x, observed], full_matrices=False).Vh[-1]
        np.testing.assert_allclose(row, -null[:-1] / null[-1], rtol=1e-6)


def test_joint_tls_is_hes_equation_14(rng):
    x, y = samples(rng)
    v = np.linalg.svd(np.c_[x, y], full_matrices=False).Vh.T
    np.testing.assert_allclose(joint_tls(x, y).T, -v[:3, 3:] @ np.linalg.inv(v[3:, 3:]))


def test_noise_in_x_shrinks_lse_and_not_tls(rng):
    x, y = samples(rng, 5000, x_noise=0.4, y_noise=0.4)
    assert error(lse(x, y)) > 5 * max(error(tls(x, y)), error(joint_tls(x, y)))


def test_gls_sees_through_a_burst_in_little_memory(rng):
    x, y = samples(rng, 5000, x_noise=0, y_noise=0.01)
    y[1000:2000] += rng.standard_normal((1000, 2))
    tracemalloc.start()
    estimate = gls(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error(estimate) < error(lse(x, y)) / 10
    assert peak < 8 * len(x) ** 2 / 100


def test_element_wtls_with_the_papers_weights_is_weighted_tls(rng):
    (x, y), weights = samples(rng), 0.96 ** np.arange(200.0)[:, None]
    ours = element_wtls(x, y, weights * np.ones(3), weights * np.ones(2))
    np.testing.assert_allclose(ours, tls(x, y, weights[:, 0]), rtol=1e-5)


def test_element_wtls_uses_each_elements_own_noise(rng):
    x_noise, y_noise = (rng.choice([0.001, 0.5], (400, columns), p=[0.7, 0.3]) for columns in (3, 2))
    x, y = samples(rng, 400, x_noise, y_noise)
    assert error(element_wtls(x, y, x_noise**-2, y_noise**-2)) < error(tls(x, y)) / 10


def test_the_network_learns_and_its_jacobian_is_its_derivative(rng):
    x, y = samples(rng, 500, 0, 0)
    network, point = TanhNetwork(x, y, steps=400), x[0]
    assert np.linalg.norm(network.predict(x) - y) < 0.05 * np.linalg.norm(y)
    differences = (network.predict(point + 1e-6 * np.eye(3)) - network.predict(point - 1e-6 * np.eye(3))) / 2e-6
    np.testing.assert_allclose(network.jacobian(point), differences.T, atol=1e-6)


@pytest.mark.parametrize("solver", [lse, tls, joint_tls, gls])
def test_what_cannot_be_solved_is_explained(rng, solver):
    x, y = samples(rng)
    for bad_x, bad_y, message in [
        (x[:3], y[:3], "too few frames: 3 columns"),
        (x[:, [0, 1, 1]], y, "rank-deficient.* 2 of 3 directions"),
        (x, y[1:], "a row for each sample"),
        (x * [1, 1, np.nan], y, "finite"),
    ]:
        with pytest.raises(EstimationError, match=message):
            solver(bad_x, bad_y)


@pytest.mark.parametrize(("weights", "message"), [(np.ones(7), r"shape \(200,\)"), (-np.ones(200), "below zero")])
def test_bad_weights_are_explained(rng, weights, message):
    with pytest.raises(EstimationError, match=message):
        lse(*samples(rng), weights)
