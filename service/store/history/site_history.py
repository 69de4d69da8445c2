"""The whole grid's history, joined from the areas'."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from estimators.grid.topology import Topology
from estimators.monitor import Area
from service.pipeline import Estimates
from service.site.service_keys import History as HistoryKeys
from service.store.areas import Columns
from service.store.connection import Connection
from service.store.history.area_history import AreaHistory
from service.store.history.series import THINNED, Series
from service.store.history.timeline import visible
from service.store.history.traces import TraceLog

AREAS_SHARE, TRACES_SHARE, MARGINS_SHARE = 0.77, 0.2, 0.03  # of the bytes


@dataclass(frozen=True)
class Past:
    """The whole grid's estimates as they stood at a past time."""

    estimates: Estimates
    silent_us: int  # the longest that an area had then been without frames, if any was in a gap; otherwise 0


class History:
    """The whole grid's history."""

    def __init__(
        self, connection: Connection, topology: Topology, areas: Mapping[str, Area], columns: Columns, keys: HistoryKeys
    ) -> None:
        """`areas` go by their tags."""
        self._topology, days, size = topology, keys.days, keys.megabytes * 1e6
        self.areas = [
            AreaHistory(connection, area, tag, days, AREAS_SHARE * size / len(areas)) for tag, area in areas.items()
        ]
        self.traces = TraceLog(connection, columns, days, TRACES_SHARE * size)
        self.margins = Series(connection, "site", "margins", THINNED, days, MARGINS_SHARE * size)
        self._parts: list[Series | TraceLog] = [self.traces, self.margins]
        self._parts += [series for area in self.areas for series in area.series]

    async def at(self, time_us: int) -> Past | None:
        """None if no area has an estimate from then or before. An area that has none is as if it were yet to start."""
        pasts = await asyncio.gather(*(history.at(time_us) for history in self.areas))
        if not any(pasts):
            return None
        results = [past.result if past else None for past in pasts]
        estimates = Estimates(self._topology, [history.area for history in self.areas], results)
        return Past(estimates, max(past.silent_us for past in pasts if past))

    async def span(self) -> tuple[int, int] | None:
        """From when every area that has a history has an estimate, to the latest estimate of any."""
        areas = await asyncio.gather(*(history.estimates.epochs() for history in self.areas))
        if kept := [visible(epochs) for epochs in areas if epochs]:
            return max(epochs[0].first_us for epochs in kept), max(epochs[-1].last_us for epochs in kept)
        return None

    async def next_after(self, position: int) -> tuple[int, int] | None:
        """The time and the shift of the next stored estimate after a position, once every area has come that far."""
        areas = await asyncio.gather(*(history.estimates.epochs() for history in self.areas))
        begun = [(history, epochs) for history, epochs in zip(self.areas, areas) if epochs]
        if not begun or (found := await begun[0][0].estimates.position_after(position)) is None:
            return None
        if found > min(epochs[0].last_us + epochs[0].shift_us for _, epochs in begun):
            return None
        shifts = (epoch.shift_us for epoch in begun[0][1] if epoch.first_us + epoch.shift_us <= found)
        return next(((found - shift_us, shift_us) for shift_us in shifts), None)

    def owner_of(self, branch: str) -> AreaHistory:
        """The area that answers for a branch. A grid whose branches are discovered has only one."""
        for history in self.areas:
            branches = history.area.grid.topology.branch_ids
            if branch in branches and history.area.owns_branch[branches.index(branch)]:
                return history
        return self.areas[0]

    async def bytes_held(self) -> int:
        return sum([await part.bytes_held() for part in self._parts])

    async def shorten(self, share: float) -> bool:
        """Drops this share, oldest first. Says whether there was any to drop."""
        # One at a time, since each further connection would take memory from a server that has none left.
        return any([await part.shorten(share) for part in self._parts])
