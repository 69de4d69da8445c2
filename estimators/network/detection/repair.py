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
    drop, series, parameter = complex(voltage @ THROUGH), before.series[branch], equations.series_of[branch]
    # The admittance that would carry the step, and its variance from the instruments' errors.
    blur = 2 * learner.instrument_error + 2e-4
    carrying = complex(finding.amplitudes @ THROUGH) / 2 * drop.conjugate() / (abs(drop) ** 2 + blur**2)
    variance = abs(carrying) ** 2 * (blur**2 / (abs(drop) ** 2 + 1e-12) + 0.02**2)
    old_flow = _flow(learner, switched := switched_branches(finding, learner), step.after)

    if finding.kind in (Kind.OPENED, Kind.ALL_OPENED):
        if finding.kind == Kind.OPENED and 4 * variance < before.variance[branch]:
            learner.observe(parameter, -carrying, variance)
        learner.switch(switched, closed=False)
    elif finding.kind == Kind.CLOSED:
        learner.switch(switched, closed=True)
        if before.vanished[branch]:
            learner.shift(parameter, carrying, 4 * variance)
    elif finding.kind == Kind.SERIES:
        learner.shift(parameter, carrying, 4 * variance)
    else:
        tap_step = abs(finding.amplitudes).max()
        learner.shift(parameter, 0, 4 * tap_step**2 if finding.kind == Kind.TAP else abs(series) ** 2)
    left = finding.amplitudes + old_flow - _flow(learner, switched, step.after)
    _shift_end_shunts(branch, learner, left / voltage, only_lumped=finding.is_switching and not before.vanished[branch])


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
