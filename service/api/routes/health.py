"""For supervisors and monitoring."""

from typing import Literal

from fastapi import APIRouter, Request, Response

from service.api.context import Context, Shared
from service.documents.base import Document

router = APIRouter(tags=["Operation"])


class Health(Document):
    """The sign that the process is alive."""

    status: Literal["ok"] = "ok"
    """Always `ok`."""


class Readiness(Document):
    """Whether a fresh Jacobian is being served, and if not, why not."""

    ready: bool
    """Whether a fresh Jacobian is being served."""
    reasons: list[str]
    """Why not. They are shown only to those who may read."""


@router.get("/healthz")
async def healthz() -> Health:
    """Answers for as long as the process does."""
    return Health()


@router.get("/readyz", responses={503: {"model": Readiness, "description": "Not ready"}})
async def readyz(request: Request, response: Response, context: Shared) -> Readiness:
    """Ready when the store answers, every role is running, and the Jacobian is fresh."""
    reasons = await context.faults() or await _about_the_estimate(context)
    response.status_code = 503 if reasons else 200
    return Readiness(ready=not reasons, reasons=reasons if request.state.may_read else [])


async def _about_the_estimate(context: Context) -> list[str]:
    jacobian = (await context.live.estimates()).jacobian(context.running(None))
    if not jacobian:
        return [f"there is no Jacobian yet: {await context.why_no_estimate()}"]
    freshness = context.live.freshness(jacobian.time_us)
    age = "of unknown age" if freshness.age_seconds is None else f"{freshness.age_seconds:.0f} s old"
    return [f"the Jacobian is {age}"] if freshness.stale else []
