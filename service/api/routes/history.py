"""What the history holds, and figures over time."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Query

from service.api.context import Shared, problems
from service.api.past import PAST_PROBLEMS
from service.documents.base import IsoTime, iso_time, microseconds
from service.documents.history import BranchHistory, BranchPoint, Gap, HistoryDocument, MarginHistory, MarginPoint
from service.store.history.series import END_OF_TIME_US

POINTS, MOST_POINTS = 1000, 2000

router = APIRouter(tags=["History"], responses=PAST_PROBLEMS | problems(_503="The store is away"))


@dataclass(frozen=True)
class _Span:
    """The times and the number of points that a request asks for."""

    since_us: int
    until_us: int
    limit: int


async def _span(
    since: Annotated[IsoTime | None, Query(description="The earliest time; by default the history's start.")] = None,
    until: Annotated[IsoTime | None, Query(description="The latest time; by default the history's end.")] = None,
    limit: Annotated[
        int, Query(ge=2, le=MOST_POINTS, description="The most points. A longer span is given more sparsely.")
    ] = POINTS,
) -> _Span:
    if since and until and microseconds(since) > microseconds(until):
        raise HTTPException(422, "`since` is later than `until`")
    return _Span(microseconds(since) if since else 0, microseconds(until) if until else END_OF_TIME_US, limit)


Span = Annotated[_Span, Depends(_span)]


@router.get("/history")
async def history(context: Shared) -> HistoryDocument:
    """How far back the history reaches, and its gaps."""
    kept = context.backend.history
    async with context.recalling.turn():
        span, size = await kept.span(), await kept.bytes_held()
        gaps = await kept.areas[0].gaps(*span) if span else []  # every area is sent every frame
    since, until = map(iso_time, span) if span else (None, None)
    return HistoryDocument(since=since, until=until, gaps=[Gap.of(*gap) for gap in gaps], bytes=size)


@router.get("/branches/{id:path}/history", responses=problems(_404="No such branch"))
async def branch_history(
    context: Shared, id: Annotated[str, Path(description="The branch's id.")], span: Span
) -> BranchHistory:
    """A branch's parameters, flow and status over time."""
    if any(tie.id == id for tie in context.grid.ties):
        raise HTTPException(404, f"{id[:100]!r} is a tie, which has no trend; its alerts say when it switched")
    topology = context.grid.topology
    if not topology.branches and (learned := (await context.live.estimates()).learned):
        topology = learned.topology
    context.check_known("branch", id, topology.branch_ids)
    area = context.backend.history.owner_of(id)
    async with context.recalling.turn():
        found, truncated = await area.branch(id, span.since_us, span.until_us, span.limit)
        gaps = await area.gaps(span.since_us, span.until_us)
    points = [BranchPoint.of(point.time_us, point.values, context.site.base_mva) for point in found]
    return BranchHistory(id=id, points=points, gaps=[Gap.of(*gap) for gap in gaps], truncated=truncated)


@router.get("/stability/history")
async def stability_history(context: Shared, span: Span) -> MarginHistory:
    """The stability margin over time."""
    kept = context.backend.history
    async with context.recalling.turn():
        records, truncated = await kept.margins.between(span.since_us, span.until_us, span.limit)
        gaps = await kept.areas[0].gaps(span.since_us, span.until_us)
    points = [MarginPoint(time=iso_time(record.time_us), **record.value.fields) for record in records]
    return MarginHistory(points=points, gaps=[Gap.of(*gap) for gap in gaps], truncated=truncated)
