"""The diagnosis, between two mean frames that are written out by hand on a grid whose records are right."""

from bisect import bisect
from dataclasses import replace

import numpy as np
import pytest

from estimators.grid.topology import BusType
from estimators.network.detection import comparison
from estimators.network.detection.anchors import Snapshot
from estimators.network.detection.comparison import Observation
from estimators.network.detection.diagnosis import Diagnosis
from estimators.network.detection.examination import Unsteadiness, examine, unsteadiness
from estimators.network.detection.findings import SWITCHINGS, Cause
from estimators.network.detection.hypotheses import Hypotheses
from estimators.network.detection.odds import Expectations
from estimators.network.detection.weighing import Weighed
from estimators.network.learning.learner import Learner
from estimators.network.operators import Operators
from estimators.network.preprocessing.recent import Window
from tests.support.made_up import CHARGING, SERIES, all_closed, model_of, noise, readings, records

COST = 17.0
MESH, INJECTIONS = "12 23 34 41 13", "V1 V2 V3 V4 I1 I2 I3 I4"
LOADS = np.array([0, -1 + 0.2j, -1.5 + 0.3j, -0.5 + 0.1j])  # as currents


def expected(model, cost=COST):
    closing, dark = np.full(model.circuits, cost - 5.0), np.zeros(model.channels, bool)
    return Expectations(cost, 0.005, closing, dark, np.zeros(model.buses), np.zeros(model.channels, bool))


class Grid:
    """Bus 1 holds its voltage, and the other buses draw fixed currents."""

    def __init__(self, branches=MESH, channels=INJECTIONS, error=1e-3, gains=1e-6, **more):
        self.model = model_of(branches, channels, prior=records(len(branches.split()), 4), prior_error=error, **more)
        self.learner, self._whole = Learner(self.model, gains), model_of(branches, "I1 I2 I3 I4").grid

    def seen(self, changes=None, loads=LOADS, is_open=(), noise=1e-4, **more):
        """`changes` scale admittances. The branches that `is_open` lists are known to be open."""
        model, share = self.model, np.ones(self.model.branches, complex)
        for branch, factor in (changes or {}).items():
            share[branch] = factor
        branch = SERIES * share, CHARGING * (share != 0)
        admittance = readings(self._whole, np.eye(4), *branch).T
        voltage = np.append(1, np.linalg.solve(admittance[1:, 1:], loads[1:] - admittance[1:, 0]))
        frame, closed = readings(model.grid, voltage, *branch), all_closed(model)
        closed[list(is_open)] = False
        variance = np.full(model.rows, noise**2)
        return Observation(model.readings(frame), model.usable(frame, closed), variance, closed, 0, voltage, 0, **more)

    def diagnosis(self, now, before=None, cost=COST):
        everywhere = np.ones(4, bool)
        return Diagnosis(self.model, self.learner, everywhere, before or self.seen(), now, expected(self.model, cost))

    def findings(self, now, before=None, cost=COST):
        return self.diagnosis(now, before, cost).findings(np.zeros(self.model.circuits, bool))

    def causes(self, now, before=None, cost=COST):
        return sorted((one.cause.name, one.subject) for one in self.findings(now, before, cost))


def plus(seen, row, change):
    return replace(seen, readings=seen.readings + change * (np.arange(len(seen.readings)) == row))


def test_a_new_operating_point_is_no_finding_however_rough_the_records():
    grid = Grid(error=0.05)
    assert grid.causes(grid.seen({0: 1.08}, 1.5 * LOADS), grid.seen({0: 1.08})) == []


def test_each_cause_is_told_from_the_others_and_sized():
    grid = Grid()
    usual = grid.seen()
    for now, cause, subject, change in (
        (grid.seen({1: 0}), "OPENED", 1, 0),
        (grid.seen({0: 1.5}), "SERIES", 0, 0.5),
        (plus(usual, 6, 0.3j * usual.voltage[2]), "SHUNT", 2, 0.3j),
        (plus(usual, 1, 0.01 * usual.readings[1]), "GAIN", 1, 1 - 1 / 1.01),
        (plus(usual, 5, -usual.readings[5]), "DEAD", 5, -1),
        (plus(plus(usual, 5, 4 - 3j), 6, 1 - 2j), "FAULT", 1, 0),
    ):
        (one,) = grid.findings(now)
        assert (one.cause.name, one.subject, one.change) == (cause, subject, pytest.approx(change, rel=0.02))


