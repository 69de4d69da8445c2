"""The parts around the likelihood, each on made-up arrays."""

import numpy as np
import pytest

from estimators.monitor import split
from estimators.network.detection.levels import contradicted
from estimators.network.learning import start
from estimators.network.learning.learner import Learner
from estimators.network.learning.noise import Noise
from estimators.network.learning.patches import MANY_PARAMETERS, cover
from estimators.network.learning.prior import Prior
from estimators.network.learning.step import gauss_newton
from estimators.network.model.branch import ANGLE, CHARGING, MAGNITUDE, TAP, series_admittance
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import Layout
from service.simulator import Currents, Instruments, Simulation
from tests.support.made_up import SERIES, all_closed, model_of, moving, noise, readings

LINE, CLOSED = model_of("12"), np.ones((1, 2), bool)


@pytest.mark.parametrize(("degrees", "group"), [(20, 0), (36, 30), (-143, -150)])
def test_an_angle_too_wide_for_a_load_is_a_vector_group(degrees, group):
    frame = np.array([np.exp(1j * np.radians(degrees)), 1, 1, 1])
    assert np.degrees(start.vector_groups(LINE, frame, CLOSED, np.zeros(1))) == pytest.approx([group])


def test_idle_currents_do_not_set_the_typical_size():
    model = model_of("12 23 34")
    frame = np.append(np.exp(-0.05j * np.arange(4)), [2, 2, 1e-5, 1e-5, 1e-5, 1e-5])
    assert start.typical_sizes(model, frame, all_closed(model)) == pytest.approx((2, 40), rel=1e-3)


def regressed(means):
    return start.regressed(LINE, means, CLOSED, np.ones(1), np.ones(1, bool))[0]


def test_a_first_guess_is_made_only_from_fluctuations_that_are_coherent_and_clear():
    exact = readings(LINE.grid, moving(2000, 2))
    assert regressed(exact[:30]) == pytest.approx(SERIES)
    assert np.isnan(regressed(exact + noise(exact.shape, 0.03) * [0, 0, 1, 1]))
    shunt_only = readings(LINE.grid, moving(30, 2), series=0)
    assert np.isnan(regressed(shunt_only + noise(shunt_only.shape, 1e-6)))


def test_each_row_and_parameter_of_a_large_site_has_one_patch_that_answers_for_it():
    model = MeasurementModel(Simulation("case118").grid)
    covers = cover(model)
    assert max(len(one.patch.rows) for one in covers) < model.channels / 2
    assert sorted(np.concatenate([one.patch.rows[one.owns_row] for one in covers])) == list(range(model.channels))
    owned = np.concatenate([one.patch.parameters[one.owns_parameter] for one in covers])
    assert sorted(owned) == list(range(model.layout.size))


def test_a_patch_goes_past_a_neighbour_only_for_a_current_that_no_channel_reads():
    for currents, goes_past in (Currents.BOTH, False), (Currents.INJECTIONS, True):
        model = MeasurementModel(Simulation("case118", Instruments(currents=currents)).grid)
        beyond = [~model.with_neighbours(one.home)[one.patch.buses] for one in cover(model)]
        assert np.concatenate(beyond).any() == goes_past


def test_a_patch_around_busy_buses_is_cut_again():
    model = MeasurementModel(Simulation("case118", Instruments(currents=Currents.BOTH)).grid)
    sizes = [one.patch.layout.size for one in cover(model)]
    assert max(sizes) <= MANY_PARAMETERS


def fitted(model, exact=None, size=1e-5, refits=2, instrument_error=1e-3):
    learner, closed = Learner(model, instrument_error), all_closed(model)
    frames = readings(model.grid, moving(60, model.buses)) if exact is None else exact
    frames = frames + noise(frames.shape, size)
    learner.begin(frames.mean(axis=0), closed)
    learner.add(frames, np.arange(len(frames)) / 30, np.zeros(len(frames)), closed)
    for _ in range(refits):
        learner.refit(closed, np.inf)
    return learner


@pytest.mark.parametrize("series", [SERIES, 300 * SERIES, SERIES.conjugate()], ids=["line", "stiff", "capacitor"])
def test_a_branch_is_learned_however_far_it_is_from_the_typical_one(series):
    true = np.array([SERIES, series, SERIES])
    model = model_of("12 23 31")
    frames = np.exp(-0.05j * np.array([0, 1, 1])) + noise((60, 3), 3e-3)
    frames[:, 2] = frames[:, 1] + noise((60,), 3e-3, seed=5) / abs(series / SERIES)
    learner = fitted(model, readings(model.grid, frames, true), size=1e-7, refits=1)
    np.testing.assert_allclose(series_admittance(learner.estimate.branch), true, rtol=0.02)


def test_the_noise_is_found_in_the_first_refits_however_far_from_the_first_guess():
    for size in (1e-6, 1e-3):
        learner = fitted(model_of("12 23 31"), size=size)
        assert np.sqrt(learner.variance(learner.level)[:3] / 2) == pytest.approx(size, rel=0.4)


