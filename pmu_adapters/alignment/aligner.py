"""Decides how far the window may move, and assembles its frames."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from pmu_adapters.alignment.buffer import Outage, SourceBuffer
from pmu_adapters.alignment.columns import Aligned, Rows, WantedChannels
from pmu_adapters.alignment.jumps import AGREED_SECONDS, EarlierRun, Jump
from pmu_adapters.alignment.pace import Stopwatch
from pmu_adapters.alignment.slots import SECOND, Slots, common_slots
from pmu_adapters.batch import Batch, Layout

START_SECONDS = 5.0  # after the first source's first frame, for the others to connect
DAY_US = 86_400 * SECOND


class Aligner:
    """A time aligner of several sources, as in a PDC.

    Joins sources into frames of one layout, in strictly rising time between one jump and the next.

    An instant goes out when every source has passed it. Live, it also goes out `wait_seconds` after it first arrived,
    if most of the channels that are being sent have passed it and no source is catching up with a backlog. The window
    follows the sources to another time when all that are in use agree on it, and forward also when most channels do,
    or when the host's clock shows an outage as long.

    A frame's time plus `shift_us` is its position, which rises through every jump.

    `now` is the host's clock in Unix seconds. With files, leave it out: every source is then waited for.
    """

    def __init__(
        self,
        wanted: Layout,
        sources: Iterable[str],
        wait_seconds: float = 0.2,
        lost_seconds: float = 2.0,
        after_us: int | None = None,
        shift_us: int = 0,
    ) -> None:
        self._wanted, self._stopwatch = WantedChannels(wanted), Stopwatch()
        self._wait, self._lost = wait_seconds, max(lost_seconds, wait_seconds)
        self.buffers: dict[str, SourceBuffer] = {}
        for source in sources:
            self.open(source)
        self.edge_us = -math.inf if after_us is None else after_us  # the newest time that has gone out
        self.shift_us = shift_us
        self._started = False
        self._first_heard = math.inf
        self._moved_at = 0.0  # by the host's clock
        self._reach_us = 0
        self._common: Slots | None = None
        self._overlapping = False
        self._news: list[Outage | Jump] = []

    def open(self, source: str) -> SourceBuffer:
        self.buffers[source] = SourceBuffer(source, self._wanted, round(self._wait * SECOND), self._stopwatch)
        return self.buffers[source]

    def add(self, source: str, batch: Batch, now: float | None = None) -> None:
        if not len(batch):
            return
        self._stopwatch.advance(now)
        self._first_heard = min(self._first_heard, self._stopwatch.seconds)
        buffer = self.buffers[source]
        layout = buffer.layout
        buffer.add(batch, self.edge_us)
        if buffer.layout is not layout:
            self._survey()

    def refuse(self, source: str, now: float) -> None:
        """Something came from it that could not be decoded."""
        self._stopwatch.advance(now)
        self.buffers[source].refuse()

    def finish(self, source: str) -> None:
        """Nothing more will come from it."""
        self.buffers[source].finish(self.edge_us)

    def release(self, now: float | None = None) -> tuple[Aligned | None, list[Outage | Jump]]:
        """The frames that are ready, up to the next jump, and what happened to the sources and to time meanwhile."""
        self._stopwatch.advance(now)
        if now is not None:
            self._watch_live_sources()
        runs: list[tuple[list[int], Rows]] = []
        while True:
            times = self._next_run()
            if (start_us := self._jump_ahead(times[0]) if times else self._jump_back()) is not None:
                if runs:
                    break
                self._jump(start_us)
            elif times:
                runs.append(self._assemble(times))
            else:
                self._forget_earlier_runs()
                break
        news, self._news = self._news, []
        if not (times := [time_us for run, _ in runs for time_us in run]):
            return None, news
        rows = runs[0][1] if len(runs) == 1 else np.vstack([rows for _, rows in runs])
        return self._wanted.batch(times, rows), news

    def _survey(self) -> None:
        buffers = [buffer for buffer in self.buffers.values() if buffer.weight]
        self._reach_us = max((buffer.slots.reach_us for buffer in buffers), default=0)
        self._common = common_slots(buffer.slots for buffer in buffers)
        self._overlapping = self._channels(buffers) < sum(buffer.weight for buffer in buffers)

    def _channels(self, buffers: Iterable[SourceBuffer]) -> int:
        carried = np.zeros(self._wanted.width, bool)
        for buffer in buffers:
            carried[buffer.selection.places] = True
        return int(np.count_nonzero(carried))

    def _are_majority(self, buffers: Iterable[SourceBuffer]) -> bool:
        voters = (
            buffer for buffer in self.buffers.values() if not (buffer.finished and buffer.lost and not buffer.times)
        )
        return 2 * self._channels(buffers) > self._channels(voters)

    # How far the window may move

    def _horizon(self) -> float:
        buffers = list(self.buffers.values())
        if self._stopwatch.host is None:
            return min(buffer.covered_us for buffer in buffers)
        starting = self._stopwatch.seconds < self._first_heard + START_SECONDS
        if (
            starting
            and not self._started
            and any(not buffer.frames or (buffer.weight and buffer.latest_us is None) for buffer in buffers)
        ):
            return -math.inf
        awaited = [buffer for buffer in buffers if self._is_awaited(buffer)]
        complete = min((buffer.covered_us for buffer in awaited), default=math.inf)
        near = [buffer for buffer in awaited if not self._is_ahead(buffer)]
        arrival = self._stopwatch.seconds - self._wait
        overdue = max((buffer.newest_before(arrival) for buffer in near if buffer.times), default=-math.inf)
        if overdue <= complete:
            return complete
        backlogs = min((buffer.covered_us for buffer in near if buffer.pace.catching_up), default=math.inf)
        return max(complete, min(overdue, backlogs, self._reached_by_most(near)))

    def _is_awaited(self, buffer: SourceBuffer) -> bool:
        in_touch = buffer.latest_us is not None and buffer.covered_us >= self.edge_us - self._reach_us
        return in_touch and buffer.pace.silence <= self._timeout(buffer)

    def _is_ahead(self, buffer: SourceBuffer) -> bool:
        return self._started and bool(buffer.times) and buffer.times[0] - self.edge_us > self._reach_us

    def _timeout(self, buffer: SourceBuffer) -> float:
        return max(self._lost, 5 * buffer.slots.period_us / SECOND)

    def _reached_by_most(self, buffers: list[SourceBuffer]) -> float:
        """Keeps a clock that runs a little ahead from making all other sources late."""
        sending = sorted(
            (buffer.latest_us + buffer.slots.period_us - 2, buffer.weight)
            for buffer in buffers
            if buffer.latest_us is not None
            and (buffer.times or buffer.pace.silence < self._wait + buffer.slots.period_us / SECOND)
        )
        behind, total = 0, sum(weight for _, weight in sending)
        for reached_us, weight in sending:
            behind += weight
            if 2 * behind >= total:
                return reached_us
        return math.inf

    def _next_run(self) -> list[int]:
        """The times that are ready, up to the next jump."""
        while holding := [buffer for buffer in self.buffers.values() if buffer.times]:
            horizon = self._horizon()
            times = sorted({time_us for buffer in holding for time_us in buffer.times_until(horizon)})
            if not times:
                break
            if self.edge_us == -math.inf and self._skip_stragglers(holding):
                continue
            if self._may_move_to(times[0], holding):
                jumps = (place for place, (one, other) in enumerate(pairwise(times), 1) if other - one > self._reach_us)
                return times[: next(jumps, None)]
            strays = [buffer for buffer in holding if buffer.times[0] == times[0] and buffer.established]
            if not strays:
                break
            self._discard_oldest(strays)
        return []

    def _skip_stragglers(self, holding: list[SourceBuffer]) -> bool:
        """Starts the window where most channels start, if a few are far behind them."""
        far_us = DAY_US if self._stopwatch.host is None else self._reach_us
        first_us = min(buffer.times[0] for buffer in holding)
        later = [buffer for buffer in holding if buffer.times[0] - first_us > far_us]
        start_us = min((buffer.times[0] for buffer in later), default=0)
        if not self._are_majority(later) or self._is_future(start_us):
            return False
        self._start_at(start_us, holding)
        return True

    def _start_at(self, start_us: int, buffers: list[SourceBuffer]) -> None:
        for buffer in buffers:
            buffer.discard(buffer.times_until(start_us - 1))
        self.edge_us = start_us - 1

    def _is_future(self, time_us: int) -> bool:
        """A jump to so far past the host's clock is never followed."""
        return self._stopwatch.host is not None and time_us > self._stopwatch.host * SECOND + DAY_US

    def _may_move_to(self, time_us: int, holding: list[SourceBuffer]) -> bool:
        host, future = self._stopwatch.host, self._is_future(time_us)
        if not self._started:
            return not future or 2 * self._channels(holding) > self._wanted.width
        if self._follows_on(time_us):
            return True
        there = [buffer for buffer in holding if buffer.established or buffer.times[0] - time_us <= self._reach_us]
        if not any(buffer.established for buffer in there):
            return False
        return (not future and self._are_majority(there)) or (host is not None and self._are_all_in_use(there))

    def _follows_on(self, time_us: int) -> bool:
        # Twice the outage, so that a source which is rightly ahead is followed in the end.
        outage_us = 0 if self._stopwatch.host is None else 2 * (self._stopwatch.host - self._moved_at) * SECOND
        return time_us - self.edge_us <= self._reach_us + max(outage_us, 0)

    def _discard_oldest(self, buffers: list[SourceBuffer]) -> None:
        for buffer in buffers:
            buffer.discard(buffer.times_until(buffer.times[0] + self._reach_us))

    def _watch_live_sources(self) -> None:
        ahead = []
        for buffer in self.buffers.values():
            if buffer.full:
                buffer.pace.note_paused()
            elif self._is_wasted(buffer) or (self._started and not buffer.times and self._is_overdue(buffer)):
                self._lose(buffer, self._present_us(buffer))
            if buffer.established and self._is_ahead(buffer):
                ahead.append(buffer)
        if ahead:
            self._judge_strays(ahead)

    def _is_overdue(self, buffer: SourceBuffer) -> bool:
        return buffer.pace.silence > self._timeout(buffer) and not (buffer.earlier and self._may_be_followed(buffer))

    def _is_wasted(self, buffer: SourceBuffer) -> bool:
        """Whether it has been sending for some time with none of it of use."""
        if buffer.wasted_since is None or buffer.pace.byte_silence > self._timeout(buffer):
            return False
        if buffer.pace.catching_up and buffer.last_drop in ("behind_window", "late"):  # a backlog that the window has
            return False
        may_be_followed = self._may_be_followed(buffer) if buffer.earlier or buffer.last_used_us is None else False
        return self._stopwatch.seconds - buffer.wasted_since > self._timeout(buffer) and not may_be_followed

    def _may_be_followed(self, buffer: SourceBuffer) -> bool:
        """A source that is new, or has gone to another time, is given as long as the window takes to decide."""
        since = -math.inf if buffer.wasted_since is None else buffer.wasted_since
        return self._stopwatch.seconds - since <= AGREED_SECONDS + self._timeout(buffer)

    def _present_us(self, buffer: SourceBuffer) -> int:
        """The window's time or, before there is a window, the nearest thing to it."""
        if self.edge_us > -math.inf:
            return int(self.edge_us)
        return buffer.latest_us or round((self._stopwatch.host or 0) * SECOND)

    def _judge_strays(self, ahead: list[SourceBuffer]) -> None:
        """Sources far ahead of a window that moves no faster than real time will never be reached."""
        near = [buffer for buffer in self.buffers.values() if self._is_awaited(buffer) and not self._is_ahead(buffer)]
        if not near or any(buffer.pace.catching_up for buffer in near):
            return
        newcomers = [buffer for buffer in ahead if buffer.last_used_us is None]
        start_us = min((buffer.times[0] for buffer in newcomers), default=0)
        if newcomers and self._are_majority(newcomers) and self._may_move_to(start_us, newcomers):
            self._start_at(start_us, near)  # the window began on a wild clock
            return
        self._discard_oldest(ahead)
        for buffer in newcomers:
            self._lose(buffer, int(self.edge_us))

    # Jumps in time

    def _jump_ahead(self, time_us: int) -> int | None:
        """`time_us`, if it is a jump. In a file or a backlog, a step forward cannot be told from a gap."""
        if self._stopwatch.host is None or not self._started or self._follows_on(time_us):
            return None
        arrival = self._stopwatch.seconds - AGREED_SECONDS / 2
        return time_us if any(buffer.newest_before(arrival) >= time_us for buffer in self.buffers.values()) else None

    def _jump_back(self) -> int | None:
        """Where the sources' earlier runs begin, if the window should go there."""
        runs = {
            buffer: buffer.earlier for buffer in self.buffers.values() if buffer.earlier and self.edge_us > -math.inf
        }
        for run in (run for buffer, run in runs.items() if self._is_settled(buffer, run)):
            there = [buffer for buffer, other in runs.items() if other.overlaps(run)]
            if self._are_all_read(there) if self._stopwatch.host is None else self._are_all_in_use(there):
                return min(runs[buffer].start_us for buffer in there)
        return None

    def _is_settled(self, buffer: SourceBuffer, run: EarlierRun) -> bool:
        """A file that comes back to the window's edge soon enough has only repeated itself."""
        if self._stopwatch.host is None:
            return run.is_long and (run.is_full or buffer.finished)
        return run.has_lasted(self._stopwatch.seconds, buffer.pace.catching_up)

    def _are_all_read(self, buffers: list[SourceBuffer]) -> bool:
        """Whether no other file has more to give."""
        return not any(
            buffer.times or (buffer not in buffers and buffer.covered_us < math.inf) for buffer in self.buffers.values()
        )

    def _are_all_in_use(self, buffers: list[SourceBuffer]) -> bool:
        """Whether no other live source feeds the window, and these are not a few that had strayed from it before."""
        others = [
            buffer for buffer in self.buffers.values() if buffer not in buffers and buffer.weight and not buffer.lost
        ]
        if any(self._is_awaited(buffer) for buffer in others):
            return False
        in_use = any((buffer.last_used_us or 0) >= self.edge_us - self._reach_us for buffer in buffers)
        sending = [buffer for buffer in others if buffer.pace.silence <= self._timeout(buffer)]
        outweigh = self._channels(buffers) > self._channels(sending)
        return self._are_majority(buffers) or (outweigh and (in_use or not self._started))

    def _jump(self, start_us: int) -> None:
        period_us = min(buffer.slots.period_us for buffer in self.buffers.values() if buffer.weight)
        from_us = int(self.edge_us)
        step_us = start_us - period_us - from_us
        self.edge_us, self.shift_us = from_us + step_us, self.shift_us - step_us
        self._moved_at = self._stopwatch.host or 0.0
        self._news.append(Jump(from_us, start_us, self.shift_us))
        for buffer in self.buffers.values():
            buffer.follow(step_us, self.edge_us)

    def _forget_earlier_runs(self) -> None:
        """Those that the window has gone on without."""
        ended = all(buffer.finished for buffer in self.buffers.values())
        for buffer in self.buffers.values():
            if buffer.earlier and (ended or self.edge_us > buffer.earlier.left_us + self._reach_us):
                buffer.forget_earlier()

    # The frames themselves

    def _assemble(self, times: list[int]) -> tuple[list[int], Rows]:
        kept = [time_us for time_us in times if not self._common or self._common.nearest(time_us) == time_us]
        rows = self._wanted.blank(len(kept))
        row_at = dict(zip(kept, rows))
        for time_us in times:
            for buffer in self.buffers.values():
                self._fill(row_at.get(time_us), buffer, time_us)
        self._started, self.edge_us, self._moved_at = True, times[-1], self._stopwatch.host or 0.0
        return kept, rows

    def _fill(self, row: Rows | None, buffer: SourceBuffer, time_us: int) -> None:
        since_us = buffer.last_usable_us or buffer.first_used_us
        if since_us is not None and time_us - since_us > self._timeout(buffer) * SECOND:
            self._lose(buffer, time_us)
        if not (frame := buffer.take(time_us)):
            return
        if buffer.lost and frame.usable:
            buffer.lost = False
            self._news.append(Outage(buffer.name, False, time_us, time_us, self.shift_us))
        if row is None:
            return
        if self._overlapping:  # of sources that carry the same channel, the first with a valid sample wins
            present = row[frame.places]
            row[frame.places] = np.where(np.isnan(present), frame.values, present)
        else:
            row[frame.places] = frame.values

    def _lose(self, buffer: SourceBuffer, detected_us: int) -> None:
        if buffer.lost:
            return
        buffer.lost = True
        if buffer.finished and not buffer.times and self._is_succeeded(buffer):
            return
        last_us = buffer.last_usable_us
        onset_us = detected_us if last_us is None else buffer.slots.nearest(last_us + buffer.slots.period_us)
        self._news.append(Outage(buffer.name, True, onset_us, max(onset_us, detected_us), self.shift_us))

    def _is_succeeded(self, ended: SourceBuffer) -> bool:
        """Whether other files go on with the channels of one that has ended."""
        others = [buffer for buffer in self.buffers.values() if not buffer.lost]
        return self._channels([*others, ended]) == self._channels(others)