def test_a_voltage_is_corrected_towards_nominal_but_never_far_away_from_it():
    grid = Grid()
    usual = grid.seen()
    assert grid.causes(plus(usual, 1, 0.3 * usual.readings[1])) == [("GAIN", 1)]
    sagged = replace(usual, readings=0.7 * usual.readings, voltage=0.7 * usual.voltage)
    assert ("GAIN", 1) not in grid.causes(plus(sagged, 1, 0.3 * usual.readings[1]), sagged)


def test_two_openings_at_once_are_both_found():
    grid = Grid()
    assert grid.causes(grid.seen({1: 0, 3: 0})) == [("OPENED", 1), ("OPENED", 3)]


def test_an_admittance_that_has_all_but_gone_is_no_change_of_impedance():
    grid = Grid()
    assert grid.causes(grid.seen({0: 0.5})) == [("SERIES", 0)]
    assert ("SERIES", 0) not in grid.causes(grid.seen({0: 0.1}))


def test_an_opening_is_named_though_a_filter_has_left_a_little_of_its_current():
    grid = Grid(error=1e-5)
    assert grid.causes(grid.seen({0: 0.004}, noise=1e-5), grid.seen(noise=1e-5))[-1] == ("OPENED", 0)


def test_an_opening_at_one_end_is_an_opening_but_less_likely_than_one_at_both():
    grid = Grid()
    both = grid.seen({0: 0})
    one_end = plus(both, 4, 1j * CHARGING)
    assert grid.causes(one_end) == [("OPENED", 0)]
    assert grid.findings(one_end)[0].margin < grid.findings(both)[0].margin


def test_a_closing_needs_less_evidence_than_an_opening_and_a_reclosing_least():
    grid = Grid()
    grid.learner.stray_charging = lambda *_: np.zeros(4)  # or one end's closing would be the cheaper cause
    closed, opened = grid.seen(noise=0.003), grid.seen({1: 0}, is_open=[1], noise=0.003)
    now = replace(closed, closed=opened.closed)
    (closing,) = grid.findings(now, opened, cost=5)
    assert closing.cause.name == "CLOSED"
    assert grid.causes(now, opened, cost=closing.evidence + 3) == [("CLOSED", 1)]
    (suspicion,) = grid.findings(now, opened, cost=closing.evidence + 7)
    assert (suspicion.cause.name, suspicion.may_hide) == ("LOAD", closing.members)
    assert grid.causes(now, opened, cost=closing.evidence + 12) == []
    assert grid.causes(now, closed, cost=1e6) == [("CLOSED", 1)]


def test_a_closing_is_found_though_its_flow_is_reactive_and_no_more_than_the_charging():
    grid = Grid()
    loads = np.array([0, -1 + 0.2j + 1j * CHARGING, -2 + 0.4j, -1 + 0.2j])  # buses 2, 3 and 4 then all but agree
    before, now = grid.seen({1: 0}, loads, is_open=[1]), grid.seen(loads=loads)
    assert grid.causes(replace(now, closed=before.closed), before) == [("CLOSED", 1)]


def test_a_change_of_impedance_needs_more_evidence_than_other_causes():
    grid = Grid()
    (one,) = grid.findings(grid.seen({0: 1.5}))
    assert ("SERIES", 0) not in grid.causes(grid.seen({0: 1.5}), cost=one.evidence - 2)


def hidden(kind=BusType.PQ):
    """Only the branches at bus 1 are metered. They give every voltage, and so the injections."""
    grid = Grid(channels="V1 L1@1 L4@1 L5@1")
    grid.model.grid.topology.bus_types[1] = kind
    return grid


def test_among_hidden_branches_an_opening_is_told_from_a_load_step_and_from_wander():
    grid = hidden()
    assert grid.causes(grid.seen({2: 0}, wander=0.005)) == [("OPENED", 2)]
    assert grid.causes(grid.seen(loads=LOADS * [1, 1.3, 1, 1], wander=0.005)) == [("LOAD", 1)]
    assert grid.causes(grid.seen(loads=LOADS * [1, 1.014, 1, 1], wander=0.005)) == []


def test_the_belief_that_a_hidden_flow_is_of_ordinary_size_counts_for_its_opening(monkeypatch):
    grid = Grid(channels="V1 L1@1 L4@1")
    now = grid.seen({2: 0}, wander=0.005)
    believed = grid.diagnosis(now).of_switchings()[2]
    monkeypatch.setattr(comparison, "FLOW_SPREAD", 1e3)
    assert believed > grid.diagnosis(now).of_switchings()[2] + 2


def test_another_cause_names_every_opening_that_fits_nearly_as_well_and_no_other():
    grid = hidden()
    now = grid.seen({2: 0}, wander=0.005)
    tie = bisect(range(10**5), False, key=lambda cost: grid.findings(now, cost=cost)[0].cause.name != "OPENED")
    close, far = (grid.findings(now, cost=tie + more)[0] for more in (1, 30))
    assert (close.may_hide, far.may_hide) == ((2,), ())


