"""The one owner: it passes frames through the stages, and applies what they return."""

from dataclasses import replace
from functools import cached_property
from zlib import crc32

import numpy as np

from estimators.arrays import Bools, Ints, State, either_end
from estimators.errors import EstimationError
from estimators.interface import Settings
from estimators.metering import Frames, MeteredGrid
from estimators.network import carryover
from estimators.network.announcer import Announcer
from estimators.network.detection.audit import Audit, Verdict
from estimators.network.detection.ends import ZERO_SECONDS
from estimators.network.detection.energising import dead_voltages
from estimators.network.detection.findings import OF_SENSORS, SWITCHINGS, Cause, Finding
from estimators.network.detection.levels import contradicted
from estimators.network.detection.spurs import unit_spurs
from estimators.network.learning.learner import Learner
from estimators.network.model.measurement import MeasurementModel
from estimators.network.operators import Operators, without_dead_buses
from estimators.network.preprocessing.quality import Quality
from estimators.network.preprocessing.recent import Recent, Window
from estimators.network.remedies import SensorFaults, change_parameter
from estimators.network.reporting import trust
from estimators.network.reporting.events import Wording
from estimators.network.reporting.jacobian import jacobian
from estimators.network.reporting.parameters import calibration, learned_grid
from estimators.network.reporting.placement import placement_advice, unwatched_advice
from estimators.network.reporting.plausibility import doubts, restless
from estimators.network.reporting.view import View, view_at
from estimators.network.schedule import Schedule
from estimators.network.switchgear import Switchgear
from estimators.results import Advice, Event, Jacobian, LearnedGrid
from estimators.stored import Keys, Stored

VERSION = 2  # of the checkpoint. Version 1 has no such key.
MEMORY_SECONDS = 330.0  # of the fit, where `forgetting` is not set


