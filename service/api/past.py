"""Answers about a past time."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from datetime import datetime
from typing import Annotated

from fastapi import HTTPException, Query

from service.api.context import Body, Context, NotYet, problems
from service.documents.base import Freshness, IsoTime, iso_time, microseconds
from service.pipeline import Estimates
from service.process import in_background

At = Annotated[
    IsoTime | None,
    Query(
        description="A past time: gives the last stored estimate at or before it, with the topology of that very time. "
        "`age_seconds` then counts up to this time, and `stale` is true if it lies in a gap or past the history's end."
    ),
]
PAST_PROBLEMS = problems(_429="Too many requests for the history")


async def body_at(
    context: Context, at: datetime | None, key: Hashable, make: Callable[[Estimates], Body], solves: bool = False
) -> Body:
    """As `Context.body`, from the history if a time is given."""
    if at is None:
        return await context.body(key, make, solves)
    time_us, history = microseconds(at), context.backend.history
    async with context.recalling.turn():
        if not (past := await history.at(time_us)):
            raise HTTPException(404, f"the history has no estimate for that time; {await _why_not(context, time_us)}")
        try:
            body = await in_background(lambda: make(past.estimates))
        except NotYet:
            raise HTTPException(404, "the history has no such estimate for that time") from None
    is_stale = past.silent_us > context.live.stale_seconds * 1e6
    return replace(body, freshness=Freshness(age_seconds=round((time_us - body.time_us) / 1e6, 3), stale=is_stale))


async def _why_not(context: Context, time_us: int) -> str:
    if not (span := await context.backend.history.span()):
        return "it is still empty"
    if time_us < span[0]:
        return f"it begins at {iso_time(span[0])}"
    return "the site file had other buses or branches then"