@pytest.mark.parametrize(
    ("change", "excuse"), [(1j, {}), (0.3, {"swing": 0.01}), (0.3, {"slip": -0.005})], ids=["vars", "swing", "droop"]
)
def test_a_unit_gives_what_reactive_power_it_must_and_swings_and_follows_the_frequency(change, excuse):
    load, unit = hidden(), hidden(BusType.PV)
    turn = np.exp(1j * np.angle(unit.seen().voltage[1]))
    now = replace(unit.seen(loads=LOADS + 0.5 * change * turn * np.eye(4)[1], wander=0.005), **excuse)
    assert unit.causes(now) == []
    assert load.causes(now) == [("LOAD", 1)]


def window_of(frames):
    count = len(frames)
    return Window(frames[:, :8], np.ones(8), 1 + np.arange(count) / 30, np.zeros(count))


def examined(grid, frames, anchor, distrust=0.0, doubt_anchor=False):
    model, window = grid.model, window_of(frames)
    operators = Operators(model, grid.learner, np.zeros(model.rows) + distrust)
    snapshot = Snapshot(anchor[: model.channels], 30, all_closed(model), 0, 0)
    calm, closed = np.zeros(model.circuits, bool), all_closed(model)
    now = Snapshot.of(window, closed), unsteadiness(operators, window, closed)
    found = examine(
        operators, snapshot, *now, lambda: np.ones(4), np.zeros(4, bool), calm, expected(operators.model), doubt_anchor
    )
    return [(one.cause.name, one.subject) for one in found]


def test_a_window_in_which_a_filter_still_rings_is_not_judged():
    grid = Grid()
    before, after = grid.seen().readings, grid.seen({0: 0}).readings
    assert examined(grid, np.array([after] * 3), before) == [("OPENED", 0)]
    assert examined(grid, before + np.array([[0.1], [-0.1], [0.1]]) * (after - before), before) == []


def test_filters_that_differ_a_little_in_a_swing_are_no_fault():
    grid = Grid()
    frames = np.array([grid.seen(loads=LOADS * size).readings for size in (1, 1.5, 2)])
    frames[:, 5] += 0.02 * (frames[2, 5] - frames[0, 5])
    assert examined(grid, frames, grid.seen().readings) == []


def test_a_switching_from_before_the_anchor_is_found_in_the_levels():
    grid = Grid()
    opened = grid.seen({0: 0}).readings
    assert examined(grid, np.array([opened] * 3), opened) != [("OPENED", 0)]
    assert examined(grid, np.array([opened] * 3), opened, doubt_anchor=True) == [("OPENED", 0)]


def test_a_distrusted_sensors_reading_in_the_anchor_counts_for_nothing():
    grid = Grid(gains=0.03)
    usual, distrust = grid.seen(), 1e-3 * (np.arange(grid.model.rows) == 1)
    frames, anchor = np.array([usual.readings] * 3), plus(usual, 1, 0.02).readings
    assert examined(grid, frames, anchor) == [("GAIN", 1)]
    assert examined(grid, frames, anchor, distrust) == []


def test_a_window_that_holds_part_of_a_step_is_blurred_and_a_noisy_one_is_not():
    grid = Grid()
    operators, closed = Operators(grid.model, grid.learner, np.zeros(grid.model.rows)), all_closed(grid.model)
    before, after = grid.seen().readings, grid.seen({0: 0}).readings
    assert unsteadiness(operators, window_of(np.array([before, before, after])), closed).blurred
    assert not unsteadiness(operators, window_of(before + noise((3, 12), 2e-4)), closed).blurred


def test_the_size_of_a_swing_is_judged_from_how_fast_the_angles_move():
    grid = Grid()
    operators, closed = Operators(grid.model, grid.learner, np.zeros(grid.model.rows)), all_closed(grid.model)
    frames = grid.seen().readings * np.exp(0.05j * np.sin(2 * np.pi * np.arange(-1, 2) / 30))[:, None]
    assert unsteadiness(operators, window_of(frames), closed).swing == pytest.approx(0.05, rel=0.25)


def test_a_swing_counts_in_full_in_a_short_window_and_mostly_averages_out_of_a_second():
    unsteady = Unsteadiness(np.zeros(1), 0.01, False, 1 / 30)
    worst = max(abs(np.sin(2 * np.pi * 1.5 * np.arange(start, start + 30) / 30).mean()) for start in range(30))
    assert unsteady.swing_in_mean(3) == 0.01
    assert 0.01 * worst < unsteady.swing_in_mean(30) < 0.004


