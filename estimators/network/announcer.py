"""Applies switchings, and decides when each is reported and with what onset."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Complexes, both_ends
from estimators.network.detection.audit import Audit
from estimators.network.detection.findings import Cause, Finding
from estimators.network.operators import Operators
from estimators.network.preprocessing.quality import Quality
from estimators.network.preprocessing.recent import Recent
from estimators.network.reporting.events import Wording
from estimators.network.reporting.view import View, view_at
from estimators.network.schedule import Schedule
from estimators.network.switchgear import Switchgear
from estimators.results import Event


@dataclass(frozen=True, eq=False)
class Announcer:
    """At the frame that the audit has reached."""

    operators: Operators
    quality: Quality
    recent: Recent
    audit: Audit
    switchgear: Switchgear

    def wording(self, finding: Finding, onset_us: int) -> Wording:
        """If the channels around a finding had a gap just before its onset, the true onset may lie in that gap."""
        model, detected_us = self.operators.model, self._now_us
        near = np.isin(np.arange(model.buses), finding.buses)
        near = near if model.has_voltage(model.is_channel)[near].any() else model.with_neighbours(near)
        since_us = onset_us - round(2.5e6 * Schedule.tick_seconds(self.recent.period))
        if gap := self.quality.gap_of(np.append(near, False)[model.channel_bus], since_us, detected_us):
            return Wording(model, gap[1], detected_us, earliest_us=gap[0])
        return Wording(model, onset_us, detected_us)

    def switch(self, finding: Finding, wording: Wording) -> list[Event]:
        """An opening that absent channels might place is applied, as the model needs a guess, but not yet reported.

        If it is taken back before they return, neither switching is. Nor is one that only places an earlier alert.
        """
        switchgear = self.switchgear
        if switchgear.take_back_guess(finding):
            switchgear.apply([finding], confirmed=True)
            return []
        if finding.cause == Cause.CLOSED and switchgear.ambiguous[finding.subject] and self._may_be_old(finding):
            wording = self._since_opening(finding.subject, wording)
        finding, before = switchgear.with_rivals(finding), self._flows_before(finding)
        switched = switchgear.apply([finding], confirmed=True)
        if finding.cause == Cause.CLOSED:
            self.audit.excuse(finding.rivals)
        elif switchgear.awaits_channels(finding, self.audit.examined_frame):
            switchgear.withheld_us[switched] = wording.onset_us
            return []
        told = [k for k in switched if not switchgear.withheld_us[k]]
        switchgear.withheld_us[switched] = 0
        return self._events(finding, told, wording, before)

    def release_withheld(self) -> list[Event]:
        """Reports the guessed openings that have stood the return of the channels that could refute them."""
        switchgear, events = self.switchgear, list[Event]()
        for circuit in switchgear.due(self.audit.anchors.newest.frame, self._now_us):
            switchgear.vouch_for(self.audit.proven(self.operators, switchgear.closed, switchgear.ambiguous))
            events += self._release(circuit)
        return events

    def release_before(self, step: Finding) -> list[Event]:
        """Reports the guessed opening that a closing ends. Its step from an open anchor shows that there was one."""
        was_open = ~both_ends(self.audit.anchors.newest.closed) & (self.switchgear.withheld_us > 0)
        ended = [k for k in step.members if step.cause == Cause.CLOSED and was_open[k] and not step.is_marginal]
        return [event for circuit in ended for event in self._release(circuit)]

    def _release(self, circuit: int) -> list[Event]:
        model, switchgear = self.operators.model, self.switchgear
        wording = Wording(model, int(switchgear.withheld_us[circuit]), self._now_us)
        switchgear.withheld_us[circuit] = 0
        return self._events(switchgear.guess(circuit), [circuit], wording, np.full(model.circuits, np.nan, complex))

    @property
    def _now_us(self) -> int:
        return self.recent.time_at(self.audit.cursor - 1)

    def _may_be_old(self, closing: Finding) -> bool:
        """Whether it has only just become the best fit, or the flows of another switching have brought it to light."""
        switched = both_ends(self.audit.anchors.newest.closed) != self.switchgear.in_service
        return closing.is_marginal or closing.faint or bool(np.delete(switched, closing.members).any())

    def _since_opening(self, circuit: int, wording: Wording) -> Wording:
        """A closing that could have come unseen may be as old as the outage."""
        seconds = self.audit.seconds_open(circuit)
        return replace(wording, earliest_us=self._now_us - round(1e6 * seconds)) if np.isfinite(seconds) else wording

    def _events(self, finding: Finding, circuits: list[int], wording: Wording, before: Complexes) -> list[Event]:
        if not circuits:
            return []
        now = self._view_at(self.audit.cursor - 1)
        open_ends = self.switchgear.open_ends(now.frame)
        return [
            wording.switching(finding, k, open_ends[k], (complex(before[k]), complex(now.flow[k]))) for k in circuits
        ]

    def _flows_before(self, finding: Finding) -> Complexes:
        """In the anchor, unless the circuit has been switched since."""
        anchor, recent = self.audit.anchors.newest, self.recent
        if anchor.closed[finding.subject].all() == self.switchgear.in_service[finding.subject]:
            return View(self.operators, anchor.closed, 0, anchor.frame, anchor.slip).flow
        return self._view_at(max(self.audit.cursor - recent.frames_in(0.3), recent.first)).flow

    def _view_at(self, frame: int) -> View:
        return view_at(self.operators, self.switchgear.closed, self.recent, frame)
