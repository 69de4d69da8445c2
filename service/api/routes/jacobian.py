"""The Jacobian: as the estimators hold it, and as the batch methods find it in the window."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response

from estimators.batch import by_log_voltage
from estimators.errors import EstimationError
from estimators.metering import MeteredGrid
from estimators.results import Jacobian
from service.api.context import Body, Context, NotYet, Responses, Shared, as_download, jacobian_of, learned_of, problems
from service.api.past import PAST_PROBLEMS, At, body_at
from service.documents.base import Freshness
from service.documents.export import EXPORTS
from service.documents.jacobian import JacobianDocument, Scaling, bus_rows
from service.pipeline import Estimates
from service.pipeline.batch import BatchFit, BatchMethod, most_element_frames, newest_voltages
from service.process import in_background
from service.site.service_keys import Method

FEWEST_BATCH_FRAMES, BATCH_FRAMES, MOST_BATCH_FRAMES = 20, 1800, 20_000
MOST_ELEMENTS = 1_000_000  # frames times entries
MOST_BATCH_SAMPLES = 5_000_000  # frames times channels
MOST_DENSE_COLUMNS = 200

router = APIRouter(tags=["Jacobian"])

if TYPE_CHECKING:
    FormatName = str
else:
    FormatName = Literal[("json", *EXPORTS)]
Format = Annotated[FormatName, Query(description="`mtx` is Matrix Market.")]
Scaled = Annotated[Scaling, Query(description="`lnv` gives derivatives by ln V: the H, N, K, L form.")]
Running = Annotated[Method | None, Query(description="One that is running; by default the site's `method`.")]
_FILES: Responses = {200: {"content": {export.media_type: {} for export in EXPORTS.values()}}}
_MISSING = PAST_PROBLEMS | problems(
    _404="No such bus, the method is not running, or the history lacks that time", _503="There is no estimate yet"
)


class LiveJacobian(JacobianDocument, Freshness):
    """The Newton-Raphson Jacobian: P and theta for PV and PQ buses, Q and V for PQ buses."""


@router.get("/jacobian", response_model=LiveJacobian, responses=_MISSING | _FILES)
async def jacobian(
    request: Request,
    context: Shared,
    method: Running = None,
    format: Format = "json",
    scaling: Scaled = Scaling.V,
    at: At = None,
) -> Response:
    """The whole Jacobian, with a standard error for each entry and a status for each row."""
    return await _current(request, context, context.running(method), format, scaling, None, at)


@router.get("/jacobian/{bus:path}", response_model=LiveJacobian, responses=_MISSING | _FILES)
async def rows_of_a_bus(
    request: Request,
    context: Shared,
    bus: Annotated[str, Path(description="The bus's id.")],
    method: Running = None,
    format: Format = "json",
    scaling: Scaled = Scaling.V,
    at: At = None,
) -> Response:
    """One bus's rows, on the columns that they touch. The slack bus has none."""
    context.check_known("bus", bus, context.grid.topology.bus_ids)
    return await _current(request, context, context.running(method), format, scaling, bus, at)


@router.get(
    "/batch",
    response_model=LiveJacobian,
    responses=problems(_409="The window cannot give this fit", _429="Too busy", _503="No frames yet") | _FILES,
)
async def batch(
    request: Request,
    context: Shared,
    method: Annotated[BatchMethod, Query(description="`lse` is ordinary least squares.")] = "lse",
    frames: Annotated[
        int | None, Query(ge=2, le=MOST_BATCH_FRAMES, description=f"By default the newest {BATCH_FRAMES}.")
    ] = None,
    neighbours_only: Annotated[bool, Query(description="Fit each row on its neighbours' columns.")] = False,
    normalise: Annotated[bool, Query(description="First scale all quantities to one spread.")] = False,
    forgetting: Annotated[float | None, Query(gt=0, le=1, description="Per frame; weighs older changes less.")] = None,
    format: Format = "json",
    scaling: Scaled = Scaling.V,
) -> Response:
    """The Jacobian by one of the papers' batch methods, from the window's frames since the grid last changed."""
    grid, frames = context.grid, _affordable_frames(context.grid, method, neighbours_only, frames)
    fit = BatchFit(method, frames, neighbours_only, normalise, forgetting)
    async with context.costly.turn():
        window, alerts = await context.backend.frames(frames), await context.backend.alerts.newest(1000)
        if not len(window):
            raise NotYet("the window holds no frames")

        def make() -> Body:
            found = fit.jacobian(grid, window, (stored.alert for stored in alerts))
            if scaling == Scaling.LN_V:
                found = by_log_voltage(found, grid.topology, newest_voltages(grid, window))
            return _body(found, format)

        try:
            body = await in_background(make)
        except EstimationError as error:
            raise HTTPException(409, str(error)) from None
    await context.live.estimates()  # for the age
    return _named(context.respond(request, body), format)


def _affordable_frames(grid: MeteredGrid, method: str, neighbours_only: bool, asked: int | None) -> int:
    topology, columns = grid.topology, len(grid.topology.row_buses)
    if not neighbours_only and columns > MOST_DENSE_COLUMNS:
        raise HTTPException(
            409, f"a request may fit at most {MOST_DENSE_COLUMNS} columns at once; set `neighbours_only=true`"
        )
    most = MOST_BATCH_SAMPLES // max(len(grid.channels), 1)
    if method == "tls-element":
        most = min(most, most_element_frames(topology, neighbours_only, MOST_ELEMENTS))
    if (asked or FEWEST_BATCH_FRAMES) > most:
        raise HTTPException(
            409, f"on this grid a request may fit at most {most} frames by {method}; `gridjac replay` takes more"
        )
    return asked or min(BATCH_FRAMES, most)


async def _current(
    request: Request, context: Context, method: str, format: str, scaling: Scaling, bus: str | None, at: datetime | None
) -> Response:
    def make(estimates: Estimates) -> Body:
        found = jacobian_of(estimates, method)
        if scaling == Scaling.LN_V:
            found = by_log_voltage(found, context.grid.topology, learned_of(estimates).voltage)
        return _body(found if bus is None else bus_rows(found, bus), format)

    body = await body_at(context, at, ("jacobian", method, format, scaling, bus), make)
    return _named(context.respond(request, body), format)


def _body(found: Jacobian, format: str) -> Body:
    if export := EXPORTS.get(format):
        return Body(export.write(found), found.time_us, export.media_type)
    return Body.of(JacobianDocument.of(found), found.time_us)


def _named(response: Response, format: str) -> Response:
    return as_download(response, f"jacobian.{format}") if format in EXPORTS else response