def test_parallel_circuits_that_look_alike_are_known_as_a_sum():
    estimate = fitted(model_of("12 12", "V1 V2 I1 I2")).estimate
    assert series_admittance(estimate.branch).sum() == pytest.approx(2 * SERIES, rel=0.01)
    assert np.sqrt(estimate.corridor_variance[:, [MAGNITUDE, ANGLE]]).max() < 0.01 < 0.3 < estimate.series_stderr.min()


def test_a_branch_that_has_changed_is_not_pulled_back_by_its_old_blocks():
    model = model_of("12 23 31")
    learner = fitted(model)
    learner.change_branch(0, np.log(1.5), 0, 0)
    learner.begin_epoch()
    learner.refit(all_closed(model), np.inf)
    np.testing.assert_allclose(series_admittance(learner.estimate.branch) / SERIES, [1.5, 1, 1], rtol=0.01)
    np.testing.assert_allclose(learner.estimate.branch[1:, CHARGING], 0.2, rtol=0.05)
    assert 0.01 < learner.estimate.series_stderr[0] < 0.1


def test_a_branch_that_is_forgotten_is_unknown_again():
    model = model_of("12 23 31")
    learner = fitted(model)
    learner.forget(np.array([True, False, False]))
    assert learner.taught.tolist() == [False, True, True]
    learner.refit(all_closed(model), np.inf)
    assert learner.taught.tolist() == [False, True, True]


def contradictions(sizes, stderr, closed=(True, True, True), across=(0, 0, 0), precision=1):
    """From a made-up fit of three branches, the last of which has a meter."""
    model = model_of("12 23 31", "V1 V2 V3 I1 I2 I3 L3@3")
    learner, closed = Learner(model, 1e-3), np.column_stack([closed, closed])
    learner.estimate.branch[:, MAGNITUDE] = np.log(sizes)
    model.layout.branch(learner.estimate.variance)[:, MAGNITUDE] = np.square(stderr)
    found = contradicted(model, learner, closed, np.ones(7), (np.array(across) + 0j, np.full(3, precision)))
    return [(one.cause.name, one.subject) for one in found]


def test_a_closed_branch_is_open_if_the_data_put_its_admittance_at_zero():
    assert contradictions([10, 0.1, 10], [0.01, 0.8, 0.01]) == [("OPENED", 1)]
    assert contradictions([10, 3, 10], [0.01, 0.3, 0.01]) == []
    assert contradictions([10, 0.1, 10], [0.01, 1.99, 0.01]) == []  # only the prior speaks


def test_of_the_open_branches_with_no_meter_the_one_that_clearly_conducts_is_closed():
    def found(across, precision=10):
        return contradictions([10, 10, 10], [0.01] * 3, [False] * 3, across, precision)

    assert found([-5j, -9j, -20j]) == [("CLOSED", 1)]
    assert found([0, -9j, 0], precision=0.2) == found([0, 9j, 0]) == []


def test_no_channel_is_given_up_for_its_noise():
    found, level = Noise(LINE), np.ones(LINE.rows)
    found.learn(np.array([1e12, 1e12, 1e12, 1e12, 0, 0]), np.array([1, 1e12, 1e12, 1e12, 0, 0]), level, True)
    assert 100 < found.variance(level)[0] / found.variance(level)[1] < 1e5


def test_an_angle_is_taken_on_the_turn_nearest_to_its_belief():
    layout, zeros = Layout(1, 0, 0), np.zeros(5)
    value, data = 6.3 * np.eye(5)[ANGLE], (1e9 * np.eye(5), zeros)
    assert abs(gauss_newton(layout, value, data, (zeros, zeros + 100), zeros, 0).value[ANGLE]) < 0.1


def test_with_no_record_a_tap_is_expected_and_a_conductance_to_ground_is_not():
    variance = Prior(LINE, 1e-3).beliefs()[1]
    conductance, susceptance = np.sqrt(LINE.layout.shunt(variance)[:, 0])
    assert conductance < susceptance / 100
    assert 0.01 < np.sqrt(variance[TAP]) < 0.1


def test_instruments_that_are_said_to_be_exact_can_be_fitted():
    with np.errstate(divide="raise", invalid="raise"):
        found = fitted(LINE, instrument_error=0).estimate
    assert series_admittance(found.branch) == pytest.approx([SERIES], rel=1e-3)


def test_a_small_site_is_fitted_whole():
    assert len(cover(MeasurementModel(Simulation("case39").grid))) == 1


def test_one_refit_goes_all_the_way_from_a_value_that_is_far_off():
    model = model_of("12 23 31")
    learner = fitted(model)
    learner.estimate.branch[0, MAGNITUDE] -= 1.2
    learner.refit(all_closed(model), np.inf, buses=np.ones(3, bool))
    assert series_admittance(learner.estimate.branch)[0] == pytest.approx(SERIES, rel=0.05)


def test_parallel_circuits_whose_sum_is_known_are_not_guessed_at_again(monkeypatch):
    model = model_of("12 12 23", "V1 V2 V3 I1 I2 I3")
    learner = fitted(model)
    assert (learner.estimate.series_stderr[:2] > 1).all()
    monkeypatch.setattr(start, "regressed", lambda *_: pytest.fail("the sum was split at random"))
    learner.refit(all_closed(model), np.inf)


