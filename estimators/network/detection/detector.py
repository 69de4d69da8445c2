"""Watches the cleaned frames, decides on events, and corrects the learner and the intake for them."""

import numpy as np

from estimators.interface import Settings
from estimators.network.cleaning.intake import RETAKEN, Intake
from estimators.network.cleaning.reference import Reference
from estimators.network.cleaning.samples import Quality, Samples, power
from estimators.network.detection.causes import possible_causes
from estimators.network.detection.diagnosis import Diagnosis, diagnose
from estimators.network.detection.episode import LASTING_SECONDS, LEAST_AFTER, Episode
from estimators.network.detection.extent import matters
from estimators.network.detection.history import History
from estimators.network.detection.repair import repair
from estimators.network.detection.screen import AFTER, BEFORE, Screen, Trigger
from estimators.network.detection.step import Step, measure_step
from estimators.network.detection.stuck import StuckChannels
from estimators.network.detection.wording import Wording
from estimators.network.learning.learner import Learner
from estimators.network.residuals import Residuals
from estimators.results import Event
from estimators.stored import Stored

ARMED_AFTER = 128  # frames
LEAST_NOISE = 1e-6**2
ROUGH = 4.0  # noise this many times its usual variance is a burst
STEADY = 1e-3  # the roughness allowed, as a share of the squared step
UNEXPLAINED = 0.2


class Detector(Stored):
    stored = ("rate", "history", "episode", "_screen", "_stuck")

    def __init__(self, learner: Learner, intake: Intake, settings: Settings) -> None:
        self._learner, self._intake, self._settings = learner, intake, settings
        equations = learner.equations
        self.rate = 0.0
        self.history, self.episode = History(equations.channels), Episode(equations.channels)
        self._screen, self._stuck = Screen(equations), StuckChannels(equations)

    @property
    def _threshold(self) -> float:
        """Odds of n to one arise by chance at most once in n frames."""
        return max(float(np.log(self.rate * 3600 * self._settings.false_alarm_hours)), 1.0)

    @property
    def _patience(self) -> int:
        return max(round(1.2 * LASTING_SECONDS * self.rate), 2 * LEAST_AFTER)

    def follow_learner(self) -> None:
        learner, noise = self._learner, self._learner.noise
        variance = np.maximum(noise.relative, LEAST_NOISE) * noise.scale
        self._residuals = Residuals(learner.wiring.matrix(learner.parameters), variance, max(noise.level, LEAST_NOISE))
        self._intake.residuals, self._intake.reference = self._residuals, Reference(learner.equations, learner.closed)
        self._screen.aim(self._residuals, self.history.values, self.history.start)

    def take(self, most: int) -> list[Event]:
        """Takes up to `most` frames from the intake, stopping where something needs a closer look."""
        history, episode, intake = self.history, self.episode, self._intake
        if episode.open:
            samples = intake.peek(min(most, episode.due - history.end))
        else:
            samples = intake.peek(most)
            samples = samples.first(self._stuck.first_due(samples, self._patience))
        trigger = self._scan(samples) if self._learner.fitted else None
        if trigger:
            samples = samples.first(trigger.end - history.end)
        intake.take(samples)
        history.append(samples)
        if trigger:
            episode.begin(trigger, history)
        if episode.open:  # its verdict may be that a dead bus was cut off
            return []
        islands = intake.reference.island_of_bus
        return self._stuck.report(history, intake.age, self._patience, islands, intake.horizon_us)

    def settle(self, frames: int) -> None:
        """Learns what is usual from the last `frames`."""
        history = self.history
        if self._learner.fitted:
            self._screen.calibrate(history.end - frames, history.end, self.episode.since)
        if not self.episode.open:
            self._intake.settle(history.window(max(history.end - frames, self.episode.since), history.end).mean)
        self._stuck.forgive(self._intake.age)
        history.trim(int(AFTER[-1] + BEFORE[-1]))

    def examine(self) -> tuple[Step, Diagnosis] | None:
        """The verdict on the open episode, if it is time for one."""
        episode, learner = self.episode, self._learner
        if not episode.open or self.history.end < episode.due:
            return None
        before, after = episode.before, episode.after(self.history)
        old, new = (self._screen.along_channels(window.values) for window in (before, after))
        usual = self._screen.channel_spread(len(after), self._threshold)
        usual *= np.maximum(power(after.mean) / learner.noise.scale, 1)  # noise grows with a reading
        # A burst of noise, or a transient that has not died down, blurs a mean. A smooth swing after a trip does not.
        roughness = power(np.diff(new, n=2, axis=0)).mean(axis=0) / 6
        spread = np.maximum(usual, np.maximum(roughness, old.var(axis=0)) / ROUGH)
        step = measure_step(before, after, learner, self._residuals, spread, self._intake.typical_change)
        causes = possible_causes(step, learner, self._residuals.matrix, self._intake.reference.island_of_bus)
        diagnosis = diagnose(step, causes, self._threshold)

        size = float(power(new.mean(axis=0) - old.mean(axis=0)).max())
        steady = bool((roughness < 5 * ROUGH * usual + STEADY * size).all())
        episode.note(diagnosis, size, self.history.end)
        return (
            (step, diagnosis)
            if episode.decided(diagnosis, steady, self.history.end, self.rate, self._threshold)
            else None
        )

    def dismiss(self, step: Step) -> None:
        if self._learner.noise.outgrown(step.after):
            self._learner.noise.follow(step.after)
            self.follow_learner()
        self.episode.close(self.history.end - len(self.episode.after(self.history)))

    def act(self, step: Step, diagnosis: Diagnosis) -> list[Event]:
        learner, intake = self._learner, self._intake
        wording = Wording(learner, step, self.episode.onset_us, intake.horizon_us)
        findings = [finding for finding in diagnosis.findings if matters(finding, step, learner)]
        if findings and diagnosis.unexplained > UNEXPLAINED:
            events = [wording.unexplained(findings[0])]
            learner.forget()
        else:
            events = [event for finding in findings for event in wording.events(finding)]
            for finding in findings:
                repair(finding, step, learner, intake)
        usual_residual = self._residuals.matrix @ step.before
        learner.noise.follow(step.after)
        self.follow_learner()
        self.history.replace(intake.retake(usual_residual))
        self._screen.aim(self._residuals, self.history.values, self.history.start)
        self.episode.close(self.history.end - RETAKEN)
        self.episode.changed_at = self.history.end
        return events

    def _scan(self, samples: Samples) -> Trigger | None:
        first, episode = self.history.end, self.episode
        darkening = self._darkening(samples) if first >= ARMED_AFTER else None
        self._screen.extend(samples.values[: darkening.end - first if darkening else None], first)
        if first < ARMED_AFTER:
            return None
        trigger = self._screen.scan(first, episode.since, self._threshold, episode.least_further_step)
        if trigger and trigger.end - episode.unfounded_at < self.rate:
            self._screen.excuse(trigger)
        return trigger or darkening

    def _darkening(self, samples: Samples) -> Trigger | None:
        """Filling in hides a bus that has been cut off, so a voltage's death is a reason to look."""
        if samples.quality.max() < Quality.DEAD:
            return None
        dead = (
            np.vstack([self.history.quality[-1], samples.quality])[:, self._learner.equations.voltages] == Quality.DEAD
        )
        frames = self.history.end + np.flatnonzero((dead[1:] & ~dead[:-1]).any(axis=1))
        frames = frames[frames > self.episode.since]
        return Trigger(int(frames[0]) + 1, int(frames[0]), int(BEFORE[0])) if len(frames) else None
