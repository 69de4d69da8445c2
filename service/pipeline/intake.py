"""The front of the pipeline, shared by `serve` and `replay`."""

from collections.abc import Iterable
from statistics import median_high

import numpy as np

from estimators.metering import FLAGGED, Frames
from pmu_adapters.alignment import Aligned, Aligner, Jump, Outage
from pmu_adapters.batch import Batch, Layout
from pmu_adapters.tally import Tally
from service.documents.alerts import Alert, AlertKind
from service.documents.sources import SourceHealth
from service.errors import UsageError
from service.pipeline.health import SourceWatch
from service.site import ChannelMap, Site

POSTED = "posted"  # the source that `POST /v1/frames` feeds


class Intake:
    """The front of the pipeline.

    Sources' batches in; aligned frames in per unit, and alerts about the sources, out. No I/O.

    `now` is the host's clock in Unix seconds, and is left out for files. After a restart, `after_us` is the newest
    frame already in the window, `shift_us` is that window's, and `lost` names the sources that were last reported lost.
    """

    def __init__(
        self,
        site: Site,
        sources: Iterable[str],
        after_us: int | None = None,
        lost: Iterable[str] = (),
        shift_us: int = 0,
    ) -> None:
        self._channels = ChannelMap(site)
        ingest = site.ingest
        self._aligner = Aligner(
            self._channels.layout, sources, ingest.wait_seconds, ingest.lost_seconds, after_us, shift_us
        )
        self.buffers = self._aligner.buffers
        self._watches = {name: SourceWatch(buffer, self._channels) for name, buffer in self.buffers.items()}
        for name in self.buffers.keys() & set(lost):
            self.buffers[name].lost = True
        self._checked: list[Layout] = []
        self._problem: str | None = None
        self._nothing = Frames(
            np.empty(0, np.int64), np.empty((0, len(site.meters)), complex), np.empty((0, len(site.breakers)))
        )

    @property
    def shift_us(self) -> int:
        """Added to the times that were last drained, it gives positions, which rise through every jump in time."""
        return self._aligner.shift_us

    def open(self, source: str) -> None:
        """A source that was not known at the start."""
        self._watches[source] = SourceWatch(self._aligner.open(source), self._channels)

    def add(self, source: str, batch: Batch, now: float | None = None) -> None:
        self._aligner.add(source, self._channels.without_double_conversion(batch), now)

    def note_faults(self, source: str, tally: Tally, now: float) -> None:
        """Takes note of what a live source's decoder has refused since the last call."""
        if self._watches[source].has_new_faults(tally):
            self._aligner.refuse(source, now)

    def has_room(self, source: str) -> bool:
        """While it is False, a source that can wait should not be read."""
        return not self.buffers[source].full

    def finish(self, source: str) -> None:
        self._aligner.finish(source)

    def drain(self, now: float | None = None) -> tuple[Frames, list[Alert]]:
        """What is ready, up to the next jump in time. Live, call it every 50 ms: it also times out silent sources."""
        batch, news = self._aligner.release(now)
        alerts = [
            self._alert(one).shifted(one.shift_us)
            for one in news
            if isinstance(one, Jump) or one.source != POSTED or self.buffers[POSTED].frames
        ]
        return self._scaled(batch) if batch else self._nothing, alerts

    def health(self, source: str, tally: Tally | None = None, connection: str | None = None) -> SourceHealth:
        offsets = [buffer.pace.clock_offset for buffer in self.buffers.values() if not buffer.lost]
        known = [offset for offset in offsets if offset is not None]
        typical_offset = median_high(known) if known else None
        return self._watches[source].health(self._aligner, typical_offset, tally or Tally(), connection)

    def problem(self) -> str | None:
        """Names a channel that the site needs and no source has, once every source has shown its channels."""
        layouts = [buffer.layout for buffer in self.buffers.values() if buffer.layout]
        if not layouts or any(
            not buffer.layout and not buffer.finished for buffer in self.buffers.values() if buffer.name != POSTED
        ):
            return None
        if layouts != self._checked:  # finding the nearest name among thousands is slow
            self._checked, self._problem = layouts, None
            try:
                self._channels.check(layouts)
            except UsageError as error:
                self._problem = str(error)
        return self._problem

    def _scaled(self, batch: Aligned) -> Frames:
        """In per unit. A meter may be made of several channels: it is flagged if only flags leave it missing."""
        frames = self._channels.frames(batch)
        missing = np.isnan(frames.phasors)
        frames.phasors[missing] = np.nan
        if batch.if_unflagged:
            frames.phasors[missing & ~np.isnan(self._channels.frames(batch.if_unflagged).phasors)] = FLAGGED
        return frames

    def _alert(self, news: Outage | Jump) -> Alert:
        return Alert.about_time(news.from_us, news.to_us) if isinstance(news, Jump) else self._about_source(news)

    def _about_source(self, outage: Outage) -> Alert:
        buffer, watch = self.buffers[outage.source], self._watches[outage.source]
        if not outage.lost:
            kind, what = AlertKind.SOURCE_RESTORED, "is back"
        elif watch.is_dropping or watch.is_unusable:
            kind, what = AlertKind.SOURCE_LOST, f"is of no use: {watch.why_unused}"
        elif not buffer.frames:
            kind, what = AlertKind.SOURCE_LOST, "has sent no frame"
        else:
            kind, what = AlertKind.SOURCE_LOST, "has stopped"
            watch.note_stop()
        return Alert.about_source(
            kind, buffer.name, outage.time_us, outage.detected_us, watch.buses, f"Source {buffer.name} {what}."
        )
