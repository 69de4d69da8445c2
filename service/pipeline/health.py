"""Turns a source's running counts into its health."""

from collections import deque
from typing import NamedTuple

from pmu_adapters.alignment import Aligner, Lane
from pmu_adapters.batch import Layout
from pmu_adapters.tally import Tally
from service.documents.base import iso_time
from service.documents.sources import SourceHealth, SourceState
from service.site import ChannelMap

RECENT_US = 60_000_000
SENDING_SECONDS = 1.0
NOTABLE_SHARE = 0.02  # of a file's frames, dropped

DROP_CAUSES = {
    "late": "its frames come after the others have gone on; raise wait_seconds under [ingest], or check its clock",
    "behind_window": "its timestamps are well behind those of the other sources; check its clock",
    "unusable": "it marks all its values as missing or unusable",
    "wild_clock": "its timestamps are far from those of the window; check its clock",
    "out_of_order": "its frames are further out of order than wait_seconds under [ingest] allows",
    "repeated": "it repeats timestamps; check that it sends at the rate that it declares",
    "no_wanted_channel": "the site file names none of its channels; `gridjac inspect` lists them",
    "overflow": "it is too far ahead of the other sources",
}


class _Mark(NamedTuple):
    position_us: float
    used_frames: int
    valid_frames: float


class SourceWatch:
    def __init__(self, lane: Lane, channels: ChannelMap) -> None:
        self._lane, self._channels = lane, channels
        self._served: tuple[Layout | None, tuple[str, ...]] = None, ()
        self._marks: deque[_Mark] = deque(maxlen=2)
        self._frames_when_stopped: int | None = None
        self._tally, self._faults = Tally(), 0

    def has_new_faults(self, tally: Tally) -> bool:
        before, self._tally, self._faults = self._faults, tally, tally.faults
        return tally.faults > before

    def note_stop(self) -> None:
        self._frames_when_stopped = self._lane.frames

    @property
    def buses(self) -> tuple[str, ...]:
        if (layout := self._lane.layout) and layout is not self._served[0]:
            self._served = layout, self._channels.buses_served(layout)
        return self._served[1]

    @property
    def is_dropping(self) -> bool:
        """Whether a live source is sending, and none of it reaches the window."""
        lane = self._lane
        unused = lane.lost or (lane.last_used_us is None and bool(lane.last_drop) and not lane.times)
        patience = SENDING_SECONDS + lane.slots.period_us / 1e6
        if lane.last_drop == "undecodable" and lane.pace.silence > lane.pace.utter_silence:
            return unused and lane.pace.utter_silence < patience
        sending = lane.pace.clock_offset is not None and lane.pace.silence < patience
        return unused and sending and not self._is_just_back

    @property
    def is_unusable(self) -> bool:
        """Whether its latest frame in the window had nothing usable in it."""
        return self._lane.last_used_us != self._lane.last_usable_us

    @property
    def why_unused(self) -> str:
        tally, reason = self._tally, self._lane.last_drop or "wild_clock"
        if reason == "undecodable":
            return tally.last_fault or "what it sends cannot be decoded"
        if reason == "unusable" or (self.is_unusable and not self.is_dropping):
            return DROP_CAUSES["unusable"] + (f" ({tally.last_flag})" if tally.last_flag else "")
        return DROP_CAUSES[reason]

    @property
    def _is_just_back(self) -> bool:
        """The window takes a moment to believe the first frames after a gap."""
        lane, before = self._lane, self._frames_when_stopped
        return before is not None and lane.frames - before <= SENDING_SECONDS * lane.slots.rate

    @property
    def drop_cause(self) -> str | None:
        """Why none of a live source's frames, or too few of a file's, reach the window."""
        lane = self._lane
        if self.is_dropping:
            return self.why_unused
        if lane.finished and (dropped := lane.dropped.total()) > NOTABLE_SHARE * lane.frames:
            return (
                f"{dropped:,} of {lane.frames:,} frames were left out: {DROP_CAUSES[lane.dropped.most_common(1)[0][0]]}"
            )
        return None

    def health(
        self, window: Aligner, typical_offset: float | None, tally: Tally, connection: str | None
    ) -> SourceHealth:
        lane, offset = self._lane, self._lane.pace.clock_offset
        observed_rate, completeness = self._recent(window.edge_us, window.shift_us)
        state = self._state()
        if state == "lost" and connection == "streaming":  # a socket waits longer than the window before it gives up
            connection = "silent"
        return SourceHealth(
            name=lane.name,
            state=state,
            connection=connection,
            last_error=self.drop_cause or tally.last_error,
            buses=self.buses,
            rate=lane.layout.rate if lane.layout else None,
            observed_rate=observed_rate,
            frames=lane.frames,
            last_time=None if lane.latest_us is None else iso_time(lane.latest_us),
            completeness=completeness,
            lateness_seconds=None if offset is None or typical_offset is None else max(typical_offset - offset, 0),
            clock_offset_seconds=offset,
            dropped=dict(tally.dropped + lane.dropped),
            flagged=tally.flagged_by_station(),
            warnings=tuple(tally.warnings),
        )

    def _state(self) -> SourceState:
        if self._lane.finished:
            return "finished"
        if self.is_dropping:
            return "dropping"
        if not self._lane.frames:
            return "waiting"
        return "lost" if self._lane.lost else "receiving"

    def _recent(self, edge_us: float, shift_us: int) -> tuple[float | None, float | None]:
        """The rate and the completeness since the older mark."""
        lane = self._lane
        if lane.first_used_us is None or lane.last_used_us is None:
            return None, 0.0 if lane.dropped else None
        if not self._marks:
            self._marks.append(_Mark(lane.first_used_us + shift_us - lane.slots.period_us, 0, 0.0))
        since, end_us = self._marks[0], (lane.last_used_us if lane.finished else edge_us) + shift_us
        if not lane.finished and end_us - self._marks[-1].position_us >= RECENT_US:
            self._marks.append(_Mark(end_us, lane.used_frames, lane.valid_frames))
        seconds = (end_us - since.position_us) / 1e6
        completeness = (lane.valid_frames - since.valid_frames) / (seconds * float(lane.slots.rate))
        return round((lane.used_frames - since.used_frames) / seconds, 3), round(min(completeness, 1), 4)
