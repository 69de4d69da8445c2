"""Puts the routes, the guard and the dashboard together."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline

from estimators.errors import EstimationError
from service.api.backend import Backend
from service.api.browsers import BrowserPolicy
from service.api.context import Context, NotYet, problems
from service.api.conventions import HeadAsGet, known_parameters
from service.api.guard import Guard, Tokens
from service.api.margins import record_margins
from service.api.routes import (
    alerts,
    analysis,
    frames,
    grid,
    health,
    history,
    jacobian,
    metrics,
    model,
    outages,
    receivers,
)
from service.dashboard import mount_dashboard
from service.site import Site
from service.store.connection import StoreError

RESTART_SECONDS = 5.0

_DESCRIPTION = """The live power flow Jacobian and topology alerts.

Everything is per unit, with angles in radians, unless a name says otherwise. Times are the frames' times, in UTC."""


def create_app(
    site: Site,
    backend: Backend,
    tokens: Tokens,
    routers: Iterable[APIRouter] = (),
    browsers: BrowserPolicy | None = None,
) -> FastAPI:
    """`routers` are served beside the API's own, behind the same tokens."""
    app = FastAPIOffline(
        title="gridjac",
        version=version("gridjac"),
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},  # the validator is on the internet
    )
    app.state.context, app.state.requests = Context(site, backend), metrics.request_histogram()
    # The guard does the checking. This only tells /docs to ask for a token.
    declared = [Security(HTTPBearer(auto_error=False))] if tokens else []
    refusals = problems(_401="No valid token", _422="The request is not well formed")
    for module in (jacobian, grid, history, alerts, analysis, outages, model, frames, receivers):
        app.include_router(
            module.router, prefix="/v1", dependencies=[*declared, Depends(known_parameters)], responses=refusals
        )
    for router in (metrics.router, *routers):
        app.include_router(router, dependencies=declared, responses=refusals)
    app.include_router(health.router)
    mount_dashboard(app)
    app.add_exception_handler(RequestValidationError, _malformed)
    app.add_exception_handler(EstimationError, _unavailable)
    app.add_exception_handler(StoreError, _unavailable)
    browsers = browsers or BrowserPolicy()
    app.add_middleware(Guard, tokens, browsers)
    if browsers.origins:  # outside the guard, since a browser's preflight carries no token
        app.add_middleware(
            CORSMiddleware,
            allow_origins=sorted(browsers.origins),
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    app.add_middleware(metrics.RequestTimer, app.state.requests)
    app.add_middleware(HeadAsGet)
    return app


def end_streams(app: FastAPI) -> None:
    """Lets the subscribers go. A server waits for its open responses before it stops."""
    app.state.context.feed.end()


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    context: Context = app.state.context
    tasks = [
        asyncio.create_task(_kept_up(job))
        for job in (context.feed.run, partial(analysis.record_trend, context), partial(record_margins, context))
    ]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await context.outages.stop()
        await asyncio.wait(tasks, timeout=1)


async def _kept_up(job: Callable[[], Awaitable[None]]) -> None:
    """Nobody awaits these jobs, so a failure would otherwise go unseen and last for good."""
    while True:
        try:
            await job()
        except Exception:
            logging.getLogger(__name__).exception("a background job of the API failed, and starts again")
            await asyncio.sleep(RESTART_SECONDS)


async def _malformed(_: Request, error: Exception) -> Response:
    """Says where and what, without quoting what was sent."""
    assert isinstance(error, RequestValidationError)
    faults = "; ".join(map(_fault, error.errors()[:3]))
    return JSONResponse({"detail": faults.encode(errors="replace").decode()}, 422)


def _fault(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "json_invalid":
        return f"the body is not JSON, at character {fault['loc'][-1] + 1}"
    if isinstance(fault.get("input"), bytes):  # the body was not parsed at all
        return "send the body with the header `Content-Type: application/json`"
    cause = "there is no such field" if fault["type"] == "extra_forbidden" else fault["msg"]
    return f"{'.'.join(str(part)[:100] for part in fault['loc'])}: {cause.removeprefix('Value error, ')}"


async def _unavailable(request: Request, error: Exception) -> Response:
    reason = f": {await request.app.state.context.why_no_estimate()}" if isinstance(error, NotYet) else ""
    return JSONResponse({"detail": f"{error}{reason}"}, 503, {"Retry-After": "1"})
