"""The learned grid as a file for other tools."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from estimators.grid.matpower.writer import write_matpower
from service.api.context import Body, Shared, as_download, problems
from service.documents.base import iso_time
from service.pipeline import Estimates

router = APIRouter(tags=["Grid"])

_READING = (
    "Each bus has its net injection, as a unit where it holds its voltage and as a load elsewhere.",
    "Generators' limits are not known. A branch that is left out has status 0, and a bus that is left out has type 4.",
)


@router.get(
    "/model",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}} | problems(_503="There is no estimate yet"),
)
async def model(
    request: Request,
    context: Shared,
    format: Annotated[Literal["matpower"], Query(description="`matpower`: a case file of format 2.")] = "matpower",
) -> Response:
    """The learned grid as a case whose power flow is the present state. Its comments name what is left out."""

    def make(estimates: Estimates) -> Body:
        point = context.point_of(estimates)
        remarks = [
            f"{context.site.name or 'The grid'} as gridjac had learned it at {iso_time(point.time_us)}.",
            *_READING,
            f"Of its {point.closed.sum()} closed branches, {point.on_record[point.closed].sum()} rest on records, "
            f"and {point.weak[point.closed].sum()} end at a bus with a row that is not good.",
        ]
        return Body(write_matpower(point.case, "learned", remarks).encode(), point.time_us, "text/plain")

    return as_download(context.respond(request, await context.body("model", make, solves=True)), "learned.m")
