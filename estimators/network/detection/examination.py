"""The close look that follows a trip of the screen: from a window of frames to its causes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, either_end
from estimators.network.detection.anchors import Snapshot
from estimators.network.detection.clocks import furthest_turned, set_right
from estimators.network.detection.comparison import CAUTION, Observation
from estimators.network.detection.diagnosis import Diagnosis
from estimators.network.detection.energising import cut_off, died, energised_again
from estimators.network.detection.episode import CLEAR_MARGIN
from estimators.network.detection.findings import OF_SENSORS, SWITCHINGS, Cause, Finding, correction
from estimators.network.detection.odds import Expectations
from estimators.network.detection.region import hidden_scores, region
from estimators.network.detection.screen import Signals
from estimators.network.learning.start import bus_voltages
from estimators.network.model.branch import MAGNITUDE, two_port
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE
from estimators.network.operators import Operators
from estimators.network.preprocessing.recent import Window

ANCHOR_DISTRUST = 30.0  # a sensor that keeps moving was no better in the anchor, so there it counts for nothing
YOUNG = 60  # until many times so many frames have been seen, the noise may be more correlated than it has shown
LINEAR = 0.01  # the largest step of a sensor whose size one linearisation gives
LEFT_OVER = 0.25  # of the evidence, once a clock is turned back by an angle that only the voltages have given
SWING_SECONDS = 0.16  # one radian of a swing at 1 Hz, so an angle's rate times this is its amplitude
ASSURANCE = 4.0  # times the odds needed in calm: a real trip comes with a fault and a swing, or leaves one end closed
USUAL_SWING = 1e-3  # radians, for some seconds after even a light switching
BLURRED = 25.0  # times the curvature that noise gives
SWING_BEND = 0.1  # of its amplitude, the second difference of a swing at 1.5 Hz and 30 frames a second
FILTER_MISMATCH = 0.01  # of a swing, between the filters of a P-class and an M-class PMU


@dataclass(frozen=True, eq=False)
class Unsteadiness:
    """Of a window."""

    variance: Floats  # that each row gains from it
    swing: float  # radians, by which the angles are swinging
    blurred: bool  # it holds part of a step, so that finding nothing in it proves nothing
    period: float  # seconds from frame to frame

    def swing_in_mean(self, frames: int) -> float:
        """The mean of a sine over a time T is at most 2 / (omega T) of its amplitude.

        A slower swing averages less well, but moves less power in proportion to omega squared.
        """
        return self.swing * min(1, 2 * SWING_SECONDS / (frames * self.period))


def examine(
    operators: Operators,
    anchor: Snapshot,
    now: Snapshot,
    unsteady: Unsteadiness,
    scores: Callable[[], Floats],
    pending: Bools,
    in_transit: Bools,
    expectations: Expectations,
    doubt_anchor: bool,
) -> list[Finding]:
    """What has happened between the anchor and now, near the buses with the highest `scores` and the `pending` ones.

    With `doubt_anchor`, a switching that came before the anchor and was missed is first looked for in the levels.
    """
    model, closed = operators.model, now.closed
    if not model.usable(now.frame, closed)[model.is_voltage].any():
        return []
    before = _as_anchor(operators, anchor)

    def observed(frame: Complexes) -> Observation:
        seen = _observation(operators, replace(now, frame=frame))
        variance = seen.variance + unsteady.variance
        swing = unsteady.swing_in_mean(min(anchor.frames, now.frames))
        return replace(seen, variance=variance, swing=swing, wander=expectations.wander)

    seen = observed(now.frame)
    if model.hidden(seen.usable).any():
        scores = partial(hidden_scores, model, operators.learner, before, seen, expectations)
    buses = region(model, scores, seen.usable, pending)

    def diagnosis(seen: Observation, before: Observation = before, expected: Expectations = expectations) -> Diagnosis:
        return Diagnosis(model, operators.learner, buses, before, seen, expected)

    if doubt_anchor:
        by_levels = diagnosis(seen, replace(before, usable=np.zeros_like(before.usable))).findings(in_transit)
        if by_levels and by_levels[0].cause in SWITCHINGS:
            return by_levels[:1]

    def once_corrected(sensor: Finding) -> list[Finding]:
        """The model is linearised at the readings, so a sensor that is far off is judged fairly only then."""
        (channels, factor), frame, turned = correction(model, sensor), now.frame.copy(), expectations.corrected.copy()
        frame[channels] *= factor
        turned[list(sensor.buses)] += np.angle(factor) * (sensor.cause == Cause.CLOCK)
        return diagnosis(observed(frame), expected=replace(expectations, corrected=turned)).findings(in_transit)

    if clock := set_right(model, before, seen, expectations):
        back = Finding(Cause.CLOCK, clock[0][0], clock[0], np.inf, change=1 - np.exp(-1j * clock[1]))
        return [back, *(one for one in once_corrected(back) if not _is_same(one, back))]

    findings = diagnosis(seen).findings(in_transit)
    if dead := died(model, anchor.frame, now.frame, closed, findings, in_transit):
        frame = now.frame.copy()
        frame[[channel for finding in dead for channel in finding.members]] = np.nan
        opened = cut_off(model, anchor.frame, now.frame, closed, dead)
        return opened or diagnosis(observed(frame)).findings(in_transit) + dead
    if not unsteady.blurred and (sensor := _far_off(model, before, seen, findings)):
        findings = _with_sensor(model, sensor, once_corrected(sensor), findings)
    return energised_again(model, operators.learner.estimate, expectations.dark, now.frame, closed, findings) + findings


def _far_off(model: MeasurementModel, before: Observation, now: Observation, findings: list[Finding]) -> Finding | None:
    """The clock or the sensor, if any, that may have stepped too far for one linearisation."""
    if not findings or (first := findings[0]).cause in (*SWITCHINGS, Cause.LOAD):
        return None
    buses, angle = furthest_turned(model, before, now)
    if first.cause == Cause.GAIN and abs(first.change) > LINEAR and len(findings) == 1:
        return first
    if abs(angle) < LINEAR:
        return None
    clock = Finding(Cause.CLOCK, buses[0], buses, sum(finding.evidence for finding in findings))
    return replace(first if _is_same(first, clock) else clock, change=1 - np.exp(-1j * angle))


def _with_sensor(model: MeasurementModel, sensor: Finding, left: list[Finding], others: list[Finding]) -> list[Finding]:
    """A sensor's step and what is `left` once it is corrected, unless the `others` explain the frame as simply."""
    rest, left = [one for one in left if _is_same(one, sensor)], [one for one in left if not _is_same(one, sensor)]
    # The region may hold only one of a concentrator's PMUs, while the angles show that all of them have turned.
    is_part = others[0].cause in OF_SENSORS and set(others[0].buses) < set(sensor.buses)
    # The angles are of the whole site, so in a tie they know better than the region which clock it was. Nor does a
    # fault leave frames that fit once they are turned.
    yields = sensor.cause == Cause.CLOCK and others[0].cause in (Cause.CLOCK, Cause.FAULT) and not left
    if is_part and all(one.evidence < LEFT_OVER * others[0].evidence for one in left):
        left = [one for one in left if not _is_same(one, others[0])]
    elif not _is_same(sensor, others[0]) and 1 + len(left) >= len(others) + yields:
        return others
    factor = np.prod([correction(model, one)[1] for one in (sensor, *rest)])
    return [replace(sensor, change=complex(1 - factor)), *left]


