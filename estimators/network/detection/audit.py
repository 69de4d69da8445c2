"""The audit's state machine.

    calm ── the screen trips, or a metered end stirs, for a whole window ──► episode
    calm ── a tick's mean strays, or channels come back, and the examination finds a cause ──► episode
    episode ── a switching or a sensor's fault is found ──► verdict, and the episode goes on against the same anchor
    episode ── another cause has stood for long enough, or none fits for 5 s ──► verdict ──► calm, on a new anchor
    episode ── nothing has been amiss for 0.7 s ──► calm, on a new anchor

The anchor moves only to frames that fit, so a step stays in sight until it is explained. Only calm frames are
cleared for learning, and only once the tick after them has been calm too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Bools, Complexes, Ints, State, both_ends
from estimators.network.detection.anchors import Anchors, Snapshot
from estimators.network.detection.deviations import Deviations
from estimators.network.detection.ends import MeteredEnds
from estimators.network.detection.energising import dark_voltages
from estimators.network.detection.episode import FAULT_SECONDS, FILTER_SECONDS, NONE, SOON_SECONDS, Episode
from estimators.network.detection.examination import drift, noticeable, proven
from estimators.network.detection.findings import OF_SENSORS, SWITCHINGS, Cause, Finding
from estimators.network.detection.lookout import Lookout
from estimators.network.detection.odds import Odds
from estimators.network.detection.screen import Screen, Signals, Tick
from estimators.network.detection.spurs import unit_spurs
from estimators.network.learning.prior import Prior
from estimators.network.model.measurement import MeasurementModel
from estimators.network.operators import Operators
from estimators.network.preprocessing.quality import GAP_FRAMES
from estimators.network.preprocessing.recent import DEAD_VOLTAGE, Recent, Window
from estimators.stored import Keys, Stored

WINDOW_SECONDS, WINDOW_FRAMES = 1 / 15, 3  # the shortest that is examined: four cycles, and three points for a curve
LONGEST_WINDOW_SECONDS = 1.0
REEXAMINE_SECONDS = 0.24


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the audit has concluded. The estimator acts on it, and then calls `Audit.resume`."""

    findings: list[Finding] = field(default_factory=list)
    onset_us: int = NONE
    unexplained: tuple[int, ...] = ()  # the buses at which no cause fits
    undecided: tuple[int, ...] = ()  # the circuits whose switching fits nearly as well as another cause
    cleared: Window | None = None  # frames to learn from
    stepped: bool = False  # after those, the residuals have made a step that needs no cause

    @property
    def changes(self) -> bool:
        return bool(self.findings or self.unexplained)


def _undecided(findings: list[Finding]) -> tuple[int, ...]:
    return tuple(k for one in findings for k in one.may_hide)


