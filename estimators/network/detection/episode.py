"""The time from a suspicious step to the verdict on it."""

from enum import Enum, auto

import numpy as np

from estimators.arrays import Complexes, Ints
from estimators.network.detection.examination import Examination
from estimators.network.detection.history import History, Window
from estimators.network.detection.screen import AFTER, Trigger
from estimators.stored import Stored

NONE = -1
LASTING_SECONDS = 0.7  # longer than protection leaves a fault on
UNDECIDED_SECONDS = 1.5  # how long to wait for rival causes to part
LONGEST_SECONDS = 5.0
FURTHER_STEP = 0.1  # of the first
LEAST_AFTER = int(AFTER[0])
UNEXPLAINED = 0.2  # of a step. With more left over, its findings are not believed.


class Verdict(Enum):
    WAIT = auto()
    DISMISS = auto()
    ACT = auto()


class Episode(Stored):
    """A further step, as when a fault clears, restarts the frames after and keeps those from before the first."""

    stored = (
        "onset",
        "onset_us",
        "since",
        "due",
        "size",
        "changed_at",
        "changed_by",
        "unfounded_at",
        "before_values",
        "before_quality",
    )

    def __init__(self, channels: int) -> None:
        self.onset = self.due = NONE
        self.onset_us = 0
        self.since = 0  # the frame from which the residual has been level
        self.changed_at = 0  # the frame of the last event
        self.changed_by = 0.0  # and its size
        self.size = 0.0  # of the step at the last look, squared, in units of noise
        self.unfounded_at = -(2**30)  # when a look last found no cause
        self.before_values: Complexes = np.zeros((0, channels), np.complex64)
        self.before_quality: Ints = np.zeros((0, channels), np.int8)

    @property
    def open(self) -> bool:
        return self.onset != NONE

    @property
    def before(self) -> Window:
        return Window(self.before_values, self.before_quality)

    def after(self, history: History) -> Window:
        """Leaves out the first frames when it can: a PMU's filter smears a step over them."""
        return history.window(history.end - max(LEAST_AFTER, 2 * (history.end - self.since) // 3), history.end)

    def begin(self, trigger: Trigger, history: History) -> None:
        if not self.open:
            self.onset, self.onset_us = trigger.onset, history.time_of(trigger.onset)
            last = trigger.onset - (trigger.onset - self.since > LEAST_AFTER)
            before = history.window(max(self.since, last - trigger.before), last)
            self.before_values, self.before_quality = before.values.copy(), before.quality.copy()
        self.since = trigger.onset
        self.due = max(trigger.end, trigger.onset + LEAST_AFTER)

    @property
    def least_further_step(self) -> float:
        """Until the model is corrected, the grid's ordinary movement makes small steps of its own."""
        return FURTHER_STEP**2 * self.size

    def note(self, seen: Examination, end: int) -> None:
        self.due = end + max(1, (end - self.since) // 4)
        self.size = seen.size if seen.diagnosis.findings else 0.0
        if not seen.diagnosis.findings:
            self.unfounded_at = end

    def judge(self, seen: Examination, end: int, rate: float, threshold: float) -> Verdict:
        seconds, diagnosis = (end - self.since) / rate, seen.diagnosis
        lasting, overdue = seconds >= LASTING_SECONDS, (end - self.onset) / rate >= LONGEST_SECONDS
        if not diagnosis.findings:
            return Verdict.DISMISS if overdue or (lasting and diagnosis.evidence < threshold / 3) else Verdict.WAIT
        switchings = [finding for finding in diagnosis.findings if finding.is_switching]
        if len(switchings) == len(diagnosis.findings) and diagnosis.unexplained < 0.01:
            certain = seen.smooth and all(finding.settled for finding in switchings)
            return Verdict.ACT if certain or lasting or overdue else Verdict.WAIT
        # A PMU's filter rings after a large step.
        if not switchings and seen.size < FURTHER_STEP**2 * self.changed_by and self.onset - self.changed_at < rate:
            return Verdict.DISMISS if lasting or overdue else Verdict.WAIT
        if diagnosis.unexplained > UNEXPLAINED:
            ripe = overdue
        else:
            ripe = overdue or seconds >= (UNDECIDED_SECONDS if switchings else LASTING_SECONDS)
        if ripe and seen.level:
            return Verdict.ACT
        return Verdict.DISMISS if overdue else Verdict.WAIT

    def close_on_change(self, since: int) -> None:
        self.changed_at, self.changed_by = since, self.size
        self.close(since)

    def close(self, since: int) -> None:
        self.onset = self.due = NONE
        self.since, self.size = since, 0.0
        self.before_values, self.before_quality = self.before_values[:0], self.before_quality[:0]
