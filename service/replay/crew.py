"""The areas of a large grid, shared between this process and others."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from estimators.metering import Frames
from estimators.monitor import Area
from service.documents.alerts import Alert
from service.pipeline import AreaEstimation, AreaResult
from service.site import Site

AREAS_PER_PROCESS = 4  # fewer would not repay its start
MOST_PROCESSES = 8  # reading the files, in the first, then takes as long


class Share:
    def __init__(self, site: Site, areas: Sequence[Area], method: str) -> None:
        self._estimations = [AreaEstimation(site, area, [method]) for area in areas]

    def update(self, frames: Frames) -> list[Alert]:
        return [alert for each in self._estimations for alert in each.update(each.area.select(frames))]

    def results(self) -> list[AreaResult]:
        return [each.result() for each in self._estimations]


class Crew(ExitStack):
    """The other processes work on a run of frames while this one does its own share and reads the next."""

    def __init__(self, site: Site, areas: Sequence[Area], method: str) -> None:
        super().__init__()
        size = -(-len(areas) // max(1, min(os.cpu_count() or 1, MOST_PROCESSES, len(areas) // AREAS_PER_PROCESS)))
        own, *others = (areas[first : first + size] for first in range(0, len(areas), size))
        spawn = multiprocessing.get_context("spawn")
        self._others = [self.enter_context(ProcessPoolExecutor(1, spawn)) for _ in others]
        self._working = [process.submit(_begin, site, share, method) for process, share in zip(self._others, others)]
        self._own = Share(site, own, method)

    def update(self, frames: Frames) -> list[Alert]:
        """The others' alerts come one call late, and their last from `finish`."""
        earlier, self._working = self._working, [process.submit(_update, frames) for process in self._others]
        return self._own.update(frames) + [alert for work in earlier for alert in work.result()]

    def finish(self) -> tuple[list[Alert], list[AreaResult]]:
        """The results are in the order of the areas."""
        theirs = [process.submit(_results) for process in self._others]
        results = self._own.results() + [result for work in theirs for result in work.result()]
        return [alert for work in self._working for alert in work.result()], results


_share: Share  # in each of the other processes


def _begin(site: Site, areas: Sequence[Area], method: str) -> list[Alert]:
    global _share
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the first process, which ends the others
    threading.Thread(target=_end_with_parent, daemon=True).start()
    threadpool_limits(1)
    _share = Share(site, areas, method)
    return []


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _update(frames: Frames) -> list[Alert]:
    return _share.update(frames)


def _results() -> list[AreaResult]:
    return _share.results()
