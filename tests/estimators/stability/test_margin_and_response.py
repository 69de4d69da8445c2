from dataclasses import replace

import numpy as np
import pytest

from estimators.errors import EstimationError
from estimators.grid.jacobian import model_jacobian
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.power_flow import solve_power_flow
from estimators.stability import stability, what_if
from service.simulator import tile

CASE = builtin_case("case39")


def jacobian_of(case):
    return model_jacobian(case.topology, case.parameters, solve_power_flow(case))


def without(jacobian, dropped):
    return replace(jacobian, **{key: getattr(jacobian, key)[~dropped] for key in ("row", "column", "value", "stderr")})


def uncertain(method):
    """A Jacobian with standard errors, and draws of it: with errors in each entry, or in each branch's admittance."""
    exact, rng, voltage = jacobian_of(CASE), np.random.default_rng(0), solve_power_flow(CASE)

    def draw():
        if method == "wls":
            return exact.value * rng.normal(1, 1e-4, len(exact.value))
        series = CASE.parameters.series * (1 + rng.normal(0, 0.01, (CASE.topology.branches, 2)) @ [1, 1j])
        matrix = model_jacobian(CASE.topology, replace(CASE.parameters, series=series), voltage).matrix()
        return matrix.toarray()[exact.row, exact.column]

    draws = [replace(exact, value=draw()) for _ in range(80)]
    return replace(exact, method=method, stderr=np.std([each.value for each in draws], axis=0)), draws


@pytest.mark.parametrize("name", ["case9", "case39", "case118"])
def test_the_figures_are_those_of_dense_algebra(name):
    jacobian = jacobian_of(builtin_case(name))
    result, matrix = stability(jacobian), jacobian.matrix().toarray()
    assert result.min_singular_value == pytest.approx(np.linalg.svd(matrix, compute_uv=False)[-1])
    assert result.min_eigenvalue == pytest.approx(abs(np.linalg.eigvals(matrix)).min())
    reactive = np.char.startswith(jacobian.rows, "Q")
    values, right = np.linalg.eig(np.linalg.inv(np.linalg.inv(matrix)[np.ix_(reactive, reactive)]))
    mode = abs(values).argmin()
    factors = abs(right[:, mode] * np.linalg.inv(right)[mode])
    assert result.min_qv_eigenvalue == pytest.approx(values[mode].real)
    assert f"Q:{result.weakest_qv_buses[0].bus}" == np.array(jacobian.rows)[reactive][factors.argmax()]
    assert result.weakest_qv_buses[0].factor == pytest.approx(factors.max() / factors.sum(), rel=1e-4)


def test_the_margin_falls_with_load_and_points_at_the_loaded_bus():
    case = builtin_case("case14")
    results = [stability(jacobian_of(replace(case, load=case.load + np.eye(14)[13] * p))) for p in (0, 0.8, 1.2)]
    assert results[0].min_singular_value > results[1].min_singular_value > results[2].min_singular_value
    assert results[2].weakest_buses[0].bus == results[2].weakest_qv_buses[0].bus == "14"


@pytest.mark.parametrize(("method", "factor"), [("network", 2), ("wls", 1.4)])
def test_standard_errors_match_the_spread_of_draws(method, factor):
    jacobian, draws = uncertain(method)
    result, response = stability(jacobian), what_if(jacobian, {"4": 0.5})
    matrices = np.array([draw.matrix().toarray() for draw in draws])
    angles = np.linalg.inv(matrices)[:, : len(response.buses), jacobian.rows.index("P:4")] * 0.5
    for stderr, values in (
        (result.min_singular_value_stderr, np.linalg.svd(matrices, compute_uv=False)[:, -1]),
        (result.min_eigenvalue_stderr, abs(np.linalg.eigvals(matrices)).min(axis=1)),
        (response.angle_stderr, angles),
    ):
        assert abs(np.log(stderr / values.std(axis=0))).max() < np.log(factor)


def test_thousands_of_buses():
    jacobian = jacobian_of(tile(builtin_case("case118"), 25))
    result = stability(jacobian)
    assert 0 < result.min_singular_value <= result.min_eigenvalue < 1.1 * result.min_singular_value
    assert len(result.weakest_buses) == 10


def test_unobservable_buses_are_held_and_named():
    jacobian = jacobian_of(CASE)
    partial = without(jacobian, CASE.topology.row_buses[jacobian.row] == 3)
    result = stability(partial)
    assert result.held_buses == ("4",)
    assert result.min_singular_value > stability(jacobian).min_singular_value
    assert "looks stronger" in result.notes[0]
    with pytest.raises(EstimationError, match="unobservable"):
        what_if(partial, {"4": 1})
    with pytest.raises(EstimationError, match="no row"):
        stability(without(jacobian, jacobian.row >= 0))


def test_a_live_island_makes_it_singular():
    case = builtin_case("case9")
    voltage = solve_power_flow(case)
    case.parameters.in_service[0] = False
    jacobian = model_jacobian(case.topology, case.parameters, voltage)
    assert (stability(jacobian).singular, stability(jacobian).min_singular_value) == (True, 0)
    with pytest.raises(EstimationError, match="singular"):
        what_if(jacobian, {"5": 0.1})


def test_what_if_predicts_the_power_flow():
    load = CASE.load.copy()
    load[[3, 29]] -= [-0.1 - 0.05j, 0.1]
    before, after = solve_power_flow(CASE), solve_power_flow(replace(CASE, load=load))
    response, moving = what_if(jacobian_of(CASE), {"4": -0.1 - 0.05j, "30": 0.1}), CASE.topology.angle_buses
    assert response.angle == pytest.approx(np.angle(after / before)[moving], abs=1e-5)
    assert response.magnitude == pytest.approx((abs(after) - abs(before))[moving], abs=1e-5)
    assert not response.notes
    assert "too large" in what_if(jacobian_of(CASE), {"4": -30}).notes[0]


@pytest.mark.parametrize(
    ("changes", "message"), [({"31": 1}, "slack bus"), ({"30": 1j}, "holds its voltage"), ({"4": np.nan}, "usable")]
)
def test_a_change_that_cannot_be_made_is_refused(changes, message):
    with pytest.raises(EstimationError, match=message):
        what_if(jacobian_of(CASE), changes)
