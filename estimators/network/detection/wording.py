"""Findings as events that an operator can read."""

import numpy as np

from estimators.metering import ABSENT
from estimators.network.detection.causes import Kind
from estimators.network.detection.diagnosis import Finding
from estimators.network.detection.extent import relative_change
from estimators.network.detection.repair import DEAD_GAIN, switched_branches
from estimators.network.detection.step import Step
from estimators.network.learning.learner import Learner
from estimators.results import Event, EventKind


class Wording:
    """Must be used before the findings are repaired."""

    def __init__(self, learner: Learner, step: Step, onset_us: int, detected_us: int) -> None:
        self._learner, self._step, self._times = learner, step, (onset_us, detected_us)
        self._grid, self._topology = learner.equations.grid, learner.equations.grid.topology

    def events(self, finding: Finding) -> list[Event]:
        if finding.is_switching:
            return [self._switching(finding, branch) for branch in switched_branches(finding, self._learner)]
        if finding.kind <= Kind.FAULT:
            return [self._on_branch(EventKind.PARAMETER_CHANGED, finding.subject, self._branch_change(finding))]
        if finding.kind == Kind.SHUNT:
            change = finding.amplitudes[0] / self._step.after[self._grid.voltage[finding.subject]]
            return [self._at_bus(EventKind.PARAMETER_CHANGED, finding, f"its shunt changed by {change.imag:+.3g} p.u.")]
        if finding.kind == Kind.CLOCK:
            angle = np.angle(1 + finding.amplitudes[0], deg=True)
            return [self._at_bus(EventKind.SENSOR_FAULT, finding, f"its PMU's clock stepped by {angle:+.2f} degrees")]
        return [self._at_bus(EventKind.SENSOR_FAULT, finding, self._gain(finding))] if finding.kind == Kind.GAIN else []

    def unexplained(self, finding: Finding) -> Event:
        text = "the grid changed in a way that fits no known cause, and is being learned again"
        if finding.kind <= Kind.FAULT:
            return self._on_branch(EventKind.PARAMETER_CHANGED, finding.subject, f"is near where {text}")
        return self._at_bus(EventKind.PARAMETER_CHANGED, finding, f"near it {text}")

    def _switching(self, finding: Finding, branch: int) -> Event:
        kind, verb = (
            (EventKind.BRANCH_CLOSED, "closed") if finding.kind == Kind.CLOSED else (EventKind.BRANCH_OPENED, "opened")
        )
        rivals = {other for rival, other in finding.rivals if rival == finding.kind}
        if finding.kind != Kind.ALL_OPENED:
            rivals |= self._twins(branch)
        others = [self._topology.branch_ids[other] for other in sorted(rivals - {branch})]
        if not others:
            return self._on_branch(kind, branch, verb)
        text = f"{verb}, or else {' or '.join(others)} did: the measurements cannot tell them apart"
        return self._on_branch(kind, branch, text, (self._topology.branch_ids[branch], *others))

    def _twins(self, branch: int) -> set[int]:
        """Parallel circuits with no currents of their own. Which of them the fit calls which is arbitrary."""
        ends, unmetered = np.sort(self._topology.ends), (self._grid.current == ABSENT).all(axis=1)
        return set(np.flatnonzero((ends == ends[branch]).all(axis=1) & unmetered & unmetered[branch]).tolist())

    def _branch_change(self, finding: Finding) -> str:
        change = relative_change(finding, self._step, self._learner)
        if finding.kind == Kind.TAP:
            return f"changed its tap ratio by about {abs(change):.1%}"
        if finding.kind == Kind.SERIES:
            return f"changed its series impedance by about {1 / abs(1 + change) - 1:+.0%}"
        return "changed its parameters"

    def _gain(self, finding: Finding) -> str:
        gain, name = 1 + relative_change(finding, self._step, self._learner), self._grid.channels[finding.subject]
        if abs(gain) < DEAD_GAIN:
            return f"{name} has died, and is left out until it reads again"
        if abs(gain) > 1 / DEAD_GAIN:
            return f"{name} jumped while the grid did not"
        return f"{name} stepped by {abs(gain) - 1:+.2%} and {np.angle(gain, deg=True):+.2f} degrees"

    def _on_branch(self, kind: EventKind, branch: int, text: str, candidates: tuple[str, ...] = ()) -> Event:
        name, buses = (
            self._topology.branch_ids[branch],
            [self._topology.bus_ids[b] for b in self._topology.ends[branch]],
        )
        message = f"Branch {name} from bus {buses[0]} to bus {buses[1]} {text}"
        return Event(kind, *self._times, tuple(buses), message, name, candidates)

    def _at_bus(self, kind: EventKind, finding: Finding, text: str) -> Event:
        bus = self._learner.equations.channel_bus[finding.subject] if finding.kind >= Kind.GAIN else finding.subject
        name = self._topology.bus_ids[bus]
        return Event(kind, *self._times, (name,), f"Bus {name}: {text}")
