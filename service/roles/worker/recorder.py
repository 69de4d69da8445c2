"""Which of an area's frames go into its history. No I/O."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from estimators.grid.switching import GRID_CHANGES
from estimators.metering import Frames
from estimators.monitor import Area
from estimators.results import Event
from service.pipeline import AreaResult
from service.site import Site
from service.store.history import Gap, HistoryEntry

# Between records. With many areas it is longer, so that their cost is bounded.
SPACING_US, FEW_AREAS, WIDE_SPACING_US = 1_000_000, 10, 5_000_000


class HistoryRecorder:
    """A sampler of one area's results for its history.

    Records the first frame of each slot of the frames' time, and the estimate that first knows of a change.

    A backlog thus leaves the same history as live frames do.
    """

    def __init__(self, area: Area, site: Site, areas: int) -> None:
        self._area, self._gap_us = area, round(site.ingest.lost_seconds * 1e6)
        self._spacing_us = SPACING_US if areas <= FEW_AREAS else WIDE_SPACING_US
        self._time_us = self._shift_us = 0  # of the newest frame that has been seen
        self.moments: list[HistoryEntry] = []  # until they are saved

    def go_on_from(self, time_us: int, shift_us: int) -> None:
        """Notes a frame that a predecessor saw. Nothing up to it is recorded again, and a gap counts from it."""
        if time_us + shift_us > self._time_us + self._shift_us:
            self._time_us, self._shift_us = time_us, shift_us

    def cut(self, frames: Frames) -> Iterator[Frames]:
        """Into runs that each end on a frame to be recorded, or on the last."""
        before = np.concatenate([[self._time_us], frames.time_us[:-1]])
        ends = [*(np.flatnonzero(self._is_due(before, frames.time_us)[:-1]) + 1).tolist(), len(frames)]
        return (frames[start:end] for start, end in zip([0, *ends], ends))

    def note(self, run: Frames, shift_us: int, events: Iterable[Event], result: Callable[[], AreaResult]) -> None:
        """Takes one of `cut`'s runs once it has been estimated, with its events, those of the halo too."""
        time_us = int(run.time_us[-1])
        if time_us + shift_us <= self._time_us + self._shift_us:
            return
        before_us = max(int(run.time_us[-2]), self._time_us) if len(run) > 1 else self._time_us
        goes_on = bool(self._time_us) and shift_us == self._shift_us
        gaps = [Gap(before_us, time_us)] if goes_on and time_us - before_us > self._gap_us else []
        changes = [event for event in events if event.kind in GRID_CHANGES]
        self._time_us, self._shift_us = time_us, shift_us
        if changes or not goes_on or self._is_due(before_us, time_us):
            self.moments.append(HistoryEntry.of(self._area, result(), time_us, shift_us, changes, gaps))

    def _is_due(self, before_us: np.ndarray | int, time_us: np.ndarray | int) -> np.ndarray:
        new_slot = time_us // self._spacing_us != before_us // self._spacing_us
        return np.asarray(new_slot | (time_us - before_us > self._gap_us))