def test_the_covariance_of_a_large_patch_is_the_inverse_of_its_information():
    layout = Layout(25, 3, 10)
    slopes, zeros = np.random.default_rng(0).standard_normal((200, layout.size)), np.zeros(layout.size)
    found = gauss_newton(layout, zeros, (slopes.T @ slopes, zeros), (zeros, zeros + 1), zeros, np.inf).covariance
    expected, index = np.linalg.inv(slopes.T @ slopes + np.eye(layout.size)), np.arange(layout.size)
    np.testing.assert_allclose(found.among(index), expected, atol=1e-12)
    np.testing.assert_allclose(found.of_sums(slopes, index), np.diag(slopes @ expected @ slopes.T))


def test_channels_get_a_noise_of_their_own_only_once_there_are_blocks_enough():
    model = model_of("12 23 31")
    exact = readings(model.grid, moving(90, 3))
    exact[:, 4] += noise((90,), 1e-4, seed=7)
    assert (fitted(model, exact[:40]).noise.own == 1).all()
    assert fitted(model, exact).noise.own.argmax() == 4


def test_learning_has_settled_once_the_admittances_are_known():
    assert Learner(LINE, 1e-3).unsettled.all()
    assert not fitted(LINE).unsettled.any()


def test_an_admittance_is_faint_only_beside_the_weakest_that_are_known():
    assert contradictions([1, 0.5, 100], [0.01, 0.8, 0.01]) == []


def test_a_branch_that_is_loaded_or_idle_at_both_ends_is_not_open_however_it_fits():
    model = model_of("12 23 31", "V1 V2 V3 L2@2 L2@3")
    learner = Learner(model, 1e-3)
    learner.estimate.branch[:, MAGNITUDE] = np.log([10, 0.1, 10])
    model.layout.branch(learner.estimate.variance)[:, MAGNITUDE] = np.square([0.01, 0.8, 0.01])
    for current, count in (1, 0), (0.05, 1), (0, 0):
        frame, across = np.array([1, 1, 1, current, current]), (np.zeros(3, complex), np.ones(3))
        assert len(contradicted(model, learner, all_closed(model), frame, across)) == count


def test_a_line_side_voltage_is_not_learned_from_while_its_end_is_open():
    model = model_of("12 13", "V1 line L1@1 L2@1", line_voltage=np.array([[1, -1], [-1, -1]]))
    learner, closed = Learner(model, 1e-3), all_closed(model)
    closed[0] = False
    learner.add(np.array([[1, 0, 0, 1]], complex), np.zeros(1), np.zeros(1), closed)
    assert np.isnan(learner.blocks.means[0]).tolist() == [False, True, False, False]


def test_an_admittance_that_moves_far_beyond_its_standard_error_is_that_uncertain_until_it_stands():
    model = model_of("12 23 31")
    learner = fitted(model)
    learner.estimate.branch[0, MAGNITUDE] += 0.4
    stderrs = []
    for _ in range(2):
        learner.refit(all_closed(model), np.inf, buses=np.ones(3, bool))
        stderrs.append(learner.estimate.series_stderr[0])
    assert stderrs[0] == pytest.approx(0.4, rel=0.1)
    assert stderrs[1] < 0.02


def test_a_rough_admittance_that_has_not_settled_when_the_fit_stops_stays_uncertain():
    model = model_of("12 23 31")
    learner = fitted(model)
    true = learner.estimate.branch[0, MAGNITUDE]
    learner.estimate.branch[0, MAGNITUDE] -= 1.2
    learner.estimate.variance[MAGNITUDE], learner.blocks.seconds = 4.0, 1.0
    learner.refit(all_closed(model), np.inf, buses=np.ones(3, bool))
    assert 0.3 < true - learner.estimate.branch[0, MAGNITUDE] < learner.estimate.series_stderr[0]


def test_no_row_is_tested_through_a_branch_at_an_areas_rim_that_nothing_teaches():
    grid = Simulation("case118", Instruments(currents=Currents.BRANCHES)).grid
    model = MeasurementModel(split(grid, 30)[0].grid)
    learner = Learner(model, 1e-3)
    taught = model.layout.branch(learner.in_reach)[:, MAGNITUDE]
    assert not taught.all()
    assert (learner.testable[model.grid.current] == taught[:, None]).all()


def test_an_opening_that_is_found_late_leaves_closed_the_blocks_in_which_its_meters_read_a_current():
    model = model_of("12 23 31")
    learner, closed = Learner(model, 1e-3), all_closed(model)
    frames = readings(model.grid, moving(4, 3))
    frames[2:, model.end_current[0]] = [[np.nan, 0], [0, 0]]
    learner.add(frames, np.arange(4.0), np.zeros(4), closed)
    learner.correct_state(0, closed=False)
    assert learner.blocks.state()["closed"][:4, 0].all(axis=1).tolist() == [True, True, False, False]
