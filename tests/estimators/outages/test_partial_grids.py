"""Grids that are split, or only partly known."""

from dataclasses import replace

import numpy as np
import pytest

from estimators import RowReason, model_jacobian, solve_power_flow
from estimators.errors import EstimationError
from estimators.grid.bridges import Bridges
from estimators.grid.matpower import read_matpower
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.matpower.writer import write_matpower
from estimators.grid.topology import BusType, Topology
from estimators.outages.factors import lodf, ptdf, slack_of
from estimators.outages.opening import Outcome, cut_off_by, lost_power, open_branches
from estimators.outages.screening import screen
from estimators.results import ROW_REASONS
from tests.support.learned import learned_from, point_of

CASE = builtin_case("case14")
BRANCH, BUS = np.arange(20), np.arange(14)


def patchy():
    """Bus 12 has no voltage, and the three transformers no impedance, which parts the two voltage levels."""
    learned, values = learned_from(CASE), CASE.parameters
    hidden = np.isin(BRANCH, [7, 8, 9])
    parameters = replace(
        values,
        series=np.where(hidden, np.nan, values.series),
        ratio=np.where(hidden, np.nan, values.ratio),
        charging=np.where(BRANCH == 0, np.nan, values.charging),
        shunt=np.where(BUS == 8, np.nan, values.shunt),
    )
    return replace(learned, parameters=parameters, voltage=np.where(BUS == 11, np.nan, learned.voltage))


def test_what_is_not_known_is_named_and_the_rest_is_answered():
    point = point_of(CASE, patchy())
    assert [note.rpartition(": ")[2] for note in point.case.notes] == ["12.", "L8, L9, L10, L12, L19.", "6."]
    assert np.flatnonzero(point.lumped).tolist() == [0]
    factors = ptdf(point, 13)
    assert (slack_of(point, 13), slack_of(point, 3)) == (5, 0)
    assert np.isnan(factors.value).tolist() == point.unknown.tolist() and not factors.value[:7].any()
    assert len(screen(point).contingencies) == 15
    for question in (lambda: open_branches(point, [7]), lambda: lodf(point, 11), lambda: ptdf(point, 11)):
        with pytest.raises(EstimationError, match="known"):
            question()


def test_the_exported_case_solves_to_the_present_state_from_a_flat_start():
    learned = patchy()
    ids = ("it's 100%\n];", *(f"Ünit {bus}" for bus in BUS[1:]))
    point = point_of(CASE, replace(learned, topology=replace(learned.topology, bus_ids=ids)))
    read = read_matpower(write_matpower(point.case, "learned", [ids[0]]))
    flat = np.where(read.topology.bus_types == BusType.PQ, 1, abs(read.voltage)) + 0j
    assert solve_power_flow(replace(read, voltage=flat)) == pytest.approx(point.case.voltage[BUS != 11])
    assert abs(point.case.voltage[BUS != 11]) == pytest.approx(abs(learned.voltage[BUS != 11]))
    assert read.bus_names[:2] == ("it's 100% ];", "Ünit 1") and read.ratings == pytest.approx(CASE.ratings[:18])


def test_a_branch_that_is_open_at_one_end_still_charges_the_other():
    learned = learned_from(replace(CASE, parameters=replace(CASE.parameters, in_service=BRANCH != 2)))
    point = point_of(CASE, replace(learned, open_ends=np.column_stack([BRANCH < 0, BRANCH == 2])))
    drawn = point.case.parameters.shunt - CASE.parameters.shunt
    assert drawn == pytest.approx(1j * CASE.parameters.charging[2] * (BUS == 1), abs=2e-4)


def test_the_estimated_flow_counts_where_the_voltages_are_a_little_off():
    learned = learned_from(CASE)
    off = replace(learned, voltage=learned.voltage * np.exp(2e-3j * (BUS == 3)))  # 5 MW on L7
    points = point_of(CASE, learned), point_of(CASE, off)
    true, told = (point.flow_in(open_branches(point, [6]).solved)[:, 0].real for point in points)
    assert told == pytest.approx(true, abs=2e-3)


def test_the_larger_part_goes_on_when_the_slack_is_cut_off():
    point = point_of(CASE)
    after = open_branches(point, [0, 1])
    assert (after.outcome, np.flatnonzero(after.cut_off).tolist()) == (Outcome.SPLIT, [0])
    assert lost_power(point, after.cut_off) == pytest.approx((0, 2.324), abs=1e-3)
    assert after.solved.topology.bus_types[1] == BusType.SLACK and after.solved.voltage[0] == 0


def test_reliance_follows_the_flows_that_change():
    jacobian = model_jacobian(CASE.topology, CASE.parameters, solve_power_flow(CASE))
    demotion = np.array([label == "P:8" for label in jacobian.rows]) * ROW_REASONS.index(RowReason.MISFIT)
    point = point_of(CASE, replace(learned_from(CASE), measured=BRANCH != 0), replace(jacobian, demotion=demotion))
    near, far = ptdf(point, 7), ptdf(point, 1)
    assert (near.reliance.weak, far.reliance.weak) == pytest.approx((1 / abs(near.value).sum(), 0))
    assert far.reliance.record == pytest.approx(abs(far.value[0]) / abs(far.value).sum())


def test_a_pass_that_runs_out_of_time_has_solved_the_heaviest_branches():
    point = point_of(builtin_case("case118"))
    found = screen(point, seconds=0).contingencies
    assert 0 < len(found) < 50 and np.argmax(abs(point.flow[:, 0])) in [one.branch for one in found]


@pytest.mark.parametrize("seed", range(10))
def test_bridges_cut_off_what_opening_each_branch_does(seed):
    rng, point = np.random.default_rng(seed), point_of(CASE)
    ends, closed = np.array([rng.choice(14, 2, replace=False) for _ in BRANCH]), rng.random(20) < 0.7
    topology = Topology(CASE.topology.bus_ids, CASE.topology.bus_types, CASE.topology.branch_ids, ends)
    parameters = replace(CASE.parameters, in_service=closed)
    point = replace(point, case=replace(point.case, topology=topology, parameters=parameters))
    one_by_one = [cut_off_by(point, closed & (branch != BRANCH)).tolist() for branch in BRANCH]
    assert Bridges(topology, closed).cut_off(BRANCH).tolist() == one_by_one
