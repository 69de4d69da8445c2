"""The areas of a large grid, shared between this process and others."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from functools import partial

from estimators.metering import Frames
from estimators.monitor import Area
from service.documents.alerts import Alert
from service.pipeline import AreaEstimation, AreaResult
from service.process import usable_cores
from service.replay.children import Child
from service.site import Site

CHANNELS_PER_PROCESS = 400  # fewer would not repay its start
RUNS_BEHIND = 4
READING_COST = 0.11  # of reading a channel, which the first process does for all, against that of estimating from it


class AreaGroup:
    """The estimators of some areas. `update` takes each area's own columns."""

    def __init__(self, site: Site, areas: Sequence[Area], method: str) -> None:
        self._estimations = [AreaEstimation(site, area, [method]) for area in areas]

    def update(self, selected: Sequence[Frames]) -> list[Alert]:
        return [alert for each, frames in zip(self._estimations, selected) for alert in each.update(frames)]

    def results(self) -> list[AreaResult]:
        return [each.result() for each in self._estimations]


def assign_areas(areas: Sequence[Area], cores: int) -> list[list[Area]]:
    """The areas of each process, this one's first. The largest goes first, each to the process with least to do."""
    channels = sum(len(area.phasor_columns) for area in areas)
    shares: list[list[Area]] = [[] for _ in range(max(1, min(cores, channels // CHANNELS_PER_PROCESS, len(areas))))]
    loads = [READING_COST * channels if len(areas) > len(shares) else 0.0] + [0.0] * (len(shares) - 1)
    for area in sorted(areas, key=lambda area: -len(area.phasor_columns)):
        lightest = loads.index(min(loads))
        shares[lightest].append(area)
        loads[lightest] += len(area.phasor_columns)
    return [shares[0], *filter(None, shares[1:])]


class EstimatorPool(ExitStack):
    """The estimators of all areas, spread over this process and its children.

    Refits come in bursts, so each process may fall a few runs behind the reading without holding up the others.
    """

    def __init__(self, site: Site, areas: Sequence[Area], method: str) -> None:
        super().__init__()
        self._areas = areas
        self._own_areas, *theirs = assign_areas(areas, usable_cores())
        with ExitStack() as started:
            self._others = [
                (started.enter_context(closing(Child(partial(AreaGroup, site, share, method)))), share)
                for share in theirs
            ]
            self._own = AreaGroup(site, self._own_areas, method)
            self.push(started.pop_all())
        self._waiting: deque[list[Frames]] = deque()  # for this process's own areas
        self._working: deque[Future[list[Alert]]] = deque()

    def update(self, frames: Frames) -> list[Alert]:
        """Alerts may come some calls late, or from `results`."""
        self._working += [
            other.call("update", [area.select(frames) for area in share]) for other, share in self._others
        ]
        self._waiting.append([area.select(frames) for area in self._own_areas])
        return self._do_own(RUNS_BEHIND if self._others else 0) + self._collect(2 * RUNS_BEHIND * len(self._others))

    def _do_own(self, left: int) -> list[Alert]:
        """Works through the runs that wait for this process, until only so many are left."""
        return [alert for _ in range(len(self._waiting) - left) for alert in self._own.update(self._waiting.popleft())]

    def _collect(self, left: int) -> list[Alert]:
        """Waits for the children's answers, until only so many are outstanding."""
        return [alert for _ in range(len(self._working) - left) for alert in self._working.popleft().result()]

    def results(self) -> tuple[list[Alert], list[AreaResult]]:
        """The alerts that are still owed, and each area's result, in the order of the areas."""
        asked = [other.call("results") for other, _ in self._others]
        alerts = self._do_own(0)
        found = dict(zip(self._own_areas, self._own.results()))
        alerts += self._collect(0)
        for (_, share), work in zip(self._others, asked):
            found.update(zip(share, work.result()))
        return alerts, [found[area] for area in self._areas]