class Audit(Stored):
    """Works through the recent frames. It changes nothing but itself: it returns verdicts."""

    stored = Keys(
        cursor="cursor",
        cleared_until="cleared_until",
        tripped="_tripped",
        odds="_odds",
        dark="_dark",
        anchors="anchors",
        trusted="_trusted",
        recheck_due="_recheck_due",
        episode="episode",
        screen="_screen",
        ends="ends",
    )

    def __init__(
        self,
        model: MeasurementModel,
        recent: Recent,
        prior: Prior,
        may_be_open: Callable[[], Bools],
        false_alarm_hours: float,
    ) -> None:
        """`may_be_open` gives the circuits that are believed closed, and yet may carry nothing."""
        self._model, self._recent, self._may_be_open = model, recent, may_be_open
        self._odds = Odds(model, WINDOW_SECONDS, false_alarm_hours)
        self.cursor = self.cleared_until = 0
        self._tripped: Ints = np.zeros(0, int)  # the frames, of those not yet cleared, that tripped the screen
        self._dark: Bools = np.zeros(model.channels, bool)  # the voltages of dead islands
        self.anchors, self.episode = Anchors(), Episode(model.buses, model.circuits, model.channels)
        self._trusted, self._recheck_due = Anchors(), False  # the last anchor in which no sensor was distrusted
        self._screened: list[tuple[int, Signals, Complexes]] = []  # of this tick, only to save working them out again
        self._screen, self.ends = Screen(model), MeteredEnds(model, prior)

    def restore(self, state: State) -> None:
        later = {key: value for key, value in self.state().items() if key.startswith(("trusted.", "recheck_due"))}
        super().restore(later | state)

    @property
    def newest_sound(self) -> int:
        """The newest frame that is no spike."""
        frame = self.cursor - 1
        while not self.episode.open and frame in self._tripped and frame > self._recent.first:
            frame -= 1
        return frame

    @property
    def is_calm(self) -> bool:
        """Whether no episode is open, and the newest frame gives no sign of one."""
        return not self.episode.open and self.newest_sound == self.cursor - 1

    @property
    def examined_frame(self) -> Complexes:
        """The newest, as an episode sees it."""
        return self.anchors.comparable(self._last(1)).mean

    def advance(self, operators: Operators, closed: Bools) -> Verdict:
        """Takes one frame of an episode, or calm frames up to the next episode."""
        if not self.anchors:
            self.cursor = self._recent.end
            return Verdict()
        return self._in_episode(operators, closed) if self.episode.open else self._in_calm(operators, closed)

    def resume(self, verdict: Verdict, operators: Operators, closed: Bools) -> None:
        """Goes on after the model has been changed for a verdict."""
        clock = self._recent.clock_at(self.cursor - 1)
        opened = [k for one in verdict.findings if one.cause == Cause.OPENED for k in one.members]
        self._odds.note_openings(opened, clock)
        if any(one.cause in SWITCHINGS for one in verdict.findings):
            self.ends.note_switching()
        fed = [bus for one in verdict.findings if one.cause == Cause.CLOSED for bus in one.buses]
        island = self._model.islands(both_ends(closed))
        self._dark &= ~np.isin(island, island[fed])[self._model.channel_bus]
        if verdict.findings and all(finding.cause in (*SWITCHINGS, *OF_SENSORS) for finding in verdict.findings):
            self.episode.begin(NONE, self.cursor - self._span, clock + REEXAMINE_SECONDS / 2)
            lookout, frame = self._lookout(operators, closed), Snapshot.of(self._last(self._span), closed).frame
            lookout.note_dark(frame)  # a reclosing may come before the next look
            lookout.note_examined(frame)
            self.episode.suspect = np.zeros_like(self.episode.suspect)
        else:
            self.anchors.forget()
            self._trusted.forget()
            self._settle(self._last(max(self._span, self._recent.frames_in(FAULT_SECONDS / 2))), operators, closed)

    def start(self, window: Window, operators: Operators, closed: Bools) -> None:
        """Anchors on the newest frames, unexamined, as there is nothing yet to hold them against."""
        window = self._deviations(operators, closed).without_spikes(window, by_screen=False)
        self._settle(window, operators, closed)
        signals, deviation = self._deviations(operators, closed).of(window.values, self.anchors.newest.frame)
        self._screen.learn(signals, Tick.of(deviation))

    def end_tick(self, first: int, operators: Operators, closed: Bools, insist: bool) -> Verdict:
        """Tests the mean of the tick that began at frame `first`, and if it fits, clears the tick before.

        With `insist` it, or else the next calm one, is examined though it passes the screen.
        """
        self._recheck_due |= insist
        verdict, self._screened = self._test_tick(max(first, self.cleared_until), operators, closed), []
        return verdict

    def _test_tick(self, first: int, operators: Operators, closed: Bools) -> Verdict:
        if self.episode.open or len(window := self._sound(first, self.cursor)) < self._span:
            return Verdict()
        now, anchor = Snapshot.of(window, closed), self.anchors.newest
        signals, deviation = self._of_tick(operators, closed, window, first)
        back = ~np.isnan(now.frame) & np.isnan(anchor.frame)
        if back.any():
            self._screen.widen(*self._deviations(operators, closed).of(window.values, now.frame))
        tick = Tick.of(deviation)
        trips = self._screen.tick_scores(signals, tick) > 1
        insist, self._recheck_due = self._recheck_due, False
        if insist or back.any() or trips.any():
            self.anchors.go_back_for(back)
            findings = self._lookout(operators, closed).look_at_tick(window, back, self._may_be_open())
            if any(finding.cause != Cause.LOAD or finding.may_hide for finding in findings):
                self.episode.begin(self._recent.time_at(first), first, now.clock)
                self.episode.weigh(findings, now.clock)
                return Verdict()
        if insist and self._trusted:
            expected = self._lookout(operators, closed).expectations()
            if drifts := drift(operators, self._trusted.newest, now, expected):
                return Verdict(drifts, self._recent.time_at(first))
        if not back.any():  # those deviations lack the channels that are back, and would undo the widening
            self._screen.learn(signals, tick)
        self.episode.switched[:] = 0
        cleared = self._clear(first)
        renewal = cleared if cleared and len(cleared) >= self._span and not back.any() else window
        if back.any() or renewal is cleared:
            self._anchor(renewal, closed)
            if not operators.distrust.any():
                self._trusted.forget()
                self._trusted.renew(self.anchors.newest)
        return Verdict(cleared=cleared, stepped=bool(trips[: self._model.rows].any()))

    def noticeable(self, operators: Operators, near: Bools) -> Bools:
        """The branches with no meter, at these buses, whose switching the residuals would show now."""
        anchor = self.anchors.newest
        return noticeable(operators, anchor, self._lookout(operators, anchor.closed).expectations(), near)

    def proven(self, operators: Operators, closed: Bools, circuits: Bools) -> Bools:
        """Those of the circuits that the levels of the anchor show to be in the state that they are believed to be."""
        anchor, shown = self.anchors.newest, np.zeros_like(circuits)
        if self._model.at_buses(circuits := circuits & (both_ends(anchor.closed) == both_ends(closed))).any():
            expected = self._lookout(operators, anchor.closed).expectations()
            shown[: self._model.branches] = proven(operators, anchor, circuits, expected)
        return np.asarray(shown & circuits)

    def excuse(self, circuits: tuple[int, ...]) -> None:
        """These may have been open in the anchor, against what was believed. A step in their currents is no news."""
        self.ends.emptied[list(circuits)] = True

    def seconds_open(self, circuit: int) -> float:
        """Since its opening was found; infinite if none was."""
        return self._odds.seconds_open(circuit, self._recent.clock_at(self.cursor - 1))

    @property
    def _span(self) -> int:
        return max(WINDOW_FRAMES, self._recent.frames_in(WINDOW_SECONDS) + 1)

    def _in_calm(self, operators: Operators, closed: Bools) -> Verdict:
        window = self._recent.read(self.cursor, self._recent.end)
        values = window.values
        if not window.is_whole:
            missing = np.isnan(values)
            values = values[: int(np.append((missing != missing[0]).any(axis=1), True).argmax())]
        signals, deviation = self._deviations(operators, closed).of(values, self.anchors.newest.frame)
        self._screened.append((self.cursor, signals, deviation))
        trips = self._screen.trips(signals, deviation, None if window.held is None else window.held[: len(values)])
        trips |= self.ends.stirring(values, closed).any(axis=1)
        trips |= (abs(values[:, self._dark]) > DEAD_VOLTAGE).any(axis=1)  # an island with no load leaves no residual
        tripped = np.append(self._tripped, self.cursor + np.flatnonzero(trips))
        last = tripped[self._span - 1 :]
        runs = last[(last - tripped[: len(last)] == self._span - 1) & (last >= self.cursor)]
        if not len(runs):
            self.cursor, self._tripped = self.cursor + len(values), tripped
            return Verdict()
        self.cursor, self._tripped = int(runs[0]), tripped[tripped <= runs[0]]
        onset = self.cursor + 1 - self._span
        self.episode.begin(self._recent.time_at(onset), onset, self._recent.clock_at(self.cursor))
        if self.episode.switched.any() and self._lookout(operators, closed).has_stepped():
            self.episode.switched[:] = 0
        return Verdict(cleared=self._clear(onset - self._recent.frames_in(FILTER_SECONDS)))

    def _of_tick(self, operators: Operators, closed: Bools, window: Window, first: int) -> tuple[Signals, Complexes]:
        """The deviations of a tick's sound frames from the anchor."""
        runs = self._screened
        whole = runs and runs[0][0] == first and sum(len(run[2]) for run in runs) == len(window) == self.cursor - first
        if whole and all(signals is runs[0][1] for _, signals, _ in runs):
            return runs[0][1], np.concatenate([run[2] for run in runs]) if len(runs) > 1 else runs[0][2]
        return self._deviations(operators, closed).of(window.values, self.anchors.newest.frame)

    def _in_episode(self, operators: Operators, closed: Bools) -> Verdict:
        self.cursor += 1
        lookout = self._lookout(operators, closed)
        episode, window, clock = self.episode, self._last(self._span), lookout.clock
        if (gap := clock - window.clock[-2]) > max(FILTER_SECONDS, GAP_FRAMES * self._recent.period):
            episode.skip(gap, self.cursor - 1, clock + (self._span - 1.5) * self._recent.period)
        stirring = self.ends.stirring(window.values, closed)
        earlier = self._last(self._span + self._recent.frames_in(FAULT_SECONDS / 2))
        self._odds.note_dip(earlier, self.anchors.newest)
        estimate = operators.learner.estimate
        if switchings := self.ends.switchings(window.values, stirring, earlier.values, clock, closed, estimate):
            return self._by_currents(switchings, window.mean, closed)
        if lookout.has_moved():
            abruptly = lookout.has_stepped()
            episode.move(self.cursor - self._span, self._recent.time_at(self.cursor - 2), clock, abruptly)
        glimpsed: tuple[int, ...] = ()  # an open branch may have closed, though the evidence should fade in the swing
        if clock >= episode.due:
            longest = max(self._span, self._recent.frames_in(LONGEST_WINDOW_SECONDS))
            window = self._last(min(self.cursor - episode.steady_from, longest))
            findings = lookout.look(window, np.asarray(stirring.any(axis=0)), self._may_be_open())
            faulted = self._odds.holds_fault(window, self.anchors.newest, episode.is_blurred(clock))
            if due := episode.weigh(findings, clock, faulted):
                # A voltage on a line's side dies with its line.
                opened = any(one.cause == Cause.DEAD for one in due) and self.ends.found_open(window.values, closed)
                return self._verdict(opened) if opened else self._by_diagnosis(due)
            glimpsed = tuple(k for one in findings if one.cause == Cause.CLOSED for k in one.members)
            held_back = faulted and any(one.cause in SWITCHINGS for one in findings)
            pause = 0 if episode.awaits_confirmation(clock) else SOON_SECONDS if held_back else REEXAMINE_SECONDS
            episode.due = clock + pause
            if episode.is_hopeless(clock):
                return self._give_up(operators, closed, findings)
        if stirring[-1].any():
            episode.suspect |= np.isin(np.arange(self._model.buses), self._model.end_bus[stirring[-1]])
            episode.clear_since = max(episode.clear_since, clock)  # a circuit in transit has not been examined
        elif episode.is_over(clock) and self.cursor - self._span > self.cleared_until:
            return self._calm_down(operators, closed)
        return Verdict(undecided=glimpsed)

    def _give_up(self, operators: Operators, closed: Bools, findings: list[Finding]) -> Verdict:
        if unexplained := self.episode.unexplained:
            return Verdict([], self.episode.onset_us, unexplained, _undecided(findings))
        return replace(self._calm_down(operators, closed), undecided=_undecided(findings))

    def _calm_down(self, operators: Operators, closed: Bools) -> Verdict:
        """The last few frames may hold the beginning of the next step, so the anchor is taken from before them."""
        stop = self.cursor - self._recent.frames_in(FILTER_SECONDS)
        window = self._recent.read(stop - max(self._span, self._recent.frames_in(FILTER_SECONDS)), stop)
        self._settle(window, operators, closed)
        return Verdict(stepped=True)

    def _by_currents(self, switchings: list[Finding], frame: Complexes, closed: Bools) -> Verdict:
        """With no dead line to show for it, the loss of a unit's current may be its own trip. After a fault it is not
        likely to be, and is reported, but the doubt stays."""
        model = self._model
        spurs = unit_spurs(model, both_ends(closed), model.usable(frame, closed))
        spurs &= ~self.ends.has_dead_end(frame)
        faulted = self._odds.has_faulted_since(self.anchors.newest)
        verdict = self._verdict([one for one in switchings if faulted or not spurs[one.subject]])
        return replace(verdict, undecided=tuple(one.subject for one in switchings if spurs[one.subject]))

    def _by_diagnosis(self, findings: list[Finding]) -> Verdict:
        """A switching may be taken back with no step, but only once: after that, neither state fits."""
        circuits = [k for one in findings if one.cause in SWITCHINGS for k in one.members]
        self.episode.switched[circuits] += 1
        if again := [k for k in circuits if self.episode.switched[k] > 2]:
            buses = tuple(self._model.ends[again].ravel().tolist())
            return replace(self._verdict([]), unexplained=buses, undecided=tuple(again))
        return replace(self._verdict(findings), undecided=_undecided(findings))

    def _verdict(self, findings: list[Finding]) -> Verdict:
        onset_us = self.episode.onset_us
        return Verdict(findings, self._recent.time_at(self.cursor - self._span) if onset_us == NONE else onset_us)

    def _lookout(self, operators: Operators, closed: Bools) -> Lookout:
        parts = self._recent, self._screen, self.ends, self._odds, self.anchors, self.episode, self._dark
        return Lookout(operators, closed, self.cursor, self._span, *parts)

    def _deviations(self, operators: Operators, closed: Bools) -> Deviations:
        return Deviations(operators, closed, self._recent, self._screen)

    def _last(self, frames: int) -> Window:
        return self._recent.read(self.cursor - frames, self.cursor)

    def _sound(self, start: int, stop: int) -> Window:
        """These frames without the spikes."""
        window = self._recent.read(start, stop)
        return (
            window.where(~np.isin(np.arange(stop - len(window), stop), self._tripped)) if len(self._tripped) else window
        )

    def _clear(self, stop: int) -> Window | None:
        if stop <= self.cleared_until:
            return None
        window, self.cleared_until = self._sound(self.cleared_until, stop), stop
        self._tripped = self._tripped[self._tripped >= stop]
        return window if len(window) else None

    def _settle(self, window: Window, operators: Operators, closed: Bools) -> None:
        """Ends the episode, on an anchor made of this window less its spikes.

        Channels that have come back during it are left out, so that the next tick compares them across their gap.
        """
        whole = window.mean
        if self.anchors:
            window = replace(window, values=np.where(np.isnan(self.anchors.newest.frame), np.nan, window.values))
        self.episode.close()
        self.cleared_until, self._tripped = self.cursor, np.zeros(0, int)
        self._anchor(self._deviations(operators, closed).without_spikes(window), closed)
        self.ends.fill_drops(whole)

    def _anchor(self, window: Window, closed: Bools) -> None:
        self.anchors.renew(Snapshot.of(window, closed))
        self._dark = self._dark & np.isnan(window.mean) | dark_voltages(self._model, window.mean, closed)
        self.ends.calm(window.values, window.mean, closed)
