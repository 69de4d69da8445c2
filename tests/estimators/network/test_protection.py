"""Events as protection makes them, seen through a PMU's filter while the machines swing."""

import numpy as np
import pytest

from service.simulator import Currents, PmuClass, Protection
from service.simulator.dynamics.operations import Unit
from tests.support.watched import learned

OPENED, CLOSED = "branch_opened", "branch_closed"
LINE = "L8"  # of case9, from bus 8 to bus 9

each_metering = pytest.mark.parametrize(
    ("currents", "pmu_class"), [(Currents.INJECTIONS, PmuClass.P), (Currents.BRANCHES, PmuClass.M)]
)


def swinging(currents, pmu_class=PmuClass.P):
    return learned("case9", dynamic=True, currents=currents, pmu_class=pmu_class, current_floor=5e-5)


@each_metering
@pytest.mark.parametrize(
    ("sequence", "expected"),
    [
        (Protection(sag=0.85).trip, [OPENED]),
        (Protection(clearing=0.4, stagger=0.1).trip, [OPENED]),
        (Protection(dead_time=0.3).reclose, [OPENED, CLOSED]),
        (Protection().lock_out, [OPENED]),
        (Protection(dead_time=1.5).single_pole, []),
    ],
    ids=["three-phase", "back-up", "reclose", "lock-out", "single pole"],
)
def test_each_switching_is_one_alert_and_the_rows_are_right_after_it(sequence, expected, currents, pmu_class):
    grid = swinging(currents, pmu_class)
    grid.operate(sequence, LINE)
    assert [(event.kind, event.branch) for event in grid.run(6)] == [(kind, LINE) for kind in expected]
    assert grid.errors().max() < 0.05
    assert np.mean(grid.status() == "good") > 0.8


@each_metering
def test_a_unit_trip_leaves_its_transformer_closed(currents, pmu_class):
    grid = swinging(currents, pmu_class)
    grid.operate(lambda at: [Unit(at, "3")])
    assert grid.run(6) == []


def test_rows_are_demoted_before_the_cause_is_known():
    grid = swinging(Currents.INJECTIONS)
    grid.operate(Protection(dead_time=1.5).single_pole, LINE)
    assert grid.run(1) == []
    assert (grid.reasons(8, 9), grid.reasons(3)) == ({"misfit"}, {None})


@pytest.mark.parametrize("currents", [Currents.INJECTIONS, Currents.BRANCHES])
def test_an_alert_has_the_flows_before_and_after_and_the_odds(currents):
    grid = learned("case9", currents=currents)
    flow = grid.estimator.learned().flow[grid.branch(8, 9)]
    assert flow.real == pytest.approx(0.865, rel=0.05)
    grid.switch(8, 9)
    (event,) = grid.run(1)
    assert (event.flow_before, event.flow_after) == pytest.approx((flow, 0), abs=0.03)
    assert event.log_odds > 5
    assert event.runner_up == "no change" or LINE in event.runner_up


@pytest.mark.parametrize("dead_time", [0.5, 4])
def test_closing_onto_a_dead_bus_is_seen_though_no_current_flows_yet(dead_time):
    grid = swinging(Currents.INJECTIONS)
    step_up = grid.branch_id(3, 6)
    grid.operate(Protection(dead_time=dead_time).reclose, step_up)
    assert [(event.kind, event.branch) for event in grid.run(dead_time + 1.5)] == [(OPENED, step_up), (CLOSED, step_up)]


def unseen_unit():
    """No PMU is at bus 3, whose unit feeds bus 6 through L4."""
    return learned("case9", dynamic=True, currents=Currents.BRANCHES, unmetered=("3",), record_error=0.04)


def test_the_loss_of_an_unseen_units_current_raises_nothing_and_demotes_its_rows_until_it_is_back():
    grid = unseen_unit()
    assert not grid.estimator.learned().watched[grid.branch(3, 6)]
    assert set(grid.status(6)) == {"good"}
    grid.operate(lambda at: [Unit(at, "3"), Unit(at + 4, "3", running=True)])
    assert grid.run(3) == []
    assert set(grid.status(6)) == {"weak"}
    assert grid.run(6) == []
    assert set(grid.status(6)) == {"good"}


def test_a_fault_shows_that_it_was_the_units_transformer_that_opened():
    grid = unseen_unit()
    grid.operate(Protection().trip, "L4")
    assert [(event.kind, event.branch) for event in grid.run(3)] == [(OPENED, "L4")]


def test_a_unit_trip_is_told_from_an_opening_by_the_voltages_on_other_lines():
    grid = learned("case9", dynamic=True, currents=Currents.BRANCHES, line_side=("6",))
    grid.operate(lambda at: [Unit(at, "3")])
    assert grid.run(4) == []


def test_a_quick_reclose_onto_a_dead_spur_is_seen_before_its_unit_is_back():
    grid = swinging(Currents.INJECTIONS)
    grid.operate(Protection(dead_time=0.5).reclose, "L4")
    assert [(event.kind, event.branch) for event in grid.run(2)] == [(OPENED, "L4"), (CLOSED, "L4")]
