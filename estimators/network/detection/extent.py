"""How large a change is, in the terms that an engineer would use."""

from estimators.network.detection.causes import THROUGH, Kind
from estimators.network.detection.diagnosis import Finding
from estimators.network.detection.step import Step
from estimators.network.learning.branches import Branches
from estimators.network.learning.learner import Learner

# Real equipment moves by more than these shares. A smaller step is absorbed without an event.
LEAST = {Kind.TAP: 2e-3, Kind.SERIES: 0.03, Kind.FAULT: 2e-3, Kind.SHUNT: 2e-4, Kind.CLOCK: 1e-3, Kind.GAIN: 1e-3}
LEAST_CURRENT_GAIN = 5e-3
LEAST_CLOSING = 5e-4  # the current of a branch never seen closed, over a typical admittance


def matters(finding: Finding, step: Step, learner: Learner) -> bool:
    if finding.kind == Kind.CLOSED and (branches := Branches(learner)).vanished[finding.subject]:
        return bool(abs(finding.amplitudes).max() > LEAST_CLOSING * abs(branches.typical))
    if finding.kind not in LEAST:
        return finding.is_switching
    on_current = finding.kind == Kind.GAIN and not learner.equations.is_voltage[finding.subject]
    return abs(relative_change(finding, step, learner)) >= (LEAST_CURRENT_GAIN if on_current else LEAST[finding.kind])


def relative_change(finding: Finding, step: Step, learner: Learner) -> complex:
    """Of a sensor's gain, a series admittance or a tap. A shunt's is relative to the branches at its bus."""
    grid, first = learner.equations.grid, complex(finding.amplitudes[0])
    if finding.kind == Kind.GAIN:
        return first / (complex(step.after[finding.subject]) - first or 1e-12)
    if finding.kind == Kind.CLOCK:
        return first
    branches = Branches(learner)
    if finding.kind == Kind.SHUNT:
        return first / float(branches.strength[finding.subject])
    series, through = complex(branches.series[finding.subject]), complex(finding.amplitudes @ THROUGH) / 2
    if finding.kind == Kind.SERIES:
        return through / (series * complex(step.after[grid.voltage[grid.topology.ends[finding.subject]]] @ THROUGH))
    return (through if finding.kind == Kind.TAP else float(abs(finding.amplitudes).max())) / series
