"""The learned grid: each branch as a pi model, each bus's voltage, and each channel's calibration."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, both_ends
from estimators.grid.admittance import Parameters
from estimators.metering import ABSENT
from estimators.network.learning.prior import MAGNITUDE_SPREAD
from estimators.network.model.branch import ANGLE, CHARGING, MAGNITUDE, TAP, ratio, series_admittance
from estimators.network.reporting.view import View
from estimators.results import CHANNEL_STATES, Calibration, ChannelState, LearnedGrid

GUESSED = 0.9  # a standard error over this share of the prior's means that the data have taught nothing
MEASURED = 0.5  # the share of a record's variance under which the data count for more than the record


def learned_grid(view: View, open_ends: Bools, watched: Bools, calibration: Calibration) -> LearnedGrid:
    """Only meters at both ends, or a record, tell a branch's charging and tap from the shunts of its buses.

    For any other branch they are put into those shunts, and the impedance is that of the pi equivalent.
    """
    model, learner = view.operators.model, view.operators.learner
    estimate, on_record = learner.estimate, learner.prior.on_record
    known = on_record | (np.sqrt(estimate.corridor_variance[:, MAGNITUDE]) < GUESSED * MAGNITUDE_SPREAD)
    whole = on_record | (known & both_ends(model.grid.current != ABSENT))
    branch = estimate.branch.copy()
    branch[~whole, CHARGING] = branch[~whole, TAP] = 0
    series, turns = series_admittance(branch), ratio(branch)

    shunt, y, a = estimate.shunt, series_admittance(estimate.branch), abs(ratio(estimate.branch))
    own = y + 0.5j * estimate.branch[:, CHARGING]
    lumped = ~whole & known & view.in_service
    np.add.at(shunt, model.ends[lumped], (np.column_stack([own / a**2, own]) - series[:, None])[lumped])
    recorded_shunt = np.isfinite(model.grid.prior.shunt) if model.grid.prior else False
    shunt = np.where(model.layout.shunt(learner.in_reach)[0] | recorded_shunt, shunt, np.nan)

    # z = exp(-(magnitude + tap) - j angle), so dz = -z (d magnitude + d tap + j d angle).
    slope = np.zeros((model.branches, 5), complex)
    slope[:, MAGNITUDE], slope[:, TAP], slope[:, ANGLE] = 1 / series, whole / series, 1j / series
    r_stderr, x_stderr = (
        np.where(known, _stderr(part, estimate.branch_covariance), np.nan) for part in (slope.real, slope.imag)
    )
    b_stderr = np.where(whole, np.sqrt(estimate.branch_covariance[:, CHARGING, CHARGING]), np.nan)
    charging = np.where(whole, branch[:, CHARGING], np.nan)
    return LearnedGrid(
        view.time_us,
        model.grid.topology,
        Parameters(np.where(known, series, np.nan), charging, turns, view.in_service, shunt),
        r_stderr,
        x_stderr,
        b_stderr,
        view.voltage,
        voltage_stderr=np.where(np.isnan(view.voltage), np.nan, view.solver.stderr),
        open_ends=open_ends[: model.branches],
        measured=known & (~on_record | (estimate.series_stderr**2 < MEASURED * model.grid.prior_error**2)),
        watched=watched[: model.branches],
        flow=np.where(known | model.has_current(view.usable)[: model.branches, 0], view.end_power[:, 0], np.nan),
        ties_closed=both_ends(view.closed[model.branches :]),
        calibration=calibration,
    )


def calibration(view: View, state: Ints, correction: Complexes, dead: Bools) -> Calibration:
    """`correction` is what has been applied to each channel for the steps that were found in it."""
    model, learner = view.operators.model, view.operators.learner
    channels, fitted = slice(model.channels), model.layout.gain(learner.in_reach)[0]
    state = np.where(dead, CHANNEL_STATES.index(ChannelState.DEAD), state)
    off = ~model.energised(view.closed)[channels] | (view.dark[model.row_bus[channels]] & ~np.isnan(view.frame))
    gain = np.where(fitted, learner.estimate.gain / correction, np.nan)
    stderr = np.where(fitted, np.sqrt(model.layout.gain(learner.estimate.variance)), np.nan)
    return Calibration(
        state=np.where(off & ~np.isnan(view.frame), CHANNEL_STATES.index(ChannelState.DEENERGISED), state),
        noise=np.where(fitted, np.sqrt(learner.variance(learner.level)[channels] / 2), np.nan),
        ratio_error=abs(gain) - 1,
        ratio_stderr=stderr[0],
        phase_error=np.angle(gain),
        phase_stderr=stderr[1],
    )


def _stderr(slope: Floats, covariance: Floats) -> Floats:
    return np.asarray(np.sqrt(abs(np.einsum("ki,kij,kj->k", slope, covariance, slope))))
