"""Alerts: listed, streamed and acknowledged."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Path, Query, Request, Response
from fastapi.sse import EventSourceResponse, format_sse_event

from service.api.context import Context, Shared, problems
from service.api.feed import RETRY_SECONDS
from service.api.manners import is_head
from service.documents.alerts import Alert, AlertKind
from service.documents.base import Document, IsoTime, microseconds
from service.store import AlertLog
from service.store.connection import START, StoreError

PAGE = 1000
MOST_PAGES_SEARCHED = 10
MOST_SUBSCRIBERS = 500
BEFORE_ALL = "0"  # the event id that comes before every alert's

router = APIRouter(prefix="/alerts", tags=["Alerts"], responses=problems(_503="The store is away"))
_MISSING = problems(_404="No such alert, bus or branch")


class AlertPage(Document):
    alerts: list[Alert]
    """Oldest first."""
    next: str | None
    """If there may be more, the `after` that asks for them."""


@dataclass(frozen=True)
class _Filter:
    kinds: list[AlertKind] | None
    bus: str | None
    branch: str | None
    since: datetime | None
    acknowledged: bool | None

    def admits(self, alert: Alert) -> bool:
        return (
            (not self.kinds or alert.kind in self.kinds)
            and (self.bus is None or self.bus in alert.buses)
            and (self.branch is None or self.branch in (alert.branch, *alert.candidates))
            and (self.since is None or microseconds(datetime.fromisoformat(alert.time)) >= microseconds(self.since))
            and self.acknowledged in (None, alert.acknowledged)
        )


async def _filter(
    context: Shared,
    kind: Annotated[list[AlertKind] | None, Query(description="May be repeated.")] = None,
    bus: Annotated[str | None, Query(description="A bus that is among its `buses`.")] = None,
    branch: Annotated[str | None, Query(description="A branch or a tie: named, or among the candidates.")] = None,
    since: Annotated[IsoTime | None, Query(description="The earliest onset.")] = None,
    acknowledged: Annotated[bool | None, Query(description="Only those that are, or are not.")] = None,
) -> _Filter:
    """A mistyped name is refused, or its subscriber would wait for ever and take the silence for a quiet grid."""
    topology = context.grid.topology
    if bus is not None:
        context.check_known("bus", bus, topology.bus_ids)
    if branch is not None and topology.branches:  # with none, they are yet to be discovered
        context.check_known("branch", branch, [*topology.branch_ids, *(tie.id for tie in context.grid.ties)])
    return _Filter(kind, bus, branch, since, acknowledged)


async def _seat(context: Shared) -> AsyncIterator[None]:
    if context.feed.subscribers >= MOST_SUBSCRIBERS:
        raise HTTPException(429, f"there are already {MOST_SUBSCRIBERS} subscribers", {"Retry-After": "5"})
    context.feed.subscribers += 1
    try:
        yield
    finally:
        context.feed.subscribers -= 1


Wanted = Annotated[_Filter, Depends(_filter)]


@router.get("", responses=_MISSING)
async def alerts(
    context: Shared,
    wanted: Wanted,
    after: Annotated[str | None, Query(description="The id of an alert; those after it are given.")] = None,
    limit: Annotated[int, Query(ge=1, le=PAGE, description="The most alerts in a page.")] = PAGE,
    last: Annotated[int | None, Query(ge=1, le=PAGE, description="The newest so many, in place of a page.")] = None,
) -> AlertPage:
    """Alerts in the order in which they were raised."""
    log = context.backend.alerts
    if last:
        return await _newest(log, wanted, last)
    cursor = await log.cursor_of(after) if after and after != BEFORE_ALL else START
    if not cursor:
        raise HTTPException(404, "`after` is not the id of an alert that is kept")
    return await _page(log, wanted, cursor, limit)


@router.get(
    "/stream",
    response_class=Response,  # given its own class, FastAPI would start the stream before the store has answered
    dependencies=[Depends(_seat)],
    responses={200: {"content": {"text/event-stream": {}}}} | _MISSING | problems(_429="Too many subscribers"),
)
async def stream(
    request: Request,
    context: Shared,
    wanted: Wanted,
    last_event_id: Annotated[str | None, Header(description="The id of the last alert that was received.")] = None,
    access_token: Annotated[str | None, Query(description="The token, for a client that can set no header.")] = None,
) -> EventSourceResponse:
    """Server-sent events, one alert in each `data:`: from now, or from after `Last-Event-ID` (`0` for all)."""
    try:
        start = await _start(context, last_event_id)
    except StoreError:
        # An EventSource reconnects when a stream ends, but gives up for good at an error status.
        if "text/event-stream" not in request.headers.get("accept", ""):
            raise
        start = None
    known_before = context.feed.newest

    async def events() -> AsyncIterator[bytes]:
        if is_head(request):
            return
        found = start
        while not found:
            yield format_sse_event(comment="waiting for Redis")
            await asyncio.sleep(RETRY_SECONDS)
            if context.feed.has_ended:
                return
            with suppress(StoreError):
                found = await _start(context, last_event_id, known_before)
        cursor, opening = found
        yield opening
        async for run in context.feed.follow(cursor):
            admitted = (stored.alert for stored in run if wanted.admits(stored.alert))
            text = b"".join(format_sse_event(id=alert.id, data_str=alert.model_dump_json()) for alert in admitted)
            yield text or format_sse_event(comment="quiet")

    return EventSourceResponse(events(), headers={"Cache-Control": "no-cache", "X-Accel-Buffering": "no"})


@router.post("/{id}/acknowledge", responses=_MISSING | problems(_403="Needs the read-write token"))
async def acknowledge(context: Shared, id: Annotated[str, Path(description="The alert's id.")]) -> Alert:
    """Marks an alert as seen. Doing so again changes nothing."""
    if alert := await context.backend.alerts.acknowledge(id):
        return alert
    raise HTTPException(404, "there is no alert with that id")


async def _start(context: Context, last_event_id: str | None, now: str | None = None) -> tuple[str, bytes]:
    """A subscriber's cursor and first event. `now` is the cursor at which it came, if it has had to wait since."""
    log = context.backend.alerts
    if last_event_id:
        # An id that is no longer kept is older than all that are.
        return await log.cursor_of(last_event_id) or START, format_sse_event(comment="resumed")
    newest = await log.newest(1)
    cursor = newest[0].cursor if newest else START
    if now and now != cursor:
        return now, format_sse_event(comment="resumed")
    # Gives a subscriber that is cut off before its first alert a place to resume from.
    return cursor, format_sse_event(id=newest[0].alert.id if newest else BEFORE_ALL)


async def _page(log: AlertLog, wanted: _Filter, cursor: str, limit: int) -> AlertPage:
    found: list[Alert] = []
    for _ in range(MOST_PAGES_SEARCHED):
        run = await log.page(cursor, PAGE)
        found += [stored.alert for stored in run if wanted.admits(stored.alert)]
        if len(found) > limit:
            return AlertPage(alerts=found[:limit], next=found[limit - 1].id)
        if len(run) < PAGE:
            return AlertPage(alerts=found, next=None)
        cursor = run[-1].cursor
    return AlertPage(alerts=found, next=run[-1].alert.id)


async def _newest(log: AlertLog, wanted: _Filter, count: int) -> AlertPage:
    found: list[Alert] = []
    before = None
    for _ in range(MOST_PAGES_SEARCHED):
        run = await log.newest(PAGE if before else count, before)
        found[:0] = [stored.alert for stored in run if wanted.admits(stored.alert)]
        if not run or len(found) >= count:
            break
        before = run[0].cursor
    return AlertPage(alerts=found[-count:], next=None)
