"""Turns a source's running counts into its health."""

from collections import deque
from typing import NamedTuple

from pmu_adapters.alignment import Aligner, SourceBuffer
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
    """A source's counts at one position of the window, to measure later ones from."""

    position_us: float
    used_frames: int
    valid_frames: float


class SourceWatch:
    """An account of one source's health, from the counts of its buffer and its decoder."""

    def __init__(self, buffer: SourceBuffer, channels: ChannelMap) -> None:
        self._buffer, self._channels = buffer, channels
        self._served: tuple[Layout | None, tuple[str, ...]] = None, ()
        self._marks: deque[_Mark] = deque(maxlen=2)
        self._frames_when_stopped: int | None = None
        self._tally, self._faults = Tally(), 0

    def has_new_faults(self, tally: Tally) -> bool:
        before, self._tally, self._faults = self._faults, tally, tally.faults
        return tally.faults > before

    def note_stop(self) -> None:
        self._frames_when_stopped = self._buffer.frames

    @property
    def buses(self) -> tuple[str, ...]:
        if (layout := self._buffer.layout) and layout is not self._served[0]:
            self._served = layout, self._channels.buses_served(layout)
        return self._served[1]

    @property
    def is_dropping(self) -> bool:
        """Whether a live source is sending, and none of it reaches the window."""
        buffer = self._buffer
        unused = buffer.lost or (buffer.last_used_us is None and bool(buffer.last_drop) and not buffer.times)
        timeout = SENDING_SECONDS + buffer.slots.period_us / 1e6
        if buffer.last_drop == "undecodable" and buffer.pace.silence > buffer.pace.byte_silence:
            return unused and buffer.pace.byte_silence < timeout
        sending = buffer.pace.clock_offset is not None and buffer.pace.silence < timeout
        return unused and sending and not self._is_just_back

    @property
    def is_unusable(self) -> bool:
        """Whether its latest frame in the window had nothing usable in it."""
        return self._buffer.last_used_us != self._buffer.last_usable_us

    @property
    def why_unused(self) -> str:
        tally, reason = self._tally, self._buffer.last_drop or "wild_clock"
        if reason == "undecodable":
            return tally.last_fault or "what it sends cannot be decoded"
        if reason == "unusable" or (self.is_unusable and not self.is_dropping):
            return DROP_CAUSES["unusable"] + (f" ({tally.last_flag})" if tally.last_flag else "")
        return DROP_CAUSES[reason]

    @property
    def _is_just_back(self) -> bool:
        """The window takes a moment to believe the first frames after a gap."""
        buffer, before = self._buffer, self._frames_when_stopped
        return before is not None and buffer.frames - before <= SENDING_SECONDS * buffer.slots.rate

    @property
    def drop_cause(self) -> str | None:
        """Why none of a live source's frames, or too few of a file's, reach the window."""
        buffer = self._buffer
        if self.is_dropping:
            return self.why_unused
        if buffer.finished and (dropped := buffer.dropped.total()) > NOTABLE_SHARE * buffer.frames:
            cause = DROP_CAUSES[buffer.dropped.most_common(1)[0][0]]
            return f"{dropped:,} of {buffer.frames:,} frames were left out: {cause}"
        return None

    def health(
        self, window: Aligner, typical_offset: float | None, tally: Tally, connection: str | None
    ) -> SourceHealth:
        buffer, offset = self._buffer, self._buffer.pace.clock_offset
        observed_rate, completeness = self._recent(window.edge_us, window.shift_us)
        state = self._state()
        if state == "lost" and connection == "streaming":  # a socket waits longer than the window before it gives up
            connection = "silent"
        return SourceHealth(
            name=buffer.name,
            state=state,
            connection=connection,
            last_error=self.drop_cause or tally.last_error,
            buses=self.buses,
            rate=buffer.layout.rate if buffer.layout else None,
            observed_rate=observed_rate,
            frames=buffer.frames,
            last_time=None if buffer.latest_us is None else iso_time(buffer.latest_us),
            completeness=completeness,
            lateness_seconds=None if offset is None or typical_offset is None else max(typical_offset - offset, 0),
            clock_offset_seconds=offset,
            dropped=dict(tally.dropped + buffer.dropped),
            flagged=tally.flagged_by_station(),
            warnings=tuple(tally.warnings),
        )

    def _state(self) -> SourceState:
        if self._buffer.finished:
            return "finished"
        if self.is_dropping:
            return "dropping"
        if not self._buffer.frames:
            return "waiting"
        return "lost" if self._buffer.lost else "receiving"

    def _recent(self, edge_us: float, shift_us: int) -> tuple[float | None, float | None]:
        """The rate and the completeness since the older mark."""
        buffer = self._buffer
        if buffer.first_used_us is None or buffer.last_used_us is None:
            return None, 0.0 if buffer.dropped else None
        if not self._marks:
            self._marks.append(_Mark(buffer.first_used_us + shift_us - buffer.slots.period_us, 0, 0.0))
        since, end_us = self._marks[0], (buffer.last_used_us if buffer.finished else edge_us) + shift_us
        if not buffer.finished and end_us - self._marks[-1].position_us >= RECENT_US:
            self._marks.append(_Mark(end_us, buffer.used_frames, buffer.valid_frames))
        seconds = (end_us - since.position_us) / 1e6
        completeness = (buffer.valid_frames - since.valid_frames) / (seconds * float(buffer.slots.rate))
        return round((buffer.used_frames - since.used_frames) / seconds, 3), round(min(completeness, 1), 4)
