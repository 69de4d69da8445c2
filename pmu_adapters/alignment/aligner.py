"""Decides how far the window may move, and assembles its frames."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from pmu_adapters.alignment.columns import Aligned, Rows, Wanted
from pmu_adapters.alignment.jumps import AGREED_SECONDS, EarlierRun, Jump
from pmu_adapters.alignment.lane import Lane, Outage
from pmu_adapters.alignment.pace import Stopwatch
from pmu_adapters.alignment.slots import SECOND, Slots, common_slots
from pmu_adapters.batch import Batch, Layout

START_SECONDS = 5.0  # after the first source's first frame, for the others to connect
DAY_US = 86_400 * SECOND


class Aligner:
    """Joins sources into frames of one layout, in strictly rising time between one jump and the next.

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
        self._wanted, self._stopwatch = Wanted(wanted), Stopwatch()
        self._wait, self._lost = wait_seconds, max(lost_seconds, wait_seconds)
        self.lanes: dict[str, Lane] = {}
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

    def open(self, source: str) -> Lane:
        self.lanes[source] = Lane(source, self._wanted, round(self._wait * SECOND), self._stopwatch)
        return self.lanes[source]

    def add(self, source: str, batch: Batch, now: float | None = None) -> None:
        if not len(batch):
            return
        self._stopwatch.advance(now)
        self._first_heard = min(self._first_heard, self._stopwatch.seconds)
        lane = self.lanes[source]
        layout = lane.layout
        lane.add(batch, self.edge_us)
        if lane.layout is not layout:
            self._survey()

    def refuse(self, source: str, now: float) -> None:
        """Something came from it that could not be decoded."""
        self._stopwatch.advance(now)
        self.lanes[source].refuse()

    def finish(self, source: str) -> None:
        """Nothing more will come from it."""
        self.lanes[source].finish(self.edge_us)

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
        lanes = [lane for lane in self.lanes.values() if lane.weight]
        self._reach_us = max((lane.slots.reach_us for lane in lanes), default=0)
        self._common = common_slots(lane.slots for lane in lanes)
        self._overlapping = self._channels(lanes) < sum(lane.weight for lane in lanes)

    def _channels(self, lanes: Iterable[Lane]) -> int:
        carried = np.zeros(self._wanted.width, bool)
        for lane in lanes:
            carried[lane.selection.places] = True
        return int(np.count_nonzero(carried))

    def _are_majority(self, lanes: Iterable[Lane]) -> bool:
        voters = (lane for lane in self.lanes.values() if not (lane.finished and lane.lost and not lane.times))
        return 2 * self._channels(lanes) > self._channels(voters)

    # How far the window may move

    def _horizon(self) -> float:
        lanes = list(self.lanes.values())
        if self._stopwatch.host is None:
            return min(lane.covered_us for lane in lanes)
        starting = self._stopwatch.seconds < self._first_heard + START_SECONDS
        if (
            starting
            and not self._started
            and any(not lane.frames or (lane.weight and lane.latest_us is None) for lane in lanes)
        ):
            return -math.inf
        awaited = [lane for lane in lanes if self._is_awaited(lane)]
        complete = min((lane.covered_us for lane in awaited), default=math.inf)
        near = [lane for lane in awaited if not self._is_ahead(lane)]
        arrival = self._stopwatch.seconds - self._wait
        overdue = max((lane.newest_before(arrival) for lane in near if lane.times), default=-math.inf)
        if overdue <= complete:
            return complete
        backlogs = min((lane.covered_us for lane in near if lane.pace.catching_up), default=math.inf)
        return max(complete, min(overdue, backlogs, self._reached_by_most(near)))

    def _is_awaited(self, lane: Lane) -> bool:
        in_touch = lane.latest_us is not None and lane.covered_us >= self.edge_us - self._reach_us
        return in_touch and lane.pace.silence <= self._patience(lane)

    def _is_ahead(self, lane: Lane) -> bool:
        return self._started and bool(lane.times) and lane.times[0] - self.edge_us > self._reach_us

    def _patience(self, lane: Lane) -> float:
        return max(self._lost, 5 * lane.slots.period_us / SECOND)

    def _reached_by_most(self, lanes: list[Lane]) -> float:
        """Keeps a clock that runs a little ahead from making all other sources late."""
        sending = sorted(
            (lane.latest_us + lane.slots.period_us - 2, lane.weight)
            for lane in lanes
            if lane.latest_us is not None
            and (lane.times or lane.pace.silence < self._wait + lane.slots.period_us / SECOND)
        )
        behind, total = 0, sum(weight for _, weight in sending)
        for reached_us, weight in sending:
            behind += weight
            if 2 * behind >= total:
                return reached_us
        return math.inf

    def _next_run(self) -> list[int]:
        """The times that are ready, up to the next jump."""
        while holding := [lane for lane in self.lanes.values() if lane.times]:
            horizon = self._horizon()
            times = sorted({time_us for lane in holding for time_us in lane.times_until(horizon)})
            if not times:
                break
            if self.edge_us == -math.inf and self._skip_stragglers(holding):
                continue
            if self._may_move_to(times[0], holding):
                jumps = (place for place, (one, other) in enumerate(pairwise(times), 1) if other - one > self._reach_us)
                return times[: next(jumps, None)]
            strays = [lane for lane in holding if lane.times[0] == times[0] and lane.established]
            if not strays:
                break
            self._discard_oldest(strays)
        return []

    def _skip_stragglers(self, holding: list[Lane]) -> bool:
        """Starts the window where most channels start, if a few are far behind them."""
        far_us = DAY_US if self._stopwatch.host is None else self._reach_us
        first_us = min(lane.times[0] for lane in holding)
        later = [lane for lane in holding if lane.times[0] - first_us > far_us]
        start_us = min((lane.times[0] for lane in later), default=0)
        if not self._are_majority(later) or self._is_future(start_us):
            return False
        self._start_at(start_us, holding)
        return True

    def _start_at(self, start_us: int, lanes: list[Lane]) -> None:
        for lane in lanes:
            lane.discard(lane.times_until(start_us - 1))
        self.edge_us = start_us - 1

    def _is_future(self, time_us: int) -> bool:
        """A jump to so far past the host's clock is never followed."""
        return self._stopwatch.host is not None and time_us > self._stopwatch.host * SECOND + DAY_US

    def _may_move_to(self, time_us: int, holding: list[Lane]) -> bool:
        host, future = self._stopwatch.host, self._is_future(time_us)
        if not self._started:
            return not future or 2 * self._channels(holding) > self._wanted.width
        if self._follows_on(time_us):
            return True
        there = [lane for lane in holding if lane.established or lane.times[0] - time_us <= self._reach_us]
        if not any(lane.established for lane in there):
            return False
        return (not future and self._are_majority(there)) or (host is not None and self._are_all_in_use(there))

    def _follows_on(self, time_us: int) -> bool:
        # Twice the outage, so that a source which is rightly ahead is followed in the end.
        outage_us = 0 if self._stopwatch.host is None else 2 * (self._stopwatch.host - self._moved_at) * SECOND
        return time_us - self.edge_us <= self._reach_us + max(outage_us, 0)

    def _discard_oldest(self, lanes: list[Lane]) -> None:
        for lane in lanes:
            lane.discard(lane.times_until(lane.times[0] + self._reach_us))

    def _watch_live_sources(self) -> None:
        ahead = []
        for lane in self.lanes.values():
            if lane.full:
                lane.pace.excuse()
            elif self._is_wasted(lane) or (self._started and not lane.times and self._is_overdue(lane)):
                self._lose(lane, self._present_us(lane))
            if lane.established and self._is_ahead(lane):
                ahead.append(lane)
        if ahead:
            self._judge_strays(ahead)

    def _is_overdue(self, lane: Lane) -> bool:
        return lane.pace.silence > self._patience(lane) and not (lane.earlier and self._may_be_followed(lane))

    def _is_wasted(self, lane: Lane) -> bool:
        """Whether it has been sending for some time with none of it of use."""
        if lane.wasted_since is None or lane.pace.utter_silence > self._patience(lane):
            return False
        if lane.pace.catching_up and lane.last_drop in ("behind_window", "late"):  # a backlog that the window has
            return False
        excused = self._may_be_followed(lane) if lane.earlier or lane.last_used_us is None else False
        return self._stopwatch.seconds - lane.wasted_since > self._patience(lane) and not excused

    def _may_be_followed(self, lane: Lane) -> bool:
        """A source that is new, or has gone to another time, is given as long as the window takes to decide."""
        since = -math.inf if lane.wasted_since is None else lane.wasted_since
        return self._stopwatch.seconds - since <= AGREED_SECONDS + self._patience(lane)

    def _present_us(self, lane: Lane) -> int:
        """The window's time or, before there is a window, the nearest thing to it."""
        if self.edge_us > -math.inf:
            return int(self.edge_us)
        return lane.latest_us or round((self._stopwatch.host or 0) * SECOND)

    def _judge_strays(self, ahead: list[Lane]) -> None:
        """Sources far ahead of a window that moves no faster than real time will never be reached."""
        near = [lane for lane in self.lanes.values() if self._is_awaited(lane) and not self._is_ahead(lane)]
        if not near or any(lane.pace.catching_up for lane in near):
            return
        newcomers = [lane for lane in ahead if lane.last_used_us is None]
        start_us = min((lane.times[0] for lane in newcomers), default=0)
        if newcomers and self._are_majority(newcomers) and self._may_move_to(start_us, newcomers):
            self._start_at(start_us, near)  # the window began on a wild clock
            return
        self._discard_oldest(ahead)
        for lane in newcomers:
            self._lose(lane, int(self.edge_us))

    # Jumps in time

    def _jump_ahead(self, time_us: int) -> int | None:
        """`time_us`, if it is a jump. In a file or a backlog, a step forward cannot be told from a gap."""
        if self._stopwatch.host is None or not self._started or self._follows_on(time_us):
            return None
        arrival = self._stopwatch.seconds - AGREED_SECONDS / 2
        return time_us if any(lane.newest_before(arrival) >= time_us for lane in self.lanes.values()) else None

    def _jump_back(self) -> int | None:
        """Where the sources' earlier runs begin, if the window should go there."""
        runs = {lane: lane.earlier for lane in self.lanes.values() if lane.earlier and self.edge_us > -math.inf}
        for run in (run for lane, run in runs.items() if self._is_settled(lane, run)):
            there = [lane for lane, other in runs.items() if other.overlaps(run)]
            if self._are_all_read(there) if self._stopwatch.host is None else self._are_all_in_use(there):
                return min(runs[lane].start_us for lane in there)
        return None

    def _is_settled(self, lane: Lane, run: EarlierRun) -> bool:
        """A file that comes back to the window's edge soon enough has only repeated itself."""
        if self._stopwatch.host is None:
            return run.is_long and (run.is_full or lane.finished)
        return run.has_lasted(self._stopwatch.seconds, lane.pace.catching_up)

    def _are_all_read(self, lanes: list[Lane]) -> bool:
        """Whether no other file has more to give."""
        return not any(lane.times or (lane not in lanes and lane.covered_us < math.inf) for lane in self.lanes.values())

    def _are_all_in_use(self, lanes: list[Lane]) -> bool:
        """Whether no other live source feeds the window, and these are not a few that had strayed from it before."""
        others = [lane for lane in self.lanes.values() if lane not in lanes and lane.weight and not lane.lost]
        if any(self._is_awaited(lane) for lane in others):
            return False
        in_use = any((lane.last_used_us or 0) >= self.edge_us - self._reach_us for lane in lanes)
        sending = [lane for lane in others if lane.pace.silence <= self._patience(lane)]
        outweigh = self._channels(lanes) > self._channels(sending)
        return self._are_majority(lanes) or (outweigh and (in_use or not self._started))

    def _jump(self, start_us: int) -> None:
        period_us = min(lane.slots.period_us for lane in self.lanes.values() if lane.weight)
        from_us = int(self.edge_us)
        step_us = start_us - period_us - from_us
        self.edge_us, self.shift_us = from_us + step_us, self.shift_us - step_us
        self._moved_at = self._stopwatch.host or 0.0
        self._news.append(Jump(from_us, start_us, self.shift_us))
        for lane in self.lanes.values():
            lane.follow(step_us, self.edge_us)

    def _forget_earlier_runs(self) -> None:
        """Those that the window has gone on without."""
        ended = all(lane.finished for lane in self.lanes.values())
        for lane in self.lanes.values():
            if lane.earlier and (ended or self.edge_us > lane.earlier.left_us + self._reach_us):
                lane.forget_earlier()

    # The frames themselves

    def _assemble(self, times: list[int]) -> tuple[list[int], Rows]:
        kept = [time_us for time_us in times if not self._common or self._common.nearest(time_us) == time_us]
        rows = self._wanted.blank(len(kept))
        row_at = dict(zip(kept, rows))
        for time_us in times:
            for lane in self.lanes.values():
                self._fill(row_at.get(time_us), lane, time_us)
        self._started, self.edge_us, self._moved_at = True, times[-1], self._stopwatch.host or 0.0
        return kept, rows

    def _fill(self, row: Rows | None, lane: Lane, time_us: int) -> None:
        since_us = lane.last_usable_us or lane.first_used_us
        if since_us is not None and time_us - since_us > self._patience(lane) * SECOND:
            self._lose(lane, time_us)
        if not (frame := lane.take(time_us)):
            return
        if lane.lost and frame.usable:
            lane.lost = False
            self._news.append(Outage(lane.name, False, time_us, time_us, self.shift_us))
        if row is None:
            return
        if self._overlapping:  # of sources that carry the same channel, the first with a valid sample wins
            present = row[frame.places]
            row[frame.places] = np.where(np.isnan(present), frame.values, present)
        else:
            row[frame.places] = frame.values

    def _lose(self, lane: Lane, detected_us: int) -> None:
        if lane.lost:
            return
        lane.lost = True
        if lane.finished and not lane.times and self._is_succeeded(lane):
            return
        last_us = lane.last_usable_us
        onset_us = detected_us if last_us is None else lane.slots.nearest(last_us + lane.slots.period_us)
        self._news.append(Outage(lane.name, True, onset_us, max(onset_us, detected_us), self.shift_us))

    def _is_succeeded(self, ended: Lane) -> bool:
        """Whether other files go on with the channels of one that has ended."""
        others = [lane for lane in self.lanes.values() if not lane.lost]
        return self._channels([*others, ended]) == self._channels(others)
