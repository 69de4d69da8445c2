"""What follows from the estimate: the state, the stability margin, and the response to a change."""

import asyncio
import time
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field

from estimators.errors import EstimationError
from estimators.stability import stability as margin_of
from estimators.stability import what_if as response_of
from estimators.state.tracked import tracked_state
from service.api.context import BODY_PROBLEMS, Body, Context, Shared, jacobian_of, learned_of, problems
from service.api.trend import SPACING_US, TrendPoint
from service.documents.analysis import StabilityDocument, WhatIfDocument
from service.documents.base import Freshness, Input, Time, iso_time
from service.documents.state import StateDocument
from service.pipeline import Estimates
from service.store import StoreError

TREND_SHARE = 0.02  # of one processor, spent on the trend while nobody asks for it

router = APIRouter(tags=["Analysis"], responses=problems(_503="There is no estimate yet, or it cannot give this"))


class TimedState(StateDocument):
    time: Time
    """The newest frame that went into it."""


class LiveState(TimedState, Freshness):
    pass


class StabilityWithTrend(StabilityDocument):
    trend: list[TrendPoint]
    """Oldest first: the last half hour or more."""
    trend_per_minute: float | None
    """The slope of the smallest singular value over the last five minutes."""


class LiveStability(StabilityWithTrend, Freshness):
    """Each figure falls to zero at collapse."""


class Change(Input):
    """Per unit, positive into the grid."""

    bus: Annotated[str, Field(max_length=600, coerce_numbers_to_str=True)]
    """The id of the bus whose injection changes."""
    p: Annotated[float, Field(ge=-1e6, le=1e6, strict=True)] = 0
    """The change of active power."""
    q: Annotated[float, Field(ge=-1e6, le=1e6, strict=True)] = 0
    """The change of reactive power."""


class Changes(Input):
    changes: Annotated[list[Change], Field(min_length=1, max_length=20_000)]
    """The changes of injection. Those at one bus add up."""


class LiveWhatIf(WhatIfDocument, Freshness):
    pass


@router.get("/state", response_model=LiveState)
async def state(request: Request, context: Shared) -> Response:
    """The voltage at every bus that the PMUs or the case can tell, and a test of the newest frame for bad data."""
    frame = await context.backend.frames(1)

    def make(estimates: Estimates) -> Body:
        learned = learned_of(estimates)
        estimate = tracked_state(context.grid, learned, frame, context.site.settings().instrument_error)
        return Body.of(TimedState.of(estimate, time=iso_time(learned.time_us)), learned.time_us)

    return context.respond(request, await context.body("state", make, solves=True))


@router.get("/stability", response_model=LiveStability)
async def stability(request: Request, context: Shared) -> Response:
    """How near the Jacobian is to singular, the buses that would give way, and which way it is moving."""
    return context.respond(request, await _stability(context))


@router.post(
    "/what-if",
    response_model=LiveWhatIf,
    responses=BODY_PROBLEMS | problems(_409="The Jacobian cannot answer this", _429="Too busy"),
)
async def what_if(request: Request, context: Shared, asked: Changes) -> Response:
    """The changes of angle and voltage that changes of injection would cause. Nothing is sent to the grid."""
    changes: dict[str, complex] = {}
    for change in asked.changes:
        changes[change.bus] = changes.get(change.bus, 0) + complex(change.p, change.q)

    def make(estimates: Estimates) -> Body:
        jacobian = jacobian_of(estimates, context.running(None))
        try:
            return Body.of(WhatIfDocument.of(response_of(jacobian, changes)), jacobian.time_us)
        except EstimationError as error:
            raise HTTPException(409, str(error)) from None

    async with context.costly.turn():
        return context.respond(request, await asyncio.to_thread(make, await context.live.estimates()))


async def record_trend(context: Context) -> None:
    while True:
        started = time.monotonic()
        with suppress(EstimationError, StoreError):
            await _stability(context)
            await context.trend.save()
        await asyncio.sleep(max(SPACING_US / 1e6, min((time.monotonic() - started) / TREND_SHARE, 60)))


async def _stability(context: Context) -> Body:
    def make(estimates: Estimates) -> Body:
        margin, trend = margin_of(jacobian_of(estimates, context.running(None))), context.trend
        trend.add(margin.time_us, margin.min_singular_value)
        document = StabilityWithTrend.of(margin, trend=trend.points, trend_per_minute=trend.per_minute)
        return Body.of(document, margin.time_us)

    await context.trend.restore()
    return await context.body("stability", make, solves=True)
