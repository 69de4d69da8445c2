"""Switchings of metered ends, from currents that are written out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from estimators.grid.topology import BusType
from estimators.metering import Tie
from estimators.network.detection.ends import MeteredEnds
from estimators.network.detection.energising import cut_off, dark_voltages, dead_voltages, energised_again
from estimators.network.detection.spurs import unit_spurs
from estimators.network.learning.learner import Learner
from estimators.network.model.measurement import MeasurementModel
from tests.support.made_up import all_closed, model_of, noise, readings, records, site

NOISE = 1e-4
BOTH, ONE_END = "V1 V2 L1@1 L1@2", "V1 L1@1"
LOADED = np.exp([0, -0.1j, -0.05j])
OPEN, CLOSED = (False, False), (True, True)


class Watch:
    """The metered ends of a site, after a calm second at these voltages."""

    def __init__(self, branches, channels, voltage=LOADED, closed=CLOSED, learned=True, calm=None, **more):
        self.model = model = model_of(branches, channels, **more)
        size = model.branches, model.buses
        learner = Learner(model_of(branches, channels, prior=records(*size), **more), 1e-3)
        self.ends, self.estimate = MeteredEnds(model, learner.prior), learner.estimate if learned else None
        self.closed = all_closed(model)
        self.closed[0] = closed
        self.frame = readings(model.grid, voltage[: model.buses]) if calm is None else np.array(calm, complex)
        self.frame = self.frames(1, {} if closed != OPEN else {"L1@1": 0, "L1@2": 0}, size=0)[0]
        self.ends.calm(self.frames(30, {}), self.frames(30, {}).mean(axis=0), self.closed)

    def frames(self, count, changes, size=NOISE):
        values = np.tile(self.frame, (count, 1))
        for column, name in enumerate(self.model.grid.channels):
            values[:, column] = changes.get(name, values[:, column])
        return values + noise(values.shape, size)

    def switchings(self, changes, frames=30, lately=({},)):
        """The first findings while the channels read this: their delay in frames, subjects and closed ends."""
        values, earlier = self.frames(32, changes), np.vstack([self.frames(1, one) for one in lately])
        for delay in range(frames):
            window = values[delay : delay + 3]
            stirs = self.ends.stirring(window, self.closed)
            if found := self.ends.switchings(window, stirs, earlier, delay / 30, self.closed, self.estimate):
                self.rivals = [one.rivals for one in found]
                return delay, *((one.subject, one.ends_closed) for one in found)
        return None

    def found_open(self):
        return [(one.subject, one.ends_closed) for one in self.ends.found_open(self.frames(30, {}), self.closed)]


@pytest.mark.parametrize("channels", [BOTH, ONE_END])
def test_a_current_that_vanishes_is_an_opening_at_once_with_nothing_learned(channels):
    assert Watch("12", channels, learned=False).switchings({"L1@1": 0, "L1@2": 0}) == (0, (0, OPEN))


def test_the_end_that_still_charges_the_line_stays_closed():
    assert Watch("12", BOTH).switchings({"L1@1": 0.2j, "L1@2": 0}) == (0, (0, (True, False)))


def test_a_current_that_vanishes_at_one_end_and_flows_on_at_the_other_is_no_opening():
    assert Watch("12", BOTH).switchings({"L1@1": 0}) is None


def test_a_current_that_goes_with_the_drop_across_the_branch_is_no_opening():
    for learned in (True, False):
        assert Watch("12", BOTH, learned=learned).switchings({"V2": 1, "L1@1": 0, "L1@2": 0}) is None


@pytest.mark.parametrize("current", [0, 0.2j])
def test_a_current_that_drifts_to_nothing_or_to_a_charging_current_is_no_opening(current):
    ring = "12 23 31"
    assert Watch(ring, ONE_END, learned=False).switchings({"L1@1": current})
    assert Watch(ring, ONE_END, learned=False).switchings({"L1@1": current}, lately=[{"L1@1": current + 0.05}]) is None


def test_a_current_that_ramps_to_nothing_in_half_a_second_is_no_opening():
    watch = Watch("12 23 31", ONE_END, calm=[1, 1], learned=False)
    assert watch.switchings({"L1@1": 0}, lately=[{"L1@1": left} for left in np.linspace(1, 0, 14)]) is None


def test_a_second_trip_is_no_drift_though_the_current_was_gone_in_the_dead_time_too():
    assert Watch("12", ONE_END).switchings({"L1@1": 0}, lately=[{"L1@1": 0}, {"L1@1": -9j}]) == (0, (0, OPEN))


def test_a_current_that_only_falls_low_is_no_opening():
    assert Watch("12", ONE_END).switchings({"L1@1": 0.025}) is None
    assert Watch("12", ONE_END).switchings({"L1@1": 0.1 * np.exp(2j * np.pi * np.arange(32) / 3)}) is None


def test_a_current_that_is_nearly_gone_must_stay_so_for_longer_than_a_swing_would_leave_it():
    assert Watch("12", ONE_END).switchings({"L1@1": 0.005}) == (5, (0, OPEN))


def test_a_current_that_was_hardly_above_its_noise_is_not_watched():
    watch = Watch("12", ONE_END, calm=[1, 1e-3])
    assert watch.switchings({"L1@1": 0}) is None
    assert not watch.ends.watched(watch.frame, watch.closed).any()


def test_zeros_at_a_dead_bus_are_no_opening():
    assert Watch("12", ONE_END).switchings({"V1": 0.05, "L1@1": 0}) is None


def test_a_bus_that_dies_with_the_flow_of_its_feeder_has_been_cut_off():
    dead = {"V2": 0, "L1@2": 0}
    assert Watch("12", BOTH).switchings(dead | {"L1@1": 0.2j}) == (0, (0, (True, False)))
    assert Watch("12", BOTH).switchings(dead) is None
    assert Watch("12", BOTH).switchings(dead | {"L1@1": 5 - 9j}) is None


def test_after_a_faults_current_a_current_that_is_nearly_gone_is_an_opening_at_once():
    assert Watch("12", ONE_END).switchings({"L1@1": 0.005}, lately=[{"L1@1": -9j}]) == (0, (0, OPEN))


def test_the_far_end_of_a_branch_in_a_mesh_opens_and_leaves_a_steady_charging_current():
    mesh = "12 23 31", ONE_END
    assert Watch(*mesh, learned=False).switchings({"L1@1": 0.2j}) == (12, (0, (True, False)))
    assert Watch(*mesh).switchings({"L1@1": 0.2j + 0.02}) is None
    assert Watch(*mesh).switchings({"L1@1": 0.2j + 0.01j * (-1) ** np.arange(32)}) is None


def test_a_spur_that_loses_its_load_is_open_only_if_its_current_is_the_known_charging():
    assert Watch("12", ONE_END).switchings({"L1@1": 0.2j}) == (12, (0, (True, False)))
    assert Watch("12", ONE_END).switchings({"L1@1": 0.5j}) is None
    assert Watch("12", ONE_END, learned=False).switchings({"L1@1": 0.2j}) is None


def test_a_current_that_has_changed_and_shows_no_switching_is_the_new_normal():
    watch, low = Watch("12", ONE_END), {"L1@1": 0.05}
    assert watch.ends.stirring(watch.frames(1, low), watch.closed).all()
    assert watch.switchings(low) is None
    assert not watch.ends.stirring(watch.frames(1, low), watch.closed).any()


def test_a_branch_that_only_charged_an_open_line_does_not_open_with_it():
    for closed, found in (((True, False), None), (CLOSED, (0, (1, OPEN)))):
        watch = Watch("23 12", "V1 L2@1", closed=closed, calm=[1, 0.2j])
        assert watch.switchings({"L2@1": 0}) == found


def test_an_open_branch_closes_when_both_ends_carry():
    assert Watch("12", BOTH, closed=OPEN).switchings({"L1@1": 1, "L1@2": -1}) == (0, (0, CLOSED))
    assert Watch("12", BOTH, closed=OPEN).switchings({"L1@1": 0.2j}) == (0, (0, (True, False)))


def test_with_one_meter_it_closes_on_an_active_current_and_not_on_a_charging_one():
    assert Watch("12", ONE_END, closed=OPEN).switchings({"L1@1": 0.5}) == (0, (0, CLOSED))
    assert Watch("12", ONE_END, closed=OPEN).switchings({"L1@1": 0.2j}) == (0, (0, (True, False)))


def test_a_reactive_current_far_over_the_charging_is_a_closing():
    watch = Watch("12", ONE_END, closed=(True, False), calm=[1, 0.2j])
    assert watch.switchings({"L1@1": 0.21j}) is None
    assert watch.switchings({"L1@1": 0.9j}) == (0, (0, CLOSED))


def test_the_charging_of_the_line_beyond_a_junction_is_no_closing_either():
    for junction, found in (False, (0, (0, CLOSED))), (True, (0, (0, (True, False)))):
        watch = Watch("12 23", ONE_END, closed=OPEN, zero_injection=np.array([False, junction, False]))
        assert watch.switchings({"L1@1": 0.6j}) == found


@pytest.mark.parametrize("fault", [{"V1": 0.6, "L1@1": 5}, {"L1@1": 3 + 2 * (-1) ** np.arange(32)}])
def test_closing_onto_a_fault_does_not_count(fault):
    assert Watch("12", ONE_END, closed=OPEN).switchings(fault, frames=12) is None


def test_the_offset_of_a_current_transformer_is_no_closing():
    watch = Watch("12", ONE_END, closed=(False, True), calm=[1, 3e-3])
    assert not watch.ends.stirring(watch.frames(1, {"L1@1": 6e-3}), np.array([OPEN])).any()


def test_a_tie_opens_and_closes_by_its_one_current():
    tie = {"channels": "V1 V2 tie", "ties": (Tie(id="T", bus=1, current=2),)}
    assert Watch("12", calm=[1, 1, 0.5], **tie).switchings({"tie": 0}) == (0, (1, (False, True)))
    watch = Watch("12", calm=[1, 1, 0], **tie)
    watch.closed[1, 0] = False
    assert watch.switchings({"tie": 0.2j}) == (0, (1, CLOSED))


def test_of_two_branches_in_series_the_line_is_named_and_the_transformer_is_its_rival():
    watch = Watch("12 23", "V2 L1@2 L2@2", calm=[1, -1, 1], base_kv=np.array([20, 345, 345]))
    assert watch.switchings({"L1@2": 0, "L2@2": 0}) == (0, (1, OPEN))
    assert watch.rivals == [(0,)]


def test_one_of_a_chain_whose_current_goes_first_waits_for_the_other():
    watch = Watch("12 23", "V2 L1@2 L2@2", calm=[1, -1, 1])
    ringing = np.repeat([0.1, 0], [2, 30])
    assert watch.switchings({"L1@2": 0, "L2@2": ringing}) == (2, (0, OPEN))
    assert watch.rivals == [(1,)]


def test_an_opening_may_be_anywhere_along_a_chain_and_raises_one_finding():
    watch = Watch("12 23 34", "V2 V4 L1@2 L2@2 L3@4", calm=[1, 1, -1, 1, -1], voltage=np.ones(4), learned=False)
    assert watch.switchings({"L1@2": 0, "L2@2": 0.2, "L3@4": -0.2}) == (0, (0, OPEN))
    assert watch.rivals == [(1, 2)]


@pytest.mark.parametrize(("branches", "rivals"), [("12 23", (0,)), ("12 23 13", ())])
def test_a_dead_line_places_the_opening_only_if_it_has_a_supply_besides_its_chain(branches, rivals):
    line_voltage = np.full((len(branches.split()), 2), -1)
    line_voltage[1, 0] = 1
    watch = Watch(branches, "V1 U L1@1 L1@2 L2@2", calm=[1, 1, 1, -1, 1], learned=False, line_voltage=line_voltage)
    assert watch.switchings({"U": 0, "L1@1": 0.2j, "L1@2": 0.05, "L2@2": 0})[1:] == ((1, OPEN),)
    assert watch.rivals == [rivals]


def test_a_branch_that_now_leads_only_to_an_open_one_has_not_opened_too():
    watch = Watch("12 23", "V3 L2@3", calm=[1, 1], zero_injection=np.array([False, True, False]))
    watch.closed[0] = OPEN
    assert watch.switchings({"L2@3": 0}) is None


@pytest.mark.parametrize(("learned", "rivals"), [(True, ()), (False, (1,))])
def test_the_branch_beyond_an_unseen_junction_is_a_rival_unless_a_known_charging_has_gone(learned, rivals):
    watch = Watch("12 23", ONE_END, learned=learned, zero_injection=np.array([False, True, False]))
    assert watch.switchings({"L1@1": 0}) == (0, (0, OPEN))
    assert watch.rivals == [rivals]


def test_a_branch_that_lost_its_flow_with_the_next_one_does_not_open_when_its_voltages_go_missing():
    watch = Watch("12 23", None, voltage=np.exp([0, -0.1j, -0.2j]))
    gone = {"L1@1": 0.2j, "L1@2": 0, "L2@2": 0, "L2@3": 0, "V2": 1}
    assert watch.switchings(gone) == (0, (1, OPEN))
    watch.closed[1] = OPEN
    assert watch.switchings(gone | {"L1@1": np.nan, "V1": np.nan}) is None


def test_a_flow_that_turns_reactive_when_another_circuit_switches_has_not_opened():
    watch = Watch("12 13 23", "V1 L1@1 L2@1", calm=[1, 1, 0.5])
    changes = {"L1@1": 0, "L2@1": 0.2j}
    assert watch.switchings(changes) == (0, (0, OPEN))
    watch.closed[0] = OPEN
    assert watch.switchings(changes) is None


def test_two_branches_that_did_not_pass_one_flow_both_open():
    watch = Watch("12 23", "V2 L1@2 L2@2", calm=[1, -1, 0.5])
    assert watch.switchings({"L1@2": 0, "L2@2": 0}) == (0, (0, OPEN), (1, OPEN))


def test_of_two_in_series_the_one_with_a_drop_across_it_has_opened():
    watch = Watch("12 23", None, voltage=np.exp([0, -0.1j, -0.2j]))
    gone = dict.fromkeys(["L1@1", "L1@2", "L2@2", "L2@3"], 0)
    assert watch.switchings(gone | {"V2": 1}) == (0, (1, OPEN))


def test_a_branch_with_no_current_is_open_from_the_start_in_a_mesh_or_across_an_angle():
    assert Watch("12 23 31", ONE_END, calm=[1, 0]).found_open() == [(0, OPEN)]
    assert Watch("12", BOTH, calm=[1, np.exp(0.1j), 0, 0]).found_open() == [(0, OPEN)]


@pytest.mark.parametrize("degrees", [0.5, 30.5])
def test_an_idle_spur_is_not_open_whatever_its_vector_group(degrees):
    assert Watch("12", BOTH, calm=[1, np.exp(1j * np.radians(degrees)), 0, 0]).found_open() == []


def test_a_dead_current_transformer_is_not_an_end_that_is_open_from_the_start():
    assert Watch("12 23 31", BOTH, calm=[1, 1, 0, -1]).found_open() == []
    assert Watch("12 23 31", BOTH, calm=[1, 1, 0, 0.2j]).found_open() == [(0, (False, True))]


def test_a_voltage_of_zero_is_a_dead_sensor_only_where_its_island_is_live():
    model = model_of("12 23", "V1 V2 V3 I3")
    frame, closed = np.array([1, 1, 0, 0]), all_closed(model)
    assert [one.members for one in dead_voltages(model, frame, closed)] == [(2, 3)]
    closed[1] = False
    assert dead_voltages(model, frame, closed) == []


def test_a_dead_bus_that_is_live_again_was_closed_onto_from_the_bus_whose_voltage_it_has():
    model = model_of("12 13 23", "V1 V2 V3")
    closed, estimate = np.array([CLOSED, OPEN, OPEN]), Learner(model, 1e-3).estimate
    dark, now = dark_voltages(model, np.exp([0, -0.3j, 0]) * [1, 1, 0], closed), np.exp([0, -0.3j, -0.3j])
    (one,) = energised_again(model, estimate, dark, now, closed, [])
    assert (one.subject, one.ends_closed, one.rivals) == (2, CLOSED, ())


@pytest.mark.parametrize(
    ("channels", "undecidable"), [("V1 L1@1", True), ("V2 L1@2", True), ("V1 V2 L1@2", False), ("V2 I2", False)]
)
def test_a_units_trip_is_told_from_its_spurs_opening_only_by_a_drop_across_that(channels, undecidable):
    grid = site("12", channels)
    topology = replace(grid.topology, bus_types=np.array([BusType.SLACK, BusType.PV]))
    model = MeasurementModel(replace(grid, topology=topology))
    assert unit_spurs(model, np.ones(1, bool), model.is_channel).tolist() == [undecidable]


def test_after_another_switching_only_a_current_that_is_wholly_gone_is_an_opening():
    for current, found in (0.005, None), (0, (0, (0, OPEN))):
        watch = Watch("12", ONE_END)
        watch.ends.note_switching()
        assert watch.switchings({"L1@1": current}) == found


def test_a_charging_current_that_is_small_beside_its_noise_still_shows_the_far_end_open():
    watch = Watch("12 23 31", ONE_END, learned=False, calm=[1, 0.2])
    assert watch.switchings({"L1@1": 0.01j}) == (12, (0, (True, False)))


def test_correlated_noise_at_an_open_end_is_no_closing():
    watch = Watch("12", ONE_END, closed=OPEN)
    values = watch.frames(3000, {}, size=0)
    values[:, 1] = lfilter([(1 - 0.96**2) ** 0.5], [1, -0.96], noise((3000,), NOISE))
    for frames in np.split(values, 100):
        watch.ends.calm(frames, frames.mean(axis=0), watch.closed)
    assert not watch.ends.stirring(values, watch.closed).any()


@pytest.mark.parametrize(("current", "found"), [(1e-4, [1]), (0, []), (0.9, [])], ids=["noise", "zeros", "fuse"])
def test_a_pmu_that_reads_only_noise_behind_a_hidden_branch_has_been_cut_off(current, found):
    model = model_of("12 23", "V1 V3 I3")
    before, now, closed = np.array([1, 1, 1], complex), np.array([1, 0, current], complex), all_closed(model)
    openings = cut_off(model, before, now, closed, dead_voltages(model, now, closed))
    assert [k for one in openings for k in (one.subject, *one.rivals)] == [0, 1] * len(found)


def test_a_dead_bus_that_is_live_again_at_another_angle_puts_its_feeder_in_doubt():
    model = model_of("12", "V1 V2")
    estimate, closed, dark = Learner(model, 1e-3).estimate, np.array([OPEN]), np.array([False, True])
    (doubt,) = energised_again(model, estimate, dark, np.exp([0, 0.3j]), closed, [])
    assert (doubt.cause.name, doubt.may_hide) == ("LOAD", (0,))


def test_the_noise_of_an_idle_end_is_never_taken_for_a_charging_current():
    watch = Watch("12", ONE_END, calm=[1, 1e-4])
    assert not watch.ends.stirring(watch.frames(3000, {}), watch.closed).any()


def test_a_branch_that_feeds_a_fault_on_the_next_does_not_open_when_that_is_cleared():
    watch = Watch("12 23", "V2 L1@2 L2@2 L2@3", calm=[1, -1, 1, -1])
    assert watch.switchings({"L1@2": -1 + 4j, "L2@2": 1 - 4j, "L2@3": 0}) == (0, (1, (True, False)))
    watch.closed[1, 1] = False
    assert watch.switchings({"L1@2": 0, "L2@2": 0, "L2@3": 0}) == (0, (1, OPEN))