def test_the_charging_of_an_open_branch_may_come_and_go_but_no_other_shunt():
    grid = Grid()
    opened = grid.seen({1: 0}, is_open=[1])
    charged = [plus(opened, 4 + bus, 1j * CHARGING * opened.voltage[bus]) for bus in (1, 2, 3)]
    assert [grid.causes(now, opened) for now in charged] == [[("LOAD", 1)], [("LOAD", 2)], [("SHUNT", 3)]]
    assert grid.causes(charged[0], grid.seen()) == []


@pytest.mark.parametrize(("seconds", "causes"), [(np.inf, [("LOAD", (1,))]), (0.2, [("OPENED", ())])])
def test_an_opening_needs_less_evidence_after_a_fault_and_is_else_only_suspected(seconds, causes):
    grid = Grid()
    before, now = grid.seen(noise=0.001), grid.seen({1: 0}, noise=0.001)
    odds = replace(expected(grid.model, grid.findings(now, before)[0].evidence + 1), since_fault=seconds)
    found = Diagnosis(grid.model, grid.learner, np.ones(4, bool), before, now, odds).findings(np.zeros(5, bool))
    assert [(one.cause.name, one.may_hide) for one in found] == causes


def weighed(*causes_and_scores):
    """Hypothesis k is about subject k, and costs `COST`. The switchings must come first."""
    causes, score = (np.array(column) for column in zip(*causes_and_scores))
    each, members = np.arange(len(causes)), [(k,) for k in np.flatnonzero(np.isin(causes, SWITCHINGS)).tolist()]
    hypotheses, odds = Hypotheses(causes, each, each[:, None].tolist(), members, None, None), expected(model_of("12"))
    return Weighed(hypotheses, score + COST, score, np.full(len(each), 0.1), np.full(len(each), COST), odds)


@pytest.mark.parametrize(("other", "doubtful"), [(Cause.GAIN, True), (Cause.TAP, False)])
def test_a_step_is_doubtful_if_a_cause_with_another_kind_of_alert_fits_as_well(other, doubtful):
    assert weighed((Cause.SHUNT, 500), (other, 498)).finding(0).is_doubtful == doubtful


def test_a_closing_that_an_opening_fits_as_well_is_only_a_suspicion_of_both():
    found = weighed((Cause.CLOSED, 70), (Cause.OPENED, 69)).finding(0)
    assert (found.cause, found.may_hide) == (Cause.LOAD, (0, 1))
    assert weighed((Cause.CLOSED, 70), (Cause.OPENED, 60)).finding(0).cause == Cause.CLOSED


def test_the_charging_that_an_open_branch_may_have_does_not_excuse_its_closing():
    grid = Grid()
    grid.learner.stray_charging = lambda closed, _: np.array([0, 1.0, 1.0, 0]) * (not closed.all())
    reactive = np.array([0, 1j, -1j, 0])
    before, now = grid.seen(loads=reactive), grid.seen({1: 0}, reactive, is_open=[1])
    assert grid.diagnosis(now, before).of_switchings()[1] < -COST


def test_an_opening_is_named_though_the_model_is_a_little_further_off_than_it_says():
    grid = Grid()
    now = grid.seen({1: 0})
    now = plus(now, 5, 0.05 * abs(grid.seen().readings[5]))
    assert grid.findings(now)[0].cause == Cause.OPENED


def test_a_step_that_bends_the_currents_around_a_hidden_branch_makes_them_uncertain_and_a_swing_does_not():
    grid = Grid(channels="V1 L1@1 L4@1 L5@1")
    before, after = grid.seen().readings, grid.seen({1: 0}).readings
    variances = []
    for shares in [0.5, 1, 1], [0.5, 0.75, 1]:
        values = (before + np.array(shares)[:, None] * (after - before))[:, : grid.model.channels]
        window = Window(values, np.ones(4, complex), np.arange(3) / 30, np.zeros(3))
        operators = Operators(grid.model, grid.learner, np.zeros(grid.model.rows))
        variances.append(unsteadiness(operators, window, all_closed(grid.model)).variance[1])
    assert variances[0] > 100 * variances[1]


def test_an_opening_whose_odds_are_lower_only_by_its_priors_is_a_rival():
    assert weighed((Cause.OPENED, 100), (Cause.OPENED, 92), (Cause.OPENED, 80)).finding(0).rivals == (1,)


def test_an_opening_that_is_hardly_likelier_than_nothing_is_only_a_suspicion():
    assert [weighed((Cause.OPENED, odds)).finding(0).cause for odds in (1, 4)] == [Cause.LOAD, Cause.OPENED]
