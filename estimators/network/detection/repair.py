"""Corrects what has been learned for the causes that were found, so that the Jacobian is right at once."""

import numpy as np

from estimators.arrays import Complexes
from estimators.metering import ABSENT
from estimators.network.cleaning.intake import Intake
from estimators.network.detection.causes import THROUGH, Kind
from estimators.network.detection.diagnosis import Finding
from estimators.network.detection.extent import relative_change
from estimators.network.detection.step import Step
from estimators.network.learning.branches import Branches
from estimators.network.learning.learner import Learner

DEAD_GAIN = 0.2


def repair(finding: Finding, step: Step, learner: Learner, intake: Intake) -> None:
    equations, amplitude = learner.equations, complex(finding.amplitudes[0])
    if finding.kind <= Kind.FAULT:
        _repair_branch(finding, step, learner)
    elif finding.kind == Kind.SHUNT:
        change = amplitude / step.after[equations.grid.voltage[finding.subject]]
        learner.shift(equations.bus_shunt_of[finding.subject], change, abs(0.2 * change) ** 2)
    elif finding.kind == Kind.CLOCK:
        intake.gain[equations.channel_bus == finding.subject] *= np.exp(-1j * np.angle(1 + amplitude))
    elif finding.kind == Kind.GAIN:
        gain = 1 + relative_change(finding, step, learner)
        if abs(gain) < DEAD_GAIN:
            intake.muted_below[finding.subject] = DEAD_GAIN * abs(step.before[finding.subject])
        elif abs(gain) < 1 / DEAD_GAIN:
            intake.gain[finding.subject] /= gain


def switched_branches(finding: Finding, learner: Learner) -> list[int]:
    if finding.kind == Kind.ALL_OPENED:
        return np.flatnonzero(Branches(learner).corridor == finding.subject).tolist()
    return [finding.subject]


def _repair_branch(finding: Finding, step: Step, learner: Learner) -> None:
    equations, branch, before = learner.equations, finding.subject, Branches(learner)
    voltage = step.after[equations.grid.voltage[equations.grid.topology.ends[branch]]]
    parameter, unknown = equations.series_of[branch], before.vanished[branch]
    like = before.typical if unknown else complex(before.series[branch])
    admittance, variance = _admittance_of_step(finding, voltage, like, learner.instrument_error)
    old_flow = _flow(learner, switched := switched_branches(finding, learner), step.after)

    if finding.kind == Kind.OPENED and 4 * variance < before.variance[branch]:
        learner.observe(parameter, -admittance, variance)  # tells a circuit from those in parallel to it
    if finding.is_switching:
        learner.switch(switched, closed=finding.kind == Kind.CLOSED)
    if unknown or finding.kind == Kind.SERIES:
        learner.shift(parameter, admittance, variance + abs(0.3 * admittance) ** 2)
    elif not finding.is_switching:
        learner.shift(parameter, 0, abs(2 * finding.amplitudes[0] if finding.kind == Kind.TAP else like) ** 2)
    left = finding.amplitudes + old_flow - _flow(learner, switched, step.after)
    _shift_end_shunts(branch, learner, left / voltage, only_lumped=finding.is_switching and not unknown)


def _admittance_of_step(
    finding: Finding, voltage: Complexes, like: complex, instrument_error: float
) -> tuple[complex, float]:
    """The series admittance that would carry the step, and its variance.

    A tap that leaves with a branch looks like a drop in magnitude, so a switching is judged by the angle alone.
    """
    through, drop = complex(finding.amplitudes @ THROUGH) / 2 / voltage[0], complex(voltage @ THROUGH / voltage[0])
    if finding.is_switching:
        through, drop = like * (through / like).imag, drop.imag
    blur = 2 * instrument_error + 2e-4
    admittance = complex(through * drop.conjugate() / (abs(drop) ** 2 + blur**2))
    return admittance, max(abs(admittance), 0.5 * abs(like)) ** 2 * (blur**2 / (abs(drop) ** 2 + 1e-12) + 0.1**2)


def _flow(learner: Learner, circuits: list[int], frame: Complexes) -> Complexes:
    """Into the ends of the first of these parallel circuits, through those that are closed."""
    grid = learner.equations.grid
    ends = grid.topology.ends
    flows = (Branches(learner).flow(frame[grid.voltage[ends]]) * learner.closed[:, None])[circuits]
    same_way = ends[circuits, 0] == ends[circuits[0], 0]
    total: Complexes = np.where(same_way[:, None], flows, flows[:, ::-1]).sum(axis=0)
    return total


def _shift_end_shunts(branch: int, learner: Learner, changes: Complexes, only_lumped: bool) -> None:
    equations = learner.equations
    for bus, own, change in zip(equations.grid.topology.ends[branch], equations.end_shunt_of[branch], changes):
        if own == ABSENT or not only_lumped:
            parameter = equations.bus_shunt_of[bus] if own == ABSENT else own
            size = abs(learner.parameters[equations.series_of[branch]])
            if parameter != ABSENT:
                learner.shift(parameter, change, abs(change) ** 2 + (0.01 * size) ** 2)
