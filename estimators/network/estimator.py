"""Joins the cleaning, the learner and the detector, and keeps their schedule."""

from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Complexes, State
from estimators.interface import Settings
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.network.cleaning.intake import Intake
from estimators.network.detection.detector import ARMED_AFTER, Detector
from estimators.network.detection.episode import Verdict
from estimators.network.learning.learner import Learner
from estimators.network.reporting.jacobian import JacobianMap, empty_jacobian
from estimators.network.reporting.parameters import learned_grid, unknown_grid
from estimators.network.reporting.placement import placement_advice
from estimators.results import Advice, Event, Jacobian, LearnedGrid
from estimators.stored import Stored

DEFAULT_FORGETTING = 0.9999
TICK = 32  # frames. All that adapts does so at multiples of it, so the length of a run changes nothing.
MOST_STEPS, STEPS_WHEN_SETTLED = 30, 3
LONG_ABSENCE_SECONDS = 5.0


class NetworkEstimator(Stored):
    """Learns a grid's admittances from Ohm's law, follows its switchings, and gives the Jacobian at the newest frame.

    A frame costs time quadratic in the number of buses, and a refit, every few seconds, cubic. Cut a grid of more
    than a few hundred buses into areas.
    """

    stored = (
        "refits_shed",
        "_learned_until",
        "_refitted_at",
        "_refit_due",
        "_absent",
        "_learner",
        "_intake",
        "_detector",
    )

    def __init__(self, grid: MeteredGrid, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self._grid = grid
        self._learner = Learner(grid, settings.forgetting or DEFAULT_FORGETTING, settings.instrument_error)
        self._intake = Intake(self._learner.equations)
        self._detector = Detector(self._learner, self._intake, settings)
        self._can_learn = bool(self._learner.equations.coverage.learnable.any())
        self._map: JacobianMap | None = None
        self.refits_shed = 0
        self._learned_until = self._refitted_at = self._refit_due = 0  # frame numbers
        self._absent: Bools = np.zeros(len(grid.channels), bool)

    @property
    def in_service(self) -> Bools:
        return self._learner.in_service

    def update(self, frames: Frames, refit: bool = True) -> list[Event]:
        """Takes the next frames. With `refit` off, as under overload, refits wait for a later call."""
        intake, detector, events = self._intake, self._detector, list[Event]()
        intake.put(frames)
        if not detector.rate:
            if intake.waiting < TICK:
                return events
            detector.rate = intake.start(TICK)
        while intake.waiting > 0:
            events += detector.take(min(intake.waiting, TICK - detector.history.end % TICK))
            events += self._conclude()
            if detector.history.end % TICK == 0:
                self._tick(refit)
        return events

    def jacobian(self) -> Jacobian | None:
        if not self._ready:
            return None
        time_us, voltage = self._newest_voltage()
        if not self._learner.fitted:
            return empty_jacobian(self._grid.topology, time_us)
        self._map = self._map or JacobianMap(self._learner)
        return self._map.at(time_us, voltage)

    def learned(self) -> LearnedGrid | None:
        if not self._ready:
            return None
        if not self._learner.fitted:
            return unknown_grid(self._grid.topology, *self._newest_voltage())
        return learned_grid(self._learner, *self._newest_voltage())

    def advice(self) -> list[Advice]:
        return list(self._placement)

    @cached_property
    def _placement(self) -> list[Advice]:
        return placement_advice(self._grid)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._map = None
        if self._learner.fitted:
            self._detector.follow_learner()

    @property
    def _ready(self) -> bool:
        return self._learner.fitted if self._can_learn else self._detector.history.end > 0

    def _newest_voltage(self) -> tuple[int, Complexes]:
        time_us, frame = self._intake.newest(self._detector.history.values[-1])
        return time_us, np.where(self._grid.voltage == ABSENT, np.nan, frame[self._grid.voltage])

    def _conclude(self) -> list[Event]:
        """Acts on the detector's verdict. The frames of an episode are never learned from."""
        detector = self._detector
        if detector.episode.open:
            self._learn(detector.episode.onset - 1)
        review = detector.review()
        if not review or review[0] is Verdict.WAIT:
            return []
        (verdict, seen), events = review, []
        if verdict is Verdict.ACT:
            self._learner.start_over(spoiled_frames=self._learned_until - detector.episode.onset)
            events = detector.act(seen.step, seen.diagnosis)
            self._map = None
            self._refit_due = min(self._refit_due, detector.history.end + 2 * self._learner.blocks.length)
        else:
            detector.dismiss(seen.step)
        self._learned_until = detector.history.end
        return events

    def _tick(self, refit: bool) -> None:
        detector, learner = self._detector, self._learner
        end = detector.history.end
        if not detector.episode.open:
            self._notice_returns()
            self._learn(end)
        detector.settle(TICK)
        if self._can_learn and end >= self._refit_due and learner.has_data and not detector.episode.open:
            # A fit on less than half the frames would cost more in false triggers than shedding it saves.
            if refit or end >= 2 * self._refitted_at:
                self._refit(end)
                self._refit_due = end + self._refit_interval(end)
            else:
                self.refits_shed += 1

    def _notice_returns(self) -> None:
        """A channel that was filled in for long comes back with an offset, which must not pass for a fluctuation."""
        absent = self._intake.age > LONG_ABSENCE_SECONDS * self._detector.rate
        if self._learner.fitted and (self._absent & ~absent).any():
            self._learner.start_over(spoiled_frames=0)
            self._learned_until = self._refit_due = self._detector.history.end
        self._absent = absent

    def _learn(self, until: int) -> None:
        history, blocks = self._detector.history, self._learner.blocks
        full_length = 2 ** round(np.log2(max(self._detector.rate, 1)))
        while self._learned_until + blocks.length <= until:
            block = history.window(self._learned_until, self._learned_until + blocks.length)
            self._learned_until += blocks.length
            blocks.add(block.mean, block.presence, min(full_length, 8 * TICK))

    def _refit(self, end: int) -> None:
        frames, blocks = end - self._refitted_at, self._learner.blocks
        if not self._learner.fitted:
            blocks.prefer_complete()
        elif self._refitted_at < 4 * ARMED_AFTER <= end and not self._learner.archive.in_use:
            # Nothing watched the first frames for events, and their holes were filled from a poor fit.
            blocks.keep(slice(min(ARMED_AFTER // blocks.length, len(blocks.means) // 2), None))
            self._learner.prior.forget(slice(None))
        steps = MOST_STEPS if 8 * frames > end or not self._learner.large else STEPS_WHEN_SETTLED
        self._learner.refit(steps, frames, frames / self._detector.rate / 3600)
        if self._learner.add_shifters(largest_error=0.03 if end < 4 * ARMED_AFTER else 0.25):
            self._learner.refit(MOST_STEPS, 0, 0)
        self._detector.follow_learner()
        self._refitted_at, self._map = end, None

    def _refit_interval(self, end: int) -> int:
        """Often while each frame still teaches much, and less often the more a refit costs."""
        usual = np.clip(self._learner.equations.size / 20, 3, 20) * self._detector.rate
        longest = np.clip((end - self._detector.episode.changed_at) / 10, usual, 3 * usual)
        return int(min(end * (2 if self._learner.large else 0.25), longest))