def _is_same(one: Finding, other: Finding) -> bool:
    return (one.cause, one.subject, one.buses) == (other.cause, other.subject, other.buses)


def noticeable(operators: Operators, anchor: Snapshot, expectations: Expectations, near: Bools) -> Bools:
    """The branches with no meter whose switching the residuals would show, at the anchor's flows.

    Of the hidden ones, which each need a diagnosis, it is right only for those at the `near` buses.
    """
    model, learner = operators.model, operators.learner
    before = _as_anchor(operators, anchor)
    hidden, known = model.hidden(before.usable), learner.estimate.series_stderr < KNOWN_ADMITTANCE
    unmetered = ~either_end(model.has_current(before.usable)[: model.branches])

    # Between two measured balances, the flow has only to stand out from the noise of those.
    ports = two_port(learner.estimate.branch, np.ones((model.branches, 2), bool))
    flow = abs((ports @ before.voltage[model.ends][..., None])[..., 0]).max(axis=1, initial=0)
    stiffness = np.bincount(model.ends.ravel(), np.repeat(abs(ports[:, 0, 1]) ** 2 * known, 2), model.buses)
    noise = before.variance[model.balance_row] + stiffness * before.variance[model.is_voltage].mean()
    odds = np.where(hidden, 0, flow**2 / noise[model.ends].min(axis=1))
    # However large the step, it proves no more than that the admittance is so many standard errors from zero.
    provable = (
        2 * CAUTION**2 * learner.estimate.corridor_variance[:, MAGNITUDE] * (expectations.cost + CLEAR_MARGIN) < 1
    )

    now = _observation(operators, replace(anchor, frames=3))
    now = replace(now, clock=before.clock + 1, wander=expectations.wander, swing=USUAL_SWING)
    first, last = np.sort(model.ends, axis=1).T
    for one in learner.covers:
        own = hidden & known & (one.home[first] | (model.ring[first] > 0) & one.home[last])
        if (own & either_end(near[model.ends])).any():
            buses = model.with_neighbours(model.with_neighbours(model.at_buses(own)))
            odds = np.maximum(odds, Diagnosis(model, learner, buses, before, now, expectations).noticeable(own))
    return np.asarray(unmetered & provable & (odds > ASSURANCE * expectations.cost))


