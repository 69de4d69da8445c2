"""What follows from the estimate: the state and the stability margin."""

import asyncio
import time
from contextlib import suppress

from fastapi import APIRouter, Request, Response

from estimators.errors import EstimationError
from estimators.stability import stability as margin_of
from estimators.state.tracked import tracked_state
from service.api.context import Body, Context, Shared, jacobian_of, learned_of, problems
from service.api.past import PAST_PROBLEMS, At, body_at
from service.api.trend import SPACING_US, TrendPoint
from service.documents.analysis import StabilityDocument
from service.documents.base import Freshness, Time, iso_time
from service.documents.state import StateDocument
from service.pipeline import Estimates
from service.store import StoreError

TREND_SHARE = 0.02  # of one processor, spent on the trend while nobody asks for it

router = APIRouter(tags=["Analysis"], responses=problems(_503="There is no estimate yet, or it cannot give this"))


class TimedState(StateDocument):
    """The estimated bus voltages, with the time of their frame."""

    time: Time
    """The newest frame that went into it."""


class LiveState(TimedState, Freshness):
    """The estimated bus voltages, with their age."""


class StabilityWithTrend(StabilityDocument):
    """The voltage stability margin, with its recent trend."""

    trend: list[TrendPoint]
    """Oldest first: the last half hour or more. With `at` it is empty; see `/v1/stability/history`."""
    trend_per_minute: float | None
    """The slope of the smallest singular value over the last five minutes."""


class LiveStability(StabilityWithTrend, Freshness):
    """The voltage stability margin, with its trend and its age. Each figure falls to zero at collapse."""


@router.get("/state", response_model=LiveState)
async def state(request: Request, context: Shared) -> Response:
    """The voltage at every bus that the PMUs or the case can tell, and a test of the newest frame for bad data."""
    frame = await context.backend.frames(1)

    def make(estimates: Estimates) -> Body:
        learned = learned_of(estimates)
        estimate = tracked_state(context.grid, learned, frame, context.site.settings().instrument_error)
        return Body.of(TimedState.of(estimate, time=iso_time(learned.time_us)), learned.time_us)

    return context.respond(request, await context.body("state", make, solves=True))


@router.get(
    "/stability", response_model=LiveStability, responses=PAST_PROBLEMS | problems(_404="The history lacks that time")
)
async def stability(request: Request, context: Shared, at: At = None) -> Response:
    """How near the Jacobian is to singular, the buses that would give way, and which way it is moving."""

    def then(estimates: Estimates) -> Body:
        margin = margin_of(jacobian_of(estimates, context.running(None)))
        return Body.of(StabilityWithTrend.of(margin, trend=[], trend_per_minute=None), margin.time_us)

    return context.respond(request, await (body_at(context, at, "stability", then) if at else _stability(context)))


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
