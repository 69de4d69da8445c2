"""One source's frames, from their arrival until the window takes them."""

import math
from bisect import bisect_right, insort
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pmu_adapters.alignment.columns import FLAGGED, Frame, Selection, WantedChannels
from pmu_adapters.alignment.jumps import AGREED_US, EarlierRun
from pmu_adapters.alignment.pace import Pace, Stopwatch
from pmu_adapters.alignment.slots import SECOND, Slots
from pmu_adapters.batch import Batch, Layout

CONFIRMING_FRAMES = 3  # a step in a source's time is believed once so many frames agree on it
HELD_US = 20 * SECOND  # of frames, past which a source is asked to wait; past twice this, they are dropped


@dataclass(frozen=True)
class Outage:
    """A source's frames stopped reaching the window, or reach it again."""

    source: str
    lost: bool
    time_us: int
    detected_us: int
    shift_us: int  # the window's


class SourceBuffer:
    """One source's frames that wait for the window, with the checks of its clock and the counts of what was dropped."""

    def __init__(self, name: str, wanted: WantedChannels, wait_us: int, stopwatch: Stopwatch) -> None:
        self.name = name
        self.layout: Layout | None = None
        self.slots = Slots(30)
        self.selection = Selection(Layout(()), wanted)
        self.pace = Pace(stopwatch)
        self.finished = False
        self.lost = False
        self.times: list[int] = []  # of the frames held, rising
        self.latest_us: int | None = None  # where its clock is believed to stand
        self.covered_us = -math.inf  # nothing more is expected from it up to here
        self.earlier: EarlierRun | None = None
        self.wasted_since: float | None = None  # by the stopwatch: none of what has come since was of use

        self.frames = 0
        self.used_frames = 0
        self.valid_frames = 0.0  # those used, each counted by its share of valid samples
        self.first_used_us: int | None = None
        self.last_used_us: int | None = None
        self.last_usable_us: int | None = None
        self.dropped: Counter[str] = Counter()
        self.last_drop: str | None = None

        self._wanted, self._wait_us, self._stopwatch = wanted, wait_us, stopwatch
        self._has_wanted = False
        self._held: dict[int, Frame] = {}
        self._unconfirmed: list[Frame] = []
        self._settled_us = -math.inf  # no hole up to here is still worth waiting for

    @property
    def weight(self) -> int:
        return len(self.selection.places)

    @property
    def full(self) -> bool:
        return self._holds(HELD_US)

    @property
    def established(self) -> bool:
        return self.finished or self._holds(AGREED_US)

    def add(self, batch: Batch, edge_us: float) -> None:
        """`edge_us` is the window's newest time: frames up to it are too late."""
        if batch.layout is not self.layout and batch.layout != self.layout:
            self._configure(batch.layout)
        self.frames += len(batch)
        times = batch.time_us.tolist()
        self.pace.note_frame(times[-1])
        self._note_waste()
        if not self._has_wanted:
            self._drop("no_wanted_channel", len(batch))
            self.pass_over()
            return
        if self._stopwatch.host is not None and self._holds(2 * HELD_US):
            self._drop("overflow", len(batch))
            return
        if self.earlier and (count := self.earlier.trim()):
            self._drop("behind_window", count)
        values = self.selection.values(batch)
        missing = np.isnan(values)
        valid = 1 - int(np.count_nonzero(missing)) / max(values.size, 1)
        usable = np.ones(len(batch), bool)
        if valid < 1:  # a frame with nothing usable in it is its source's fault, and not each of its stations'
            usable[missing.all(axis=1) & np.isnan(batch.phasors).all(axis=1)] = False
            values[missing] = np.nan
            values[missing & usable[:, None]] = FLAGGED
        places, arrived = self.selection.places, self._stopwatch.seconds
        for time_us, row, is_usable in zip(times, values, usable.tolist()):
            self._check_clock(Frame(self.slots.nearest(time_us), row, places, valid, arrived, is_usable), edge_us)
        self._settle(edge_us)

    def refuse(self) -> None:
        """Something came that could not be decoded."""
        self.pace.note_undecodable()
        self._note_waste()
        self.last_drop = "undecodable"

    def follow(self, step_us: int, edge_us: float) -> None:
        """The window has jumped by `step_us`, to `edge_us`. A jump is no gap in this source's frames."""
        self.first_used_us, self.last_used_us, self.last_usable_us = (
            time_us and time_us + step_us for time_us in (self.first_used_us, self.last_used_us, self.last_usable_us)
        )
        if run := self.earlier:
            self.earlier, self._settled_us = None, -math.inf
            for frame in run.frames:
                self._hold(frame, edge_us)
            if not self.finished:
                self._settle(edge_us)

    def forget_earlier(self) -> None:
        if self.earlier:
            self._drop("behind_window", len(self.earlier.frames))
            self.earlier = None

    def pass_over(self) -> None:
        """It is not waited for until it sends again."""
        self.covered_us = math.inf

    def finish(self, edge_us: float) -> None:
        if self._unconfirmed and (self.latest_us is None or self._near(self._unconfirmed[0].time_us, self.latest_us)):
            self._confirm(edge_us)
        self._drop_unconfirmed()
        self.finished, self.covered_us = True, math.inf

    def times_until(self, time_us: float) -> list[int]:
        return self.times[: bisect_right(self.times, time_us)]

    def newest_before(self, arrival: float) -> float:
        """The time of the newest frame that has been held since `arrival`."""
        count = bisect_right(self.times, arrival, key=lambda time_us: self._held[time_us].arrived)
        return self.times[count - 1] if count else -math.inf

    def take(self, time_us: int) -> Frame | None:
        """Times are taken in rising order."""
        frame = self._held.pop(time_us, None)
        if frame:
            del self.times[0]
            self.used_frames += 1
            self.valid_frames += frame.valid
            self.last_used_us = time_us
            if self.first_used_us is None:
                self.first_used_us = time_us
            if frame.usable:
                self.last_usable_us = time_us
        return frame

    def discard(self, times: list[int]) -> None:
        """Drops held frames whose time the window will not come to."""
        if times:
            self._drop("wild_clock", len(times))
            for time_us in times:
                del self._held[time_us]
            self.times = sorted(self._held)

    def _configure(self, layout: Layout) -> None:
        selection = Selection(layout, self._wanted)
        self.layout, self._has_wanted = layout, bool(len(selection.places))
        if self._has_wanted:  # otherwise the frames still held keep their rate and their weight
            self.slots, self.selection = Slots(layout.rate), selection

    def _holds(self, span_us: int) -> bool:
        return len(self.times) > CONFIRMING_FRAMES and len(self.times) * self.slots.period_us >= span_us

    def _near(self, time_us: int, other_us: float) -> bool:
        return abs(time_us - other_us) <= self.slots.reach_us

    def _check_clock(self, frame: Frame, edge_us: float) -> None:
        step_us = self._wait_us + self.slots.period_us + 1
        # After a silence it is the window, not its own last frame, that vouches for a source's time.
        if self.latest_us is not None and (
            abs(frame.time_us - self.latest_us) <= step_us
            or self.latest_us <= edge_us < frame.time_us <= edge_us + step_us
        ):
            self._drop_unconfirmed()
            self.latest_us = max(self.latest_us, frame.time_us)
            self._hold(frame, edge_us)
            return
        if self._unconfirmed and not self._near(frame.time_us, self._unconfirmed[-1].time_us):
            self._drop_unconfirmed()
        self._unconfirmed.append(frame)
        if len(self._unconfirmed) == CONFIRMING_FRAMES:
            self._confirm(edge_us)

    def _confirm(self, edge_us: float) -> None:
        frames, self._unconfirmed = self._unconfirmed, []
        start_us = frames[0].time_us
        if start_us > self._floor(edge_us) and self.latest_us is not None and self.latest_us > start_us:
            self._settled_us = -math.inf
            if not self._near(start_us, self.latest_us):  # back from an excursion
                self.discard([time_us for time_us in self.times if time_us >= start_us])
        self.latest_us = max(frame.time_us for frame in frames)
        for frame in frames:
            self._hold(frame, edge_us)

    def _drop_unconfirmed(self) -> None:
        while self._unconfirmed:
            time_us = self._unconfirmed.pop().time_us
            self._drop("out_of_order" if self.latest_us and self._near(time_us, self.latest_us) else "wild_clock")

    def _floor(self, edge_us: float) -> float:
        """Until the window starts, a long run of held frames stands in for it."""
        if edge_us == -math.inf and self._holds(AGREED_US):
            return self.times[0] - self.slots.reach_us
        return edge_us

    def _hold(self, frame: Frame, edge_us: float) -> None:
        time_us, floor_us = frame.time_us, self._floor(edge_us)
        if (run := self.earlier) and self._near(time_us, run.end_us) and time_us < run.left_us - self.slots.reach_us:
            if time_us == run.end_us:
                self._drop("repeated")
            else:
                run.frames.append(frame)
            return
        self.forget_earlier()
        if time_us in self._held or time_us == self.last_used_us:
            self._drop("repeated")
        elif time_us < floor_us - self.slots.reach_us:
            # A file is read ahead of the window, so the frames that it holds mark where it left.
            read_us = self.times[-1:] if self._stopwatch.host is None else []
            self.earlier, self.last_drop = EarlierRun(frame, max([floor_us, *read_us])), "behind_window"
        elif time_us <= floor_us:
            self._drop("late")
        else:
            self._held[time_us] = frame
            insort(self.times, time_us)
            if frame.usable:
                self.wasted_since = None
            else:
                self.last_drop = "unusable"

    def _settle(self, edge_us: float) -> None:
        """A hole is waited for until the source has gone on past it for the length of the wait."""
        if self.latest_us is None:
            return
        if self.earlier and self.earlier.is_full and self._stopwatch.host is None:
            self.covered_us = self.earlier.left_us + self.slots.reach_us  # the other files now show whether they agree
            return
        period_us = self.slots.period_us
        settled_us = max(self._settled_us, self.latest_us - self._wait_us - period_us, edge_us)
        for time_us in self.times[bisect_right(self.times, settled_us) :]:
            if time_us - settled_us > period_us + 1:
                break
            settled_us = time_us
        self._settled_us = min(settled_us, self.latest_us)
        self.covered_us = self.slots.nearest(int(self._settled_us) - period_us // 2 + 2) + period_us - 2

    def _note_waste(self) -> None:
        if self.wasted_since is None:
            self.wasted_since = self._stopwatch.seconds

    def _drop(self, reason: str, count: int = 1) -> None:
        self.dropped[reason] += count
        self.last_drop = reason