def proven(operators: Operators, anchor: Snapshot, circuits: Bools, expectations: Expectations) -> Bools:
    """The branches near these circuits in whose other state the anchor's levels would not fit."""
    model, now = operators.model, _observation(operators, anchor)
    buses = region(model, lambda: model.at_buses(circuits).astype(float), now.usable, model.at_buses(circuits))
    levels = Diagnosis(
        model, operators.learner, buses, replace(now, usable=np.zeros_like(now.usable)), now, expectations
    )
    return levels.of_switchings() < -expectations.cost


def drift(operators: Operators, trusted: Snapshot, now: Snapshot, expectations: Expectations) -> list[Finding]:
    """How far the distrusted sensors have moved since they were corrected, against a frame from before they stepped.

    No one tick shows a clock that slews back, and the levels show it only to the accuracy of the instruments.
    """
    model, seen = operators.model, replace(_observation(operators, now), wander=expectations.wander)
    distrust = operators.distrusted_buses
    stepped = np.isin(np.arange(model.buses), model.channel_bus[expectations.has_stepped])
    buses = region(model, lambda: distrust * (1.0 + stepped), seen.usable, distrust & stepped)
    diagnosis = Diagnosis(model, operators.learner, buses, _observation(operators, trusted), seen, expectations)
    found = [one for one in diagnosis.findings(np.zeros(model.circuits, bool)) if one.cause != Cause.LOAD][:1]
    return [
        replace(one, faint=True)
        for one in found
        if one.cause in (Cause.CLOCK, Cause.GAIN) and expectations.has_stepped[correction(model, one)[0]].any()
    ]


def _as_anchor(operators: Operators, snapshot: Snapshot) -> Observation:
    seen = _observation(operators, snapshot)
    return replace(seen, variance=seen.variance + (ANCHOR_DISTRUST * operators.distrust) ** 2)


def _observation(operators: Operators, snapshot: Snapshot) -> Observation:
    model, learner = operators.model, operators.learner
    calibrated = snapshot.frame / learner.estimate.gain
    voltage = bus_voltages(model, calibrated, snapshot.closed)
    if np.isnan(voltage).any():
        voltage = np.where(
            np.isnan(voltage), operators.voltages(snapshot.frame, snapshot.closed).of(snapshot.frame), voltage
        )
    readings = model.readings(calibrated)
    averaging = 1 / snapshot.frames + YOUNG / (YOUNG + learner.blocks.frames)
    variance = learner.variance(readings) * learner.noise.inflation * averaging + operators.distrust**2
    usable = model.usable(snapshot.frame, snapshot.closed)
    return Observation(readings, usable, variance, snapshot.closed, snapshot.slip, voltage, snapshot.clock)


def unsteadiness(operators: Operators, window: Window, closed: Bools) -> Unsteadiness:
    """A PMU's filter spreads a step over several frames, and rings. Those frames fit no one state of the grid, and
    show it by the curvature of their residuals."""
    model, now = operators.model, Snapshot.of(window, closed)
    values = np.where(np.isnan(now.frame), np.nan, window.values)
    signals: Signals = operators.signals(now.frame, now.closed)
    curvature, of_currents = np.split((abs(np.diff(signals.of(values), 2, axis=0)) ** 2).mean(axis=0), [model.rows])
    usual = 12 * operators.learner.variance(model.readings(now.frame))  # twice what noise alone gives
    seconds = max(window.clock[-1] - window.clock[0], 1e-3)
    motion = abs(model.readings(values[-1] - values[0])) * min(SWING_SECONDS / seconds, 2)
    motion = np.maximum(motion, abs(model.readings(values - values.mean(axis=0))).max(axis=0))
    mismatch = (FILTER_MISMATCH * motion) ** 2
    blurred = bool((curvature > BLURRED * usual + mismatch).any())
    # A hidden branch's step leaves no residual. It bends the currents themselves, and far more than a swing does.
    currents = signals.place[model.rows :] - model.rows
    curvature[currents] = np.maximum(curvature[currents], of_currents - (SWING_BEND * motion[currents]) ** 2)
    swing, period = float(motion[model.is_voltage].max()), seconds / max(len(window) - 1, 1)
    return Unsteadiness(np.maximum(curvature - usual, 0) + mismatch, swing, blurred, period)
