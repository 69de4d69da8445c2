"""What the audit sees from the frame that it has reached. What follows from that is for its state machine."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, both_ends
from estimators.network.detection.anchors import Anchors, Snapshot
from estimators.network.detection.deviations import Deviations
from estimators.network.detection.ends import MeteredEnds
from estimators.network.detection.energising import dark_voltages
from estimators.network.detection.episode import Episode
from estimators.network.detection.examination import Unsteadiness, examine, unsteadiness
from estimators.network.detection.findings import Cause, Finding
from estimators.network.detection.odds import SAG, Expectations, Odds
from estimators.network.detection.screen import Screen
from estimators.network.operators import Operators
from estimators.network.preprocessing.recent import Recent, Window


@dataclass(frozen=True, eq=False)
class Lookout:
    """Under one model and one state of the switches, up to the frame before `cursor`."""

    operators: Operators
    closed: Bools
    cursor: int
    span: int  # the frames of the shortest window
    recent: Recent
    screen: Screen
    ends: MeteredEnds
    odds: Odds
    anchors: Anchors
    episode: Episode
    dark: Bools  # the voltage channels of dead islands, to which a look adds

    @cached_property
    def deviations(self) -> Deviations:
        return Deviations(self.operators, self.closed, self.recent, self.screen)

    @property
    def clock(self) -> float:
        return self.recent.clock_at(self.cursor - 1)

    def last(self, frames: int) -> Window:
        return self.recent.read(self.cursor - frames, self.cursor)

    def expectations(self) -> Expectations:
        wander, correction = self.screen.wander(self.operators.learner.level), self.recent.correction
        return self.odds.expectations(self.anchors.newest, self.closed, self.clock, wander, self.dark, correction)

    def has_moved(self) -> bool:
        """Since the last look, for two frames: one is a spike."""
        examined, values = self.episode.examined, self.last(self.span).values[-2:]
        if np.isnan(examined).all():
            return False
        rising = abs(values[:, self.dark]) > abs(examined[self.dark]) + SAG  # which leaves no residual
        return bool(rising.all(axis=0).any()) or self.deviations.have_moved(values, examined, self.episode.tolerance)

    def has_stepped(self) -> bool:
        return self.deviations.have_stepped(self.last(2 * self.span + 1).values)

    def look(self, window: Window, in_transit: Bools, may_be_open: Bools) -> list[Finding]:
        """Examines a window of the episode, and notes how far the signals must move from it for another look."""
        # Meters that are back wait for their own anchor, but a closing that they show must not be undone meanwhile.
        closed_since = both_ends(self.closed) & ~both_ends(self.anchors.newest.closed)
        shown = closed_since & self.ends.conducting(window.mean)
        window = self.deviations.mended(self.anchors.comparable(window))
        in_transit = in_transit | shown & ~self.ends.conducting(window.mean)
        episode, now = self.episode, Snapshot.of(window, self.closed)
        unsteady = unsteadiness(self.operators, window, self.closed)
        self.note_dark(now.frame)
        findings = self._examine(now, unsteady, in_transit, may_be_open, episode.suspect)
        if unsteady.blurred:
            episode.blur(self.cursor - self.span, now.clock)
        is_harmless = all(finding.cause == Cause.LOAD for finding in findings) and not in_transit.any()
        if is_harmless and not np.isnan(episode.examined).all():
            signals, deviation = self.deviations.of(window.values[-1:], episode.examined)
            self.screen.tolerate(signals, deviation[0])
        episode.examined_at = now.clock
        self.note_examined(now.frame)
        return findings

    def look_at_tick(self, window: Window, back: Bools, may_be_open: Bools) -> list[Finding]:
        """Examines a calm tick, near the channels that are `back` too, and near the sensors that are distrusted."""
        model, operators = self.operators.model, self.operators
        pending = self.episode.suspect | operators.distrusted_buses
        pending[model.channel_bus[back]] = True
        now, unsteady = Snapshot.of(window, self.closed), unsteadiness(operators, window, self.closed)
        return self._examine(now, unsteady, np.zeros(model.circuits, bool), may_be_open, pending)

    def note_dark(self, frame: Complexes) -> None:
        self.dark[dark_voltages(self.operators.model, frame, self.closed)] = True

    def note_examined(self, frame: Complexes) -> None:
        self.episode.examined, self.episode.tolerance = frame, self.deviations.tolerance(frame, self.anchors.newest)

    def _examine(
        self, now: Snapshot, unsteady: Unsteadiness, in_transit: Bools, may_be_open: Bools, pending: Bools
    ) -> list[Finding]:
        anchor, expected = self.anchors.newest, self.expectations()

        def scores() -> Floats:
            return self.screen.ranks(self.deviations.misfit(now.frame, anchor))

        pending = pending | self.operators.model.at_buses(both_ends(anchor.closed) != both_ends(self.closed))
        if in_transit.any():
            expected = replace(expected, since_fault=np.inf)
        free = in_transit | self.ends.emptied | may_be_open & ~self.ends.conducting(now.frame)
        lasting = self.episode.has_lasting_fault(now.clock)
        return examine(self.operators, anchor, now, unsteady, scores, pending, free, expected, lasting)
