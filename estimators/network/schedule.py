"""When things happen, by the data's own time. So the same frames give the same results however they arrive."""

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.stored import Keys, Stored

TICK_US, TICK_FRAMES = 1_000_000, 8  # a tick lasts for both
LONGEST_STEP_US = 30_000_000  # what a longer gap, or a jump of the clock, counts for
GROWTH, GROWTH_IF_SETTLED = 0.7, 3.0  # the time to the next refit, over the time since the start
FEW = 0.1  # of the buses
LONGEST_INTERVAL_SECONDS = 40.0
LOCAL_SECONDS = 2.0, 5.0  # after a change, at which the patches around it are refitted, and again if unsettled


class Schedule(Stored):
    """Cuts the frames into ticks, at whose ends all that adapts does so, and says when a refit is due."""

    stored = Keys(
        time_us="_time_us",
        clock_us="_clock_us",
        tick_began_us="_tick_began_us",
        tick_frames="_tick_frames",
        refit_at="_refit_at",
        changed="_changed",
        changed_at="_changed_at",
        local_refits="_local_refits",
        refits_shed="refits_shed",
    )

    def __init__(self, buses: int, phase: float) -> None:
        """`phase`, from 0 to 1, keeps the areas of a large grid from refitting at the same moments."""
        self._phase = phase
        self._time_us = self._tick_began_us = self._tick_frames = self.refits_shed = 0
        self._clock_us = -1  # no frame yet
        self._refit_at, self._changed_at, self._local_refits = 2.0 + phase, 0.0, 0
        self._changed: Bools = np.zeros(buses, bool)

    def take(self, time_us: Ints, period: float) -> tuple[Floats, Floats, int]:
        """Takes frames up to the end of the tick.

        Returns each one's seconds from the one before, its clock, and the tick's number of frames if that has ended.
        """
        time_us = time_us[:4096]
        steps = np.diff(time_us, prepend=self._time_us)
        steps = np.where(steps > 0, np.minimum(steps, LONGEST_STEP_US), round(1e6 * period))
        if self._clock_us < 0:
            steps[0] = 1
        clock, frames = self._clock_us + steps.cumsum(), self._tick_frames + 1 + np.arange(len(steps))
        ends = (clock - self._tick_began_us >= TICK_US - 1000) & (frames >= TICK_FRAMES)
        last = int(ends.argmax()) if ends.any() else len(ends) - 1
        self._time_us, self._clock_us, self._tick_frames = int(time_us[last]), int(clock[last]), int(frames[last])
        if ends[last]:
            self._tick_began_us, self._tick_frames = self._clock_us, 0
        return steps[: last + 1] / 1e6, clock[: last + 1] / 1e6, int(frames[last]) if ends[last] else 0

    @staticmethod
    def tick_seconds(period: float) -> float:
        return max(TICK_US / 1e6, TICK_FRAMES * period)

    def changed(self, buses: tuple[int, ...]) -> None:
        self._changed[list(buses)], self._changed_at, self._local_refits = True, self._clock_us / 1e6, 0

    def due(self, allowed: bool, unsettled: Bools) -> Bools | None:
        """The buses at which to refit now, if any. A refit that is not `allowed` waits.

        At the `unsettled` buses there is still much to learn.
        """
        clock = self._clock_us / 1e6
        local = self._changed.any() and clock - self._changed_at >= LOCAL_SECONDS[self._local_refits]
        if not local and clock < self._refit_at:
            return None
        if not allowed:
            self.refits_shed += 1
            return None
        buses = self._changed.copy()
        if local:
            self._local_refits = (self._local_refits + 1) % len(LOCAL_SECONDS)
            self._changed &= unsettled & (self._local_refits > 0)
        if clock < self._refit_at:
            return buses
        growth = GROWTH_IF_SETTLED if unsettled.mean() <= FEW else GROWTH
        self._refit_at = clock + min(growth * clock, LONGEST_INTERVAL_SECONDS) * (0.85 + 0.3 * self._phase)
        return np.ones_like(buses)
