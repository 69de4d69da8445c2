"""Alerts: listed, streamed, shown with their evidence, and acknowledged."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Depends, Header, HTTPException, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.sse import EventSourceResponse, format_sse_event
from pydantic import ConfigDict, StringConstraints, ValidationError

from estimators.metering import Frames
from service.api.context import BODY_PROBLEMS, JSON, Context, Shared, problems
from service.api.conventions import is_head
from service.api.feed import RETRY_SECONDS
from service.api.past import PAST_PROBLEMS
from service.documents.alerts import Acknowledgement, Alert, AlertKind, TracedAlert
from service.documents.base import Document, Input, IsoTime, iso_time, microseconds, parse_time_us
from service.documents.evidence import Evidence, Trace, TracedEvidence, trace_csv
from service.process import in_background
from service.store import AlertLog
from service.store.alerts import TooManyNotes
from service.store.connection import START, StoreError

PAGE = 1000
MOST_PAGES_SEARCHED = 10
MOST_SUBSCRIBERS = 500
BEFORE_ALL = "0"  # the event id that comes before every alert's
# JSON may hold these as they are, but `str.splitlines` cuts at them, in older FastAPI and in many clients.
_LINE_BREAKS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}

router = APIRouter(prefix="/alerts", tags=["Alerts"], responses=problems(_503="The store is away"))
_MISSING = problems(_404="No such alert, bus or branch")


class AlertPage(Document):
    """One page of the list of alerts."""

    alerts: list[Alert]
    """Oldest first."""
    next: str | None
    """If there may be more, the `after` that asks for them."""


class Remark(Input):
    """A name and a note to keep with an acknowledgement. Anything else in the body is ignored."""

    model_config = ConfigDict(extra="ignore")

    name: Annotated[str, StringConstraints(strip_whitespace=True, max_length=100)] | None = None
    """Who acknowledges it."""
    note: Annotated[str, StringConstraints(strip_whitespace=True, max_length=1000)] | None = None
    """Anything worth keeping with the alert, such as its cause."""


AlertId = Annotated[str, Path(description="The alert's id.")]


@dataclass(frozen=True)
class _Filter:
    """The conditions that a request sets on alerts."""

    kinds: list[AlertKind] | None
    bus: str | None
    branch: str | None
    since: datetime | None
    until: datetime | None
    acknowledged: bool | None

    def admits(self, alert: Alert) -> bool:
        onset_us = parse_time_us(alert.time)
        return (
            (not self.kinds or alert.kind in self.kinds)
            and (self.bus is None or self.bus in alert.buses)
            and (self.branch is None or self.branch in (alert.branch, *alert.candidates))
            and (self.since is None or onset_us >= microseconds(self.since))
            and (self.until is None or onset_us <= microseconds(self.until))
            and self.acknowledged in (None, alert.acknowledged)
        )


async def _filter(
    context: Shared,
    kind: Annotated[list[AlertKind] | None, Query(description="May be repeated.")] = None,
    bus: Annotated[str | None, Query(description="A bus that is among its `buses`.")] = None,
    branch: Annotated[str | None, Query(description="A branch or a tie: named, or among the candidates.")] = None,
    since: Annotated[IsoTime | None, Query(description="The earliest onset.")] = None,
    until: Annotated[IsoTime | None, Query(description="The latest onset.")] = None,
    acknowledged: Annotated[bool | None, Query(description="Only those that are, or are not.")] = None,
) -> _Filter:
    """A mistyped name is refused, or its subscriber would wait for ever and take the silence for a quiet grid."""
    topology = context.grid.topology
    if bus is not None:
        context.check_known("bus", bus, topology.bus_ids)
    if branch is not None and topology.branches:  # with none, they are yet to be discovered
        context.check_known("branch", branch, [*topology.branch_ids, *(tie.id for tie in context.grid.ties)])
    if since and until and microseconds(since) > microseconds(until):
        raise HTTPException(422, "`since` is later than `until`")
    return _Filter(kind, bus, branch, since, until, acknowledged)


async def _count_subscriber(context: Shared) -> AsyncIterator[None]:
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
    dependencies=[Depends(_count_subscriber)],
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
            text = b"".join(_event_of(alert) for alert in admitted)
            yield text or format_sse_event(comment="quiet")

    return EventSourceResponse(events(), headers={"Cache-Control": "no-cache", "X-Accel-Buffering": "no"})


@router.get("/{id}", response_model=TracedAlert, responses=_MISSING | PAST_PROBLEMS)
async def alert_with_evidence(context: Shared, id: AlertId) -> Response:
    """One alert, with its evidence and the phasors around it."""
    alert = _found(await context.backend.alerts.get(id))

    def make(frames: Frames | None) -> bytes:
        branches = [branch for branch in (alert.branch, *alert.candidates) if branch]
        trace = Trace.of(context.site, frames, alert.channels, branches, alert.buses) if frames else None
        evidence = TracedEvidence(**dict(alert.evidence or Evidence()), trace=trace)
        return TracedAlert.model_validate(dict(alert) | {"evidence": evidence}).model_dump_json().encode()

    async with context.recalling.turn():
        frames = await context.backend.history.traces.get(id)
        return Response(await in_background(lambda: make(frames)), media_type=JSON)


@router.get(
    "/{id}/trace",
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}} | problems(_404="No such alert, or it has no trace") | PAST_PROBLEMS,
)
async def trace(context: Shared, id: AlertId) -> Response:
    """The frames around an alert, as a CSV file that `gridjac replay` reads with the same site file."""
    alert = _found(await context.backend.alerts.get(id))
    async with context.recalling.turn():
        if not (frames := await context.backend.history.traces.get(id)):
            why = "the history does not hold it" if alert.evidence else "only alerts from the estimators have one"
            raise HTTPException(404, f"this alert has no trace: {why}")
        content = await in_background(lambda: trace_csv(context.site, frames))
    name = f"alert-{quote(alert.id)}.csv"
    return Response(content, media_type="text/csv", headers={"Content-Disposition": f'attachment; filename="{name}"'})


async def _remark(request: Request) -> Remark:
    """Programs written for 0.1 may send any body at all, so only a name or a note that cannot be kept is refused."""
    try:
        body = json.loads(await request.body())
    except (ValueError, RecursionError):
        return Remark()
    try:
        return Remark.model_validate(body if isinstance(body, dict) else {})
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None


@router.post(
    "/{id}/acknowledge",
    openapi_extra={"requestBody": {"content": {JSON: {"schema": Remark.model_json_schema()}}}},
    responses=_MISSING
    | BODY_PROBLEMS
    | problems(_403="Needs the read-write token", _409="It has as many names and notes as are kept"),
)
async def acknowledge(context: Shared, id: AlertId, said: Annotated[Remark, Depends(_remark)]) -> Alert:
    """Marks an alert as seen, and keeps a name and a note if they are sent. Sending the same again changes nothing."""
    note = None
    if said.name or said.note:
        note = Acknowledgement(name=said.name or None, note=said.note or None, time=iso_time(time.time_ns() // 1000))
    try:
        return _found(await context.backend.alerts.acknowledge(id, note))
    except TooManyNotes as error:
        raise HTTPException(409, str(error)) from None


def _found(alert: Alert | None) -> Alert:
    if alert:
        return alert
    raise HTTPException(404, "there is no alert with that id")


def _event_of(alert: Alert) -> bytes:
    return format_sse_event(id=alert.id, data_str=alert.model_dump_json().translate(_LINE_BREAKS))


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
