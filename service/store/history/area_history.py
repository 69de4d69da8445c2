"""One area's history: its estimates, its branches' values, and the switchings and gaps between them."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

from estimators.grid.switching import switched
from estimators.monitor import Area
from estimators.results import Event, EventKind
from service.pipeline import AreaResult
from service.store.connection import Connection
from service.store.history.records import BranchValues, pack_branches, pack_estimate, unpack_branch, unpack_estimate
from service.store.history.series import THINNED, WHOLE, Series, series_keys
from service.store.history.timeline import Epoch, visible
from service.store.packing import pack

# Each series' tiers, and its share of the area's bytes.
_SERIES = {"estimates": (THINNED, 0.72), "branches": (THINNED, 0.24), "changes": (WHOLE, 0.04)}
MOST_CHANGES_AHEAD = 200  # read after an estimate, to find those that had begun by the time asked for
MOST_GAPS = 1000


class Gap(NamedTuple):
    """The frames on either side of a span with none."""

    since_us: int
    until_us: int


@dataclass(frozen=True)
class HistoryEntry:
    """What a worker adds to the history at one frame. A record that it lacks is empty."""

    time_us: int
    shift_us: int
    estimate: bytes
    branches: bytes
    changes: bytes
    pinned: bool  # it is the first to know of a change in the grid

    @classmethod
    def of(
        cls, area: Area, result: AreaResult, time_us: int, shift_us: int, events: list[Event], gaps: list[Gap]
    ) -> "HistoryEntry":
        changes = {"events": [_event_fields(event) for event in events], "gaps": gaps}
        return cls(
            time_us,
            shift_us,
            pack_estimate(area, result, time_us) if result.jacobians else b"",
            pack_branches(area, result.learned) if result.learned else b"",
            pack(changes) if events or gaps else b"",
            pinned=bool(events),
        )


@dataclass(frozen=True)
class AreaPast:
    """An area's result as it stood at a past time."""

    result: AreaResult
    silent_us: int  # since the last frame, if the time lies in a gap or past the end; otherwise 0


def history_keys(tag: str) -> list[str]:
    return [key for name, (tiers, _) in _SERIES.items() for key in series_keys(tag, name, tiers)]


class AreaHistory:
    """One area's history in Redis."""

    def __init__(self, connection: Connection, area: Area, tag: str, days: float, most_bytes: float) -> None:
        self.area = area
        self.series = [
            Series(connection, tag, name, tiers, days, share * most_bytes) for name, (tiers, share) in _SERIES.items()
        ]
        self.estimates, self._branches, self._changes = self.series

    async def add(self, moments: list[HistoryEntry]) -> None:
        """Adding them again changes nothing. The estimate goes last, so that a reader who finds it finds the rest."""
        for moment in moments:
            parts = (
                (self._changes, moment.changes),
                (self._branches, moment.branches),
                (self.estimates, moment.estimate),
            )
            for series, value in parts:
                if value:
                    await series.append(moment.time_us, moment.shift_us, value, moment.pinned)

    async def newest(self) -> Epoch | None:
        return next(iter(await self.estimates.epochs()), None)

    async def at(self, time_us: int) -> AreaPast | None:
        """The last estimate at or before a time, corrected for the changes that had begun and were not yet decided."""
        if not (found := await self.estimates.at(time_us)):
            return None
        record, epoch = found
        if not (result := unpack_estimate(self.area, record.value)):
            return None
        silent_us = max(time_us - epoch.last_us, 0)
        for change in await self._changes.following(record.time_us, epoch.shift_us, MOST_CHANGES_AHEAD):
            if change.time_us > epoch.last_us:
                break
            for fields in change.value.fields["events"]:
                if fields["time_us"] <= time_us:
                    result = self._after(result, _event(fields))
            for since_us, until_us in change.value.fields["gaps"]:
                if since_us < time_us < until_us:
                    silent_us = time_us - since_us
        return AreaPast(result, silent_us)

    async def branch(self, branch: str, since_us: int, until_us: int, most: int) -> tuple[list[BranchValues], bool]:
        """Oldest first, and whether older ones were left out."""
        records, truncated = await self._branches.between(since_us, until_us, most)
        points = (unpack_branch(branch, record.time_us, record.value) for record in records)
        return [point for point in points if point], truncated

    async def gaps(self, since_us: int, until_us: int) -> list[Gap]:
        """The newest of those that end in a span of time, with those that jumps in time have left; oldest first."""
        epochs = visible(await self.estimates.epochs())
        gaps = [Gap(one.last_us, other.first_us) for one, other in pairwise(epochs) if other.first_us > one.last_us + 1]
        records, _ = await self._changes.between(since_us, until_us, MOST_GAPS)
        gaps += [Gap(*gap) for record in records for gap in record.value.fields["gaps"]]
        return sorted(gap for gap in gaps if since_us < gap.until_us <= until_us)[-MOST_GAPS:]

    def _after(self, result: AreaResult, event: Event) -> AreaResult:
        if not result.learned:
            return result
        jacobians, learned = switched(result.jacobians, result.learned, self.area.grid.ties, event)
        return replace(result, jacobians=jacobians, learned=learned)


def _event_fields(event: Event) -> dict[str, object]:
    times = {"time_us": int(event.time_us), "detected_us": int(event.detected_us)}
    return times | {name: getattr(event, name) for name in ("kind", "buses", "branch", "open_ends")}


def _event(fields: dict[str, Any]) -> Event:
    return Event(
        EventKind(fields["kind"]),
        fields["time_us"],
        fields["detected_us"],
        tuple(fields["buses"]),
        message="",
        branch=fields["branch"],
        open_ends=tuple(fields["open_ends"]),
    )
