"""The answers for a grid that was learned without error, beside PYPOWER's power flows of the true one."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case14, case30, case39, ppoption, runpf

from estimators import solve_power_flow
from estimators.grid.matpower.builtin import builtin_case
from estimators.outages.collapse import collapse_margin
from estimators.outages.factors import lodf, ptdf, spread
from estimators.outages.linear import Linearised
from estimators.outages.opening import Outcome, open_branches
from estimators.outages.screening import screen
from tests.support.learned import learned_from, point_of

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
TABLES = {"case14": case14, "case30": case30, "case39": case39}
PF, QF, PT, QT, VM = 13, 14, 15, 16, 7


def pypower(tables, opened=(), isolated=(), injected=None):
    """The solved tables, or None. `injected` is in MW by bus."""
    tables = deepcopy(tables)
    tables["branch"][list(opened), 10] = 0
    tables["bus"][list(isolated), 1] = 4
    for bus, power in (injected or {}).items():
        tables["bus"][bus, 2:4] -= power.real, power.imag
    solved, converged = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=30))
    return solved if converged else None


def test_opened_branches_and_changes_give_pypowers_flows_and_voltages():
    point = point_of(builtin_case("case39"))
    after = open_branches(point, [2, 24], {7: -0.5 - 0.2j, 29: 0.3})
    true = pypower(case39(), [2, 24], injected={7: -50 - 20j, 29: 30})
    assert after.outcome == Outcome.SOLVED
    assert 100 * point.flow_in(after.solved).view(float) == pytest.approx(true["branch"][:, PF : QT + 1], abs=1e-4)
    assert abs(after.solved.voltage) == pytest.approx(true["bus"][:, VM])


@pytest.mark.parametrize("name", ["case30", "case39"])
def test_every_screened_outage_is_pypowers(name):
    point, tables = point_of(builtin_case(name)), TABLES[name]()
    found, ratings = screen(point).contingencies, tables["branch"][:, 5]
    assert sorted(one.branch for one in found) == list(range(len(ratings)))

    def stress(solved):
        flows, buses = solved["branch"][:, PF : QT + 1].copy().view(complex), solved["bus"]
        outside = np.maximum(buses[:, 12] - buses[:, VM], buses[:, VM] - buses[:, 11])
        return np.append(abs(flows).max(axis=1) / ratings - 1, np.where(buses[:, 1] == 4, -1, 10 * outside))

    present = pypower(tables)
    allowed, units = np.maximum(stress(present) + 0.01, 0), present["gen"]
    net_mw = np.bincount(units[:, 0].astype(int) - 1, units[:, 1], len(tables["bus"])) - tables["bus"][:, 2]
    for one in found:
        cut_off, variant = np.flatnonzero(open_branches(point, [one.branch]).cut_off), deepcopy(tables)
        if 3 in tables["bus"][cut_off, 1]:
            variant["bus"][37, 1] = 3  # of case39's PV buses, the one that gives most
        output = np.where(tables["bus"][:, 1] > 1, np.maximum(net_mw, 0), 0)
        output[cut_off] = 0
        true = pypower(variant, [one.branch], cut_off, dict(enumerate(net_mw[cut_off].sum() * output / output.sum())))
        assert (one.cut_off, one.outcome) == (len(cut_off), Outcome.SPLIT if len(cut_off) else Outcome.SOLVED)
        assert one.severity == pytest.approx(np.maximum(stress(true) - allowed, 0).sum(), abs=2e-3)
        assert one.lowest_voltage == pytest.approx(np.delete(true["bus"][:, VM], cut_off).min(), abs=1e-4)
    severities = [one.severity for one in found]
    assert severities == sorted(severities, reverse=True) and severities[0] > 0.1


def test_an_outage_with_no_solution_comes_first():
    case, tables = builtin_case("case14"), case14()
    tables["bus"][:, 2:4] *= 2
    found = screen(point_of(replace(case, load=2 * case.load))).contingencies
    assert [one.outcome == Outcome.NO_SOLUTION for one in found[:2]] == [True, False]
    assert pypower(tables, [found[0].branch]) is None and pypower(tables, [found[1].branch])


def test_ptdfs_are_the_slopes_of_pypowers_flows():
    up, down = (pypower(case39(), injected={7: mw})["branch"][:, PF] for mw in (0.5, -0.5))
    assert ptdf(point_of(builtin_case("case39")), 7).value == pytest.approx(up - down, abs=1e-5)


@pytest.mark.parametrize("branch", [2, 9, 24])
def test_lodfs_are_the_slopes_of_pypowers_flows_as_a_branchs_power_is_handed_to_the_rest(branch):
    row = pypower(case39())["branch"][branch]
    ends, drawn = row[:2].astype(int) - 1, row[PF : QT + 1].view(complex)
    up, down = (
        pypower(case39(), [branch], injected=dict(zip(ends, [mw, -mw] - drawn)))["branch"][:, PF] for mw in (0.5, -0.5)
    )
    slopes = np.where(np.arange(46) == branch, -1, up - down)
    assert lodf(point_of(builtin_case("case39")), branch).value == pytest.approx(slopes, abs=1e-5)


def test_pypower_solves_just_short_of_the_margin_and_not_past_it():
    point = point_of(builtin_case("case14"))
    found, power = collapse_margin(point), 100 * point.power
    loads, output = np.where(power.real < 0, power, 0), np.maximum(power.real, 0)
    each_mw = loads / -loads.real.sum() + output / output.sum()
    short, past = (dict(enumerate(share * 100 * found.margin * each_mw)) for share in (0.998, 1.002))
    assert pypower(case14(), injected=short) and not pypower(case14(), injected=past)


def test_standard_errors_match_the_scatter_of_grids_learned_with_those_errors():
    case, rng = builtin_case("case14"), np.random.default_rng(1)
    exact, point = learned_from(case, error=0.02), point_of(case, learned_from(case, error=0.02))

    def answers(point):
        return ptdf(point, 8).value, lodf(point, 3).value, point.flow_in(open_branches(point, [3]).solved)[:, 0].real

    def mislearned():
        error = exact.r_stderr * rng.standard_normal(20) + 1j * exact.x_stderr * rng.standard_normal(20)
        parameters = replace(case.parameters, series=1 / (1 / case.parameters.series + error))
        return point_of(case, replace(exact, parameters=parameters))

    scatter = np.std([answers(mislearned()) for _ in range(200)], axis=0)
    solved = open_branches(point, [3]).solved
    flows = spread(point, Linearised(solved), point.flow_in(solved) - point.flow).flow
    assert np.array([ptdf(point, 8).stderr, lodf(point, 3).stderr, flows]) == pytest.approx(scatter, rel=0.3, abs=1e-6)
    assert abs(solve_power_flow(point.case) - point.case.voltage).max() < 1e-9
