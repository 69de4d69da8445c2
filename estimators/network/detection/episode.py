"""A stretch of frames that do not fit, and how long each of its explanations has stood."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.network.detection.findings import OF_SENSORS, SWITCHINGS, Cause, Finding
from estimators.stored import Keys, Stored

NONE = -1
CLEAR_MARGIN = 5.0  # log odds by which a switching must beat all else to be reported at once
FAULT_SECONDS = 0.7  # longer than back-up protection takes; anything but a clear switching must last this long
SINGLE_POLE_SECONDS = 2.5  # longer than the dead time of one pole, which looks like a change of impedance
FILTER_SECONDS = 0.2  # how far ahead of a step an M-class PMU begins to show it
SOON_SECONDS = 0.07  # the next window then shares no frame with the last
SHARP_SECONDS = 0.45  # an anchor, and the reach of a filter after it
GIVE_UP_SECONDS = 5.0
MINOR = 0.02  # of the strongest evidence: what is left over by the main cause's linearisation


class Episode(Stored):
    """Frames go by their numbers, and times by the data's clock."""

    stored = Keys(
        open="open",
        onset_us="onset_us",
        steady_from="steady_from",
        examined="examined",
        examined_at="examined_at",
        tolerance="tolerance",
        blurred_at="_blurred_at",
        due="due",
        clear_since="clear_since",
        troubled_since="_troubled_since",
        standing="_standing",
        suspect="suspect",
        switched="switched",
    )

    def __init__(self, buses: int, circuits: int, channels: int) -> None:
        self.open = False
        self.onset_us = NONE  # of what has not been explained yet
        self.steady_from = 0  # the frame since which the residuals have stood still
        self.examined: Complexes = np.full(channels, np.nan, complex)  # the mean frame that was last looked at
        self.tolerance: Floats = np.zeros(0)  # how far each signal may move from there without another look
        self.examined_at = self.due = self.clear_since = self._troubled_since = 0.0
        self._blurred_at = -np.inf
        self._standing: Floats = np.zeros((0, 3))  # each finding's cause, its subject, and since when it has stood
        self.suspect: Bools = np.zeros(buses, bool)
        self.switched: Ints = np.zeros(circuits, int)  # how often each has been, since the last step or calm tick

    def begin(self, onset_us: int, steady_from: int, clock: float) -> None:
        self.open, self.onset_us, self.steady_from, self.due = True, onset_us, steady_from, clock
        self.clear_since = self._troubled_since = clock
        self.examined, self._standing = np.full_like(self.examined, np.nan), np.zeros((0, 3))

    def close(self) -> None:
        self.open, self.suspect = False, np.zeros_like(self.suspect)

    def move(self, frame: int, time_us: int, clock: float, abruptly: bool) -> None:
        """The signals have moved, at that time. The next look is from `frame` on, and soon, unless it is a swing."""
        urgent = abruptly or not self._is_clear(clock)
        self.steady_from, self.due = frame, min(self.due, self.examined_at + SOON_SECONDS if urgent else np.inf)
        self.onset_us = time_us if self.onset_us == NONE else self.onset_us
        self.switched = self.switched * (not abruptly)

    def skip(self, seconds: float, frame: int, due: float) -> None:
        """No frames came for so long, up to this one. Nothing has stood the longer for that."""
        self._standing[:, 2] += seconds
        self._troubled_since, self.clear_since = self._troubled_since + seconds, self.clear_since + seconds
        self.steady_from, self.due = frame, due
        self.examined = np.full_like(self.examined, np.nan)

    def blur(self, frame: int, clock: float) -> None:
        """The window that ended at `clock` held part of a step. Later ones begin no earlier than `frame`."""
        self.steady_from, self._blurred_at = frame, clock

    def is_blurred(self, clock: float) -> bool:
        return self._blurred_at == clock

    def _is_clear(self, clock: float) -> bool:
        """Whether the looks have been sharp, and found nothing, for as long as a filter reaches."""
        return clock - max(self.clear_since, self._blurred_at) > FILTER_SECONDS

    def is_over(self, clock: float) -> bool:
        """Whether nothing has been amiss for long enough, up to a sharp look at this very frame."""
        sharp = clock == self.examined_at and clock - self._blurred_at >= SHARP_SECONDS
        return sharp and clock - self.clear_since >= FAULT_SECONDS

    @property
    def unexplained(self) -> tuple[int, ...]:
        """The buses of the findings that stand."""
        return tuple(np.flatnonzero(self.suspect).tolist()) if len(self._standing) else ()

    def is_hopeless(self, clock: float) -> bool:
        return clock - self._troubled_since >= GIVE_UP_SECONDS

    def weigh(self, findings: list[Finding], clock: float, faulted: bool = False) -> list[Finding]:
        """Takes the findings of one examination, and returns those to act on now.

        A window that is `faulted` may hold a fault, or a filter's ringing after one.
        """
        undecided = [bus for finding in findings if finding.may_hide for bus in finding.buses]
        findings = [finding for finding in findings if finding.cause != Cause.LOAD]
        earlier = {(int(cause), int(subject)): since for cause, subject, since in self._standing.tolist()}
        since = [earlier.get((finding.cause, finding.subject), clock) for finding in findings]
        self._standing = np.array([(f.cause, f.subject, at) for f, at in zip(findings, since)], float).reshape(-1, 3)
        self.suspect = np.isin(
            np.arange(len(self.suspect)), undecided + [bus for finding in findings for bus in finding.buses]
        )
        if not findings and not undecided:
            self.clear_since = min(self.clear_since, clock)
            if self._is_clear(clock):
                self.onset_us = NONE  # what began the episode has been found harmless
            return []
        if self.clear_since <= clock - FAULT_SECONDS / 2:
            self._troubled_since = clock
        self.clear_since = np.inf
        if not findings:  # the swing may die down far enough to tell
            return []

        strongest = max((finding.evidence for finding in findings if np.isfinite(finding.evidence)), default=0)
        stood = [
            (f, clock - at)
            for f, at in zip(findings, since)
            if f.evidence >= MINOR * strongest or f.cause in SWITCHINGS
        ]
        at_fault = faulted or any(finding.cause in (Cause.FAULT, Cause.DEAD) for finding, _ in stood)
        switchings = [
            finding
            for finding, seconds in stood
            if finding.cause in SWITCHINGS
            and (seconds >= FAULT_SECONDS or (seconds > 0 and finding.margin > CLEAR_MARGIN and not at_fault))
        ]
        if not switchings and stood[0][0].cause in OF_SENSORS:  # what else was found may go once that is corrected
            left = sum(finding.evidence for finding, _ in stood if finding.cause == Cause.FAULT)
            stood = [
                (replace(finding, faint=finding.faint or left > finding.evidence), seconds)  # it is then only a guess
                for finding, seconds in stood
                if finding.cause in (*OF_SENSORS, *SWITCHINGS)
            ]
        if switchings or any(seconds < _patience(finding.cause) for finding, seconds in stood):
            return switchings
        return [finding for finding, _ in stood]

    def has_lasting_fault(self, clock: float) -> bool:
        """Whether some branch has had strange currents for longer than protection would leave a fault on."""
        return self.open and bool(
            ((self._standing[:, 0] == Cause.FAULT) & (clock - self._standing[:, 2] >= FAULT_SECONDS)).any()
        )

    def awaits_confirmation(self, clock: float) -> bool:
        """Whether a switching was seen for the first time at `clock`."""
        return bool(np.isin(self._standing[self._standing[:, 2] == clock, 0], SWITCHINGS).any())


def _patience(cause: Cause) -> float:
    return (
        np.inf
        if cause == Cause.FAULT
        else FAULT_SECONDS
        if cause in (*SWITCHINGS, *OF_SENSORS)
        else SINGLE_POLE_SECONDS
    )
