"""An area's estimation and its place in the window. No I/O."""

import logging
import time
from itertools import groupby

from service.documents.alerts import Alert
from service.documents.base import parse_time_us
from service.pipeline import AreaEstimation, AreaResult
from service.pipeline.batch import joined
from service.roles.worker.recorder import HistoryRecorder
from service.roles.worker.scheduling import OverloadDetector
from service.site import Site
from service.store.areas import AreaStore, Checkpoint, PendingAlerts, Published, Run, position_of
from service.store.areas.window import cursor_after
from service.store.connection import START

log = logging.getLogger("gridjac.worker")


class Progress:
    """An area's estimation, and its place in the window.

    Goes on from a checkpoint or, with none that fits, from the start of the window.

    Either way it may go through frames that were seen before: their alerts are not raised again, and the result
    being served, from the position `served_us`, is not replaced by an older one.
    """

    def __init__(
        self,
        site: Site,
        stored: AreaStore,
        checkpoint: Checkpoint | None,
        raised: PendingAlerts,
        served_us: int,
        recorder: HistoryRecorder | None = None,
    ) -> None:
        self.recorder = recorder or HistoryRecorder(stored.area, site, areas=1)
        self._site, self._stored = site, stored
        self._earlier, self._served_us = raised, served_us
        self._about = {"area": stored.area.name}
        self._estimation = AreaEstimation(site, stored.area)
        self._overload = OverloadDetector()
        self._result: AreaResult | None = None
        self._taken_to = self.cursor = START  # they differ past a damaged run, and after `adopt`
        self._alerts: list[Alert] = []  # not yet in the alert log
        self._time_us = self.shift_us = self._count = self._frames_shed = 0
        if checkpoint and checkpoint.fingerprint == stored.fingerprint:
            self._restore(checkpoint)
        self._changed = self._taken_to != START  # the site file may now ask for other methods
        self._saved = self._count, self.position_us

    @property
    def position_us(self) -> int:
        return self._time_us + self.shift_us

    @property
    def has_news(self) -> bool:
        return self._changed and self.position_us >= self._served_us

    @property
    def raised(self) -> PendingAlerts | None:
        """The alerts that wait to be saved. All earlier ones count as raised once they are."""
        position_us = max(self.position_us, self._earlier.position_us)
        return PendingAlerts(position_us, self._alerts, self.shift_us) if self._alerts else None

    @property
    def unsaved(self) -> float:
        """The share of the window that has been taken since the last checkpoint."""
        count, position_us = self._saved
        return self._stored.window.share_of(self._count - count, self.position_us - position_us)

    def adopt(self, formers: list[Checkpoint]) -> None:
        """Keeps what still applies of an earlier site file's checkpoints, and goes on from where the first ends."""
        try:
            for former in reversed(formers):  # the last to be adopted decides which branches are open
                self._estimation.monitor.adopt(former.state)
        except Exception:
            self._start_afresh()
        else:
            self.cursor = cursor_after(position_of(formers[0].cursor))
            log.info("the site file has changed here; keeping what was learned", extra=self._about)

    def take(self, runs: list[Run]) -> None:
        for _, between_jumps in groupby((run for run in runs if len(run.frames)), lambda run: run.shift_us):
            self._take(list(between_jumps))
        self.cursor = runs[-1].cursor

    def _take(self, runs: list[Run]) -> None:
        frames, last = joined([run.frames for run in runs]), runs[-1]
        time_us, self.shift_us = int(frames.time_us[-1]), last.shift_us
        if self._taken_to == START:
            self._saved = last.count - len(frames), int(frames.time_us[0]) + self.shift_us - 1
        elif (missed := last.count - self._count - len(frames)) > 0:
            self._frames_shed += missed
        refit = not self._overload.must_shed(time.time(), last.arrived_at, time_us + self.shift_us)
        try:
            for run in self.recorder.cut(frames):
                self._result = None
                events = self._estimation.monitor.update(run, refit=refit)
                alerts = self._estimation.alerts_of(events)
                self._alerts += [alert.shifted(self.shift_us) for alert in alerts if not self._was_raised(alert)]
                self.recorder.note(run, self.shift_us, events, self._newest_result)
        except Exception:
            self._start_afresh()
        self._taken_to, self._count, self._time_us, self._changed = last.cursor, last.count, time_us, True

    def report(self, result: bool, checkpoint: bool) -> tuple[Published | None, Checkpoint | None]:
        return self._published() if result else None, self._checkpoint() if checkpoint else None

    def mark_saved(self, result: bool, checkpoint: bool) -> None:
        self._alerts = []
        if result:
            self._changed = False
        if checkpoint:
            self._saved = self._count, self.position_us

    def _was_raised(self, alert: Alert) -> bool:
        """If refits were shed the first time, the same event may now be decided a few frames later."""
        if parse_time_us(alert.detected_at) + self.shift_us <= self._earlier.position_us:
            return True
        return self.shift_us == self._earlier.shift_us and any(
            (alert.kind, alert.branch, alert.buses) == (earlier.kind, earlier.branch, earlier.buses)
            and alert.time <= earlier.detected_at
            for earlier in self._earlier.alerts
        )

    def _newest_result(self) -> AreaResult:
        """Made once for both the history and the API."""
        self._result = self._result or self._estimation.result()
        return self._result

    def _published(self) -> Published | None:
        try:
            return Published(self._newest_result(), self._time_us, self._frames_shed)
        except Exception:
            self._start_afresh()
            return None

    def _checkpoint(self) -> Checkpoint:
        place = self._taken_to, self._time_us, self._count, self._frames_shed
        return Checkpoint(self._stored.fingerprint, *place, self._estimation.monitor.state(), self._stored.meanings)

    def _restore(self, checkpoint: Checkpoint) -> None:
        try:
            self._estimation.monitor.restore(checkpoint.state)
        except (KeyError, ValueError, TypeError, IndexError):
            log.warning("the checkpoint does not fit the estimators; learning again from the window", extra=self._about)
            self._estimation = AreaEstimation(self._site, self._stored.area)
            return
        self._taken_to = self.cursor = checkpoint.cursor
        self._time_us, self._count = checkpoint.time_us, checkpoint.count
        self.shift_us, self._frames_shed = position_of(checkpoint.cursor) - checkpoint.time_us, checkpoint.frames_shed
        self.recorder.go_on_from(self._time_us, self.shift_us)

    def _start_afresh(self) -> None:
        """Frames that break an estimator must not stop the service, nor stop it again at each restart."""
        log.exception("the estimators failed; starting them afresh", extra=self._about)
        self._estimation, self._result = AreaEstimation(self._site, self._stored.area), None