class NetworkEstimator(Stored):
    """Learns a grid's admittances and its instruments' errors, follows its switchings, and gives the Jacobian.

    Frames go through `preprocessing` to the audit in `detection`, and those that it clears go on to `learning`.
    """

    stored = Keys(
        schedule="_schedule",
        quality="_quality",
        recent="_recent",
        learner="_learner",
        audit="_audit",
        switchgear="_switchgear",
        sensors="_sensors",
    )

    def __init__(self, grid: MeteredGrid, settings: Settings | None = None) -> None:
        self._settings = settings = settings or Settings()
        self._model = model = MeasurementModel(grid)
        self._schedule = Schedule(model.buses, phase=crc32(repr(grid.topology.bus_ids[:3]).encode()) / 2**32)
        self._quality, self._recent, self._switchgear = Quality(model), Recent(model), Switchgear(model)
        self._learner, self._sensors = Learner(model, settings.instrument_error), SensorFaults(model)
        self._audit = Audit(
            model, self._recent, self._learner.prior, self._switchgear.idle_rivals, settings.false_alarm_hours
        )
        self._newest: View | None = None
        self._watch: tuple[View, Bools] | None = None
        self._follow()

    @property
    def in_service(self) -> Bools:
        """For each branch, and then for each tie."""
        return self._switchgear.in_service

    @property
    def refits_shed(self) -> int:
        return self._schedule.refits_shed

    def update(self, frames: Frames, refit: bool = True) -> list[Event]:
        """Takes the next frames. With `refit` off, as under overload, refits wait for a later call."""
        events: list[Event] = []
        while len(frames):
            taken, tick_frames = self._take(frames)
            frames = frames[taken:]
            while self._audit.cursor < self._recent.end:
                events += self._act(self._audit.advance(self._operators, self._closed))
            if tick_frames:
                events += self._end_tick(tick_frames, refit)
        self._newest = None
        return events

    def jacobian(self) -> Jacobian | None:
        return jacobian(view, self.demotion()) if (view := self._view()) else None

    def learned(self) -> LearnedGrid | None:
        if not (view := self._view()):
            return None
        channels = calibration(view, self._quality.channel_state, self._recent.correction, self._recent.dead)
        return learned_grid(view, self._switchgear.open_ends(view.frame), self._named(view), channels)

    def advice(self) -> list[Advice]:
        unwatched = unwatched_advice(self._model, self._named(view)) if (view := self._view()) else []
        return [*self._doubts, *unwatched, *self._placement]

    def demotion(self) -> Ints:
        """For each bus, why its rows cannot be good however precise they are: an index into ROW_REASONS."""
        if not (view := self._view()):
            return np.zeros(self._model.buses, int)
        return trust.demotion(view, self._audit, self._watched(view), self._doubts)

    def state(self) -> State:
        return {"version": np.array(VERSION), **self._identities, **super().state()}

    def restore(self, state: State) -> None:
        if "version" not in state:
            self._migrate(state)
        elif state["version"] == VERSION:
            super().restore(state)
        else:
            raise EstimationError(
                f"the checkpoint is of version {state['version']}, and this gridjac reads up to {VERSION}"
            )
        self._follow()

    def adopt(self, state: State) -> None:
        """Before the first frame, takes over what still applies from a checkpoint of an earlier form of the site."""
        if state.get("version") == VERSION and state["learner.fitted"]:
            self._take_over(carryover.from_edited_site(self._model, state))

    @cached_property
    def _identities(self) -> State:
        return {f"site.{key}": names for key, names in carryover.identities(self._model).items()}

    @cached_property
    def _placement(self) -> list[Advice]:
        return placement_advice(self._model.grid) if self._model.grid.ring is None else []

    @property
    def _closed(self) -> Bools:
        return self._switchgear.closed

    @property
    def _memory_seconds(self) -> float:
        if (forgetting := self._settings.forgetting) is None:
            return MEMORY_SECONDS
        return np.inf if forgetting == 1 else -self._recent.period / np.log(forgetting)

    def _follow(self) -> None:
        """Renews all that is derived from the learner and the switches."""
        self._operators = Operators(self._model, self._learner, self._sensors.distrust)
        self._announcer = Announcer(self._operators, self._quality, self._recent, self._audit, self._switchgear)
        self._follow_switches()

    def _follow_switches(self) -> None:
        self._newest = None
        self._recent.follow(self.in_service)
        self._audit.ends.leave_to_model(self._learner.chained(self._closed))
        self._doubts = doubts(self._model, self._learner, self._closed) if self._learner.fitted else []
        self._doubts += restless(self._model, self._recent.correction, self._sensors.repeated)

    def _view(self) -> View | None:
        if not self._newest and self._learner.fitted and self._audit.cursor:
            self._newest = view_at(self._operators, self._closed, self._recent, self._audit.newest_sound)
        return self._newest

    def _watched(self, view: View) -> Bools:
        if self._watch is None or self._watch[0] is not view:
            self._watch = view, trust.watched(view, self._audit, self._switchgear)
        return self._watch[1]

    def _named(self, view: View) -> Bools:
        """The circuits whose switching would raise an alert. That of a unit's spur may only demote its rows."""
        undecidable = unit_spurs(self._model, self.in_service, view.usable) & ~self._switchgear.has_breaker
        return self._watched(view) & ~undecidable

    def _take(self, frames: Frames) -> tuple[int, int]:
        """Buffers frames up to the end of the tick. Returns how many, and the tick's number if it has ended."""
        seconds, clock, tick_frames = self._schedule.take(frames.time_us, self._recent.period)
        run = frames[: len(clock)]
        self._recent.append(self._quality.measured(run, seconds, self._recent.period), run.time_us, clock)
        self._switchgear.observe(run.breakers)
        return len(run), tick_frames

    def _end_tick(self, frames: int, refit: bool) -> list[Event]:
        recent, audit = self._recent, self._audit
        first = recent.end - frames
        self._quality.end_tick(frames)
        self._switchgear.end_tick()
        now_us = recent.time_at(recent.end - 1)
        events = [
            Wording(self._model, now_us - lasted_us, now_us).unusable(channels, frozen)
            for channels, frozen, lasted_us in self._quality.newly_unusable(self._settings.lost_seconds)
        ]
        if audit.anchors:
            events += self._audit_tick(first, refit)
        else:
            recent.end_tick(frames, keep_from=first)
            self._start(recent.read(first, recent.end))
        return events

    def _audit_tick(self, first: int, refit: bool) -> list[Event]:
        recent, audit, frames = self._recent, self._audit, self._recent.end - first
        insist = self._sensors.recheck(frames * recent.period, self._learner)
        events = self._act(audit.end_tick(first, self._operators, self._closed, insist))
        if not audit.episode.open:
            if insist:
                self._assess_watch(self._operators.distrusted_buses)
            events += self._check_levels(recent.read(max(first, audit.cleared_until), recent.end))
            events += self._announcer.release_withheld()
            recent.renew_template(audit.anchors.newest.frame)
        recent.end_tick(frames, keep_from=min(first, max(audit.cleared_until, first - 2 * frames)))
        if (
            audit.is_calm  # a refit would hold up the alert that may be coming
            and (buses := self._schedule.due(refit, self._model.at_buses(self._learner.unsettled))) is not None
        ):
            events += self._refit(buses)
        return events

    def _start(self, window: Window) -> None:
        """Takes the first tick that has a voltage as it is, since there is nothing yet to hold it against."""
        self._audit.cleared_until = self._recent.end
        if full := self._fullest(window):
            self._audit.ends.calm(full.values, full.mean, self._closed)
            if not self._learner.fitted:
                self._first_fit(full)
            self._follow()
            self._audit.start(full, self._operators, self._closed)
            self._assess_watch(np.ones(self._model.buses, bool))

    def _fullest(self, window: Window) -> Window | None:
        """The frames that have the most channels, if there are enough of them and some voltage."""
        present = (~np.isnan(window.values)).sum(axis=1)
        if np.isnan(window.values).any(axis=0).mean() > 0.5:
            window = window.where(present == present.max())
        volts = window.mean[self._model.is_voltage[: self._model.channels]]
        return window.without_spikes() if len(window) >= 3 and (abs(volts) > 0).any() else None

    def _first_fit(self, window: Window) -> None:
        """The records give the switches, breakers overrule the records, and currents overrule both."""
        ends, switchgear, mean = self._audit.ends, self._switchgear, window.mean
        self._learner.begin(mean, self._closed)
        unwatched = ~ends.watched(mean, np.ones_like(self._closed))
        switchgear.apply(ends.found_closed(window.values, self._closed) + switchgear.by_breakers(unwatched))
        switchgear.apply(ends.found_open(window.values, self._closed))
        self._learn(window)
        self._learner.refit(self._closed, self._memory_seconds)

    def _take_over(self, carried: carryover.Carryover) -> None:
        self._learner.prior.adopt(carried.series, carried.variance, carried.shift)
        self._switchgear.adopt(carried.closed, carried.state_known)
        channels = np.flatnonzero(~np.isnan(carried.correction))
        self._recent.correct(channels, carried.correction[channels] / self._recent.correction[channels])
        self._follow()

    def _migrate(self, state: State) -> None:
        """Version 1 kept its last few frames. They give a Jacobian at once; the audit starts with the next tick."""
        self._take_over(carryover.from_version_1(self._model, state))
        frames = carryover.last_frames_of_version_1(state)
        if len(frames) and len(state["_learner.parameters"]):
            self._take(frames)
            self._audit.cursor = self._recent.end
            if window := self._fullest(self._recent.read(0, self._recent.end)):
                self._learner.begin(window.values.mean(axis=0), self._closed)
                self._learn(window)
                self._learner.refit(self._closed, self._memory_seconds)

    def _learn(self, window: Window) -> None:
        live = without_dead_buses(self._model, window.values, self._closed)
        if self._sensors.distrust.any():
            live = np.where(self._sensors.spoiled(self._learner), np.nan, live)
        if self._switchgear.ambiguous.any():
            live = np.where(self._switchgear.in_question(), np.nan, live)
        self._learner.add(live, window.clock, window.slip, self._closed)

    def _refit(self, buses: Bools) -> list[Event]:
        across = self._learner.refit(self._closed, self._memory_seconds, None if buses.all() else buses)
        frame = self._audit.anchors.newest.frame
        events = self._correct_states(contradicted(self._model, self._learner, self._closed, frame, across))
        self._follow()
        self._assess_watch(buses)
        self._switchgear.vouch_for(self._audit.proven(self._operators, self._closed, self._switchgear.ambiguous))
        return events

    def _assess_watch(self, changed: Bools) -> None:
        """Again, as far from these buses as the channels that watch a branch may lie."""
        model, anchor = self._model, self._audit.anchors.newest
        near = model.with_neighbours(model.with_neighbours(model.with_neighbours(changed)))
        by_residuals = np.where(
            either_end(near[model.ends]), self._audit.noticeable(self._operators, near), self._switchgear.noticeable
        )
        self._switchgear.assess(
            by_residuals, self._audit.ends.watched(anchor.frame, self._closed), self._learner.taught
        )

    def _check_levels(self, window: Window) -> list[Event]:
        """What a calm tick shows with no step: a current that is gone, a breaker's word, a voltage that is dead."""
        if len(window) < 2 or np.ptp(window.clock) < ZERO_SECONDS:
            return []
        ends, mean = self._audit.ends, window.mean
        if self._switchgear.ambiguous.any():
            self._switchgear.vouch_for(ends.conducting(mean) & self.in_service)
        events = self._correct_states(ends.found_open(window.values, self._closed))
        if self._switchgear.has_breaker.any():
            told = self._switchgear.by_breakers(~ends.watched(mean, self._closed), unless_noticeable=True)
            events += self._correct_states(told, by_breaker=True)
        if dead := dead_voltages(self._model, mean, self._closed):
            events += self._act(Verdict(dead, self._recent.time_at(self._recent.end - len(window))))
        return events

    def _correct_states(self, findings: list[Finding], by_breaker: bool = False) -> list[Event]:
        """Applies switchings that no step showed. One from a state that was only assumed raises no event."""
        events: list[Event] = []
        for finding in findings:
            news = by_breaker or self._switchgear.confirmed[finding.subject]
            wording = self._announcer.wording(finding, self._recent.time_at(self._audit.cleared_until))
            found = self._announcer.switch(finding, replace(wording, by_breaker=by_breaker))
            events += found if news else []
            self._schedule.changed(finding.buses)
            if not by_breaker:
                self._learner.correct_state(finding.subject, finding.cause == Cause.CLOSED)
        if findings:
            self._resume(Verdict())
        return events

    def _act(self, verdict: Verdict) -> list[Event]:
        if verdict.cleared:
            self._learn(verdict.cleared)
        if verdict.stepped and self._learner.stray_charging(self._closed).any():
            self._learner.begin_epoch()  # it may be that of an open branch's end, which the fit must not explain
        events: list[Event] = []
        for finding in verdict.findings:
            wording = self._announcer.wording(finding, verdict.onset_us)
            self._schedule.changed(finding.buses)
            if finding.cause in SWITCHINGS:
                events += self._announcer.release_before(finding) + self._announcer.switch(finding, wording)
            else:
                events += self._follow_step(
                    self._switchgear.with_doubts(finding, self._audit.anchors.newest.closed), wording
                )
        if verdict.unexplained:
            self._learner.forget(either_end(np.isin(self._model.ends, verdict.unexplained)))
            self._schedule.changed(verdict.unexplained)
        self._switchgear.doubt(verdict.undecided)
        if verdict.changes:
            self._resume(verdict)
        if any(finding.cause in OF_SENSORS for finding in verdict.findings):
            self._assess_watch(self._operators.distrusted_buses)  # their rows may have been all that watched a branch
        return events

    def _follow_step(self, step: Finding, wording: Wording) -> list[Event]:
        if step.cause not in OF_SENSORS:
            return [wording.change(step)] if change_parameter(step, self._learner) and not step.is_doubtful else []
        channels = self._sensors.correct(
            step, self._recent, self._learner, self._recent.clock_at(self._audit.cursor - 1)
        )
        return [] if channels is None else [wording.sensor(step, channels)]

    def _resume(self, verdict: Verdict) -> None:
        self._learner.begin_epoch()
        if verdict.findings and all(finding.cause in SWITCHINGS for finding in verdict.findings):
            self._follow_switches()  # the factors that the alert was worded with serve on, and it goes out the sooner
        else:
            self._follow()
        self._audit.resume(verdict, self._operators, self._closed)
