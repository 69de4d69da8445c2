"""Watches the cleaned frames, decides on events, and corrects the learner and the intake for them."""

import numpy as np

from estimators.interface import Settings
from estimators.network.cleaning.intake import RETAKEN, Intake
from estimators.network.cleaning.reference import Reference
from estimators.network.cleaning.samples import Quality, Samples
from estimators.network.detection.diagnosis import Diagnosis
from estimators.network.detection.episode import LASTING_SECONDS, LEAST_AFTER, UNEXPLAINED, Episode, Verdict
from estimators.network.detection.examination import Examination, examine
from estimators.network.detection.extent import matters
from estimators.network.detection.history import History
from estimators.network.detection.repair import repair
from estimators.network.detection.screen import AFTER, BEFORE, Screen, Trigger
from estimators.network.detection.step import Step
from estimators.network.detection.stuck import StuckChannels
from estimators.network.detection.wording import Wording
from estimators.network.learning.learner import Learner
from estimators.network.residuals import Residuals
from estimators.results import Event
from estimators.stored import Stored

ARMED_AFTER = 128  # frames
LEAST_NOISE = 1e-6**2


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
        level = max(noise.level, LEAST_NOISE)
        residuals = Residuals(learner.wiring.matrix(learner.parameters), variance, level)
        self._intake.residuals, self._intake.reference = residuals, Reference(learner.equations, learner.closed)
        self._screen.aim(residuals, self.history.values, self.history.start)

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

    def review(self) -> tuple[Verdict, Examination] | None:
        """Looks at the open episode, if it is time to."""
        episode, history, threshold = self.episode, self.history, self._threshold
        if not episode.open or history.end < episode.due:
            return None
        seen = examine(episode.before, episode.after(history), self._learner, self._intake, self._screen, threshold)
        episode.note(seen, history.end)
        self._intake.usual = seen.step.after
        return episode.judge(seen, history.end, self.rate, threshold), seen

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
        usual_residual = self._screen.residuals.matrix @ step.before
        learner.noise.follow(step.after)
        self.follow_learner()
        self.history.replace(intake.retake(usual_residual))
        self._screen.start_over(self.history.values, self.history.start)
        self.episode.close_on_change(self.history.end - RETAKEN)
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
        dead = np.vstack([self.history.quality[-1], samples.quality]) == Quality.DEAD
        dead &= self._learner.equations.is_voltage
        frames = self.history.end + np.flatnonzero((dead[1:] & ~dead[:-1]).any(axis=1))
        frames = frames[frames > self.episode.since]
        return Trigger(int(frames[0]) + 1, int(frames[0]), int(BEFORE[0])) if len(frames) else None
