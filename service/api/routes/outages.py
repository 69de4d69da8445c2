"""What if the next line trips?"""

import asyncio
from collections.abc import Callable
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field, model_validator

from estimators.errors import EstimationError
from estimators.outages.factors import reliance_of
from estimators.outages.opening import open_branches
from estimators.outages.point import OperatingPoint
from estimators.results import Jacobian
from estimators.stability import what_if as response_of
from service.api.context import BODY_PROBLEMS, Body, Context, Shared, jacobian_of, learned_of, problems
from service.documents.analysis import WhatIfDocument
from service.documents.base import Document, Freshness, Input
from service.documents.outages.aftermath import AftermathDocument
from service.documents.outages.contingencies import Contingencies
from service.documents.outages.factors import Sensitivities
from service.documents.outages.parts import RestsOn
from service.pipeline import Estimates

MOST_CHANGES, MOST_OPENED, MOST_LISTED = 20_000, 100, 1000

router = APIRouter(tags=["Outages"], responses=problems(_503="There is no estimate yet, or it cannot give this"))
_REFUSALS = problems(_404="No such bus or branch", _409="The learned grid cannot answer this", _429="Too busy")

Id = Annotated[str, Field(max_length=600, coerce_numbers_to_str=True)]


class Change(Input):
    """A change of one bus's injection, per unit and positive into the grid."""

    bus: Id
    """The id of the bus whose injection changes."""
    p: Annotated[float, Field(ge=-1e6, le=1e6, strict=True)] = 0
    """The change of active power."""
    q: Annotated[float, Field(ge=-1e6, le=1e6, strict=True)] = 0
    """The change of reactive power."""


class Changes(Input):
    """A what-if question: changes of injection, and branches to open."""

    changes: Annotated[tuple[Change, ...], Field(max_length=MOST_CHANGES)] = ()
    """The changes of injection. Those at one bus add up."""
    open: Annotated[list[Id], Field(max_length=MOST_OPENED)] | None = None
    """The ids of the branches that open. With this key, even if empty, the answer is by an AC power flow."""

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if self.open is None and not self.changes:
            raise ValueError("give `open`, a list of branches, or `changes`, or both")
        return self


class LinearAnswer(WhatIfDocument):
    """The first-order response to changes of injection, with what it rests on."""

    rests_on: RestsOn | None = None
    """How much of the answer rests on weak rows and on records; null while no branch has been learned."""


class LiveWhatIf(LinearAnswer, Freshness):
    """The answer to `changes` alone, to first order."""


class LiveAftermath(AftermathDocument, Freshness):
    """The answer to `open`, by an AC power flow of the learned grid."""


class LiveSensitivities(Sensitivities, Freshness):
    """Distribution factors, with the age of the estimate behind them."""


class LiveContingencies(Contingencies, Freshness):
    """The worst single outages, with their age.

    It is `stale` when the estimate is, or when no pass has ended in the last minute or since the last switching.
    """


@router.post("/what-if", response_model=LiveWhatIf | LiveAftermath, responses=BODY_PROBLEMS | _REFUSALS)
async def what_if(request: Request, context: Shared, asked: Changes) -> Response:
    """The flows and voltages after branches open or injections change. Nothing is sent to the grid."""
    changes: dict[str, complex] = {}
    for change in asked.changes:
        changes[change.bus] = changes.get(change.bus, 0) + complex(change.p, change.q)

    def aftermath(point: OperatingPoint) -> Document:
        branches = [_branch(context, point, name) for name in asked.open or ()]
        buses = {name: index for index, name in enumerate(point.case.topology.bus_ids)}
        for name in changes.keys() - buses.keys():
            context.check_known("bus", name, point.case.topology.bus_ids)
        after = open_branches(point, branches, {buses[name]: change for name, change in changes.items()})
        return AftermathDocument.of(point, after)

    if asked.open is not None:
        return await _from_point(request, context, aftermath)
    async with context.costly.turn():
        estimates = await context.live.estimates()
        jacobian = await asyncio.to_thread(jacobian_of, estimates, context.running(None))
        body = await _answer(lambda: _linear(context, estimates, jacobian, changes), jacobian.time_us)
    return context.respond(request, body)


@router.get("/sensitivities", response_model=LiveSensitivities, responses=_REFUSALS)
async def sensitivities(
    request: Request,
    context: Shared,
    bus: Annotated[str | None, Query(description="Gives `ptdf`, for power into this bus.")] = None,
    branch: Annotated[str | None, Query(description="Gives `lodf`, for this branch's outage.")] = None,
) -> Response:
    """How each branch's flow would answer power into one bus, or the outage of one branch, with standard errors."""
    if (bus is None) == (branch is None):
        raise HTTPException(422, "give either `bus`, for its PTDFs, or `branch`, for its LODFs")

    def factors(point: OperatingPoint) -> Document:
        if bus is not None:
            context.check_known("bus", bus, point.case.topology.bus_ids)
        if branch is not None:
            _branch(context, point, branch)
        return Sensitivities.of(point, bus, branch)

    return await _from_point(request, context, factors)


@router.get("/contingencies", response_model=LiveContingencies)
async def contingencies(
    request: Request,
    context: Shared,
    limit: Annotated[int, Query(ge=1, le=MOST_LISTED, description="How many outages to list.")] = 20,
) -> Response:
    """The single outages that would hurt most now, and the margin to voltage collapse."""
    last = await context.outages.newest(learned_of(await context.live.estimates()))
    learned, time_us = learned_of(await context.live.estimates()), last.point.time_us

    def make() -> Body:
        return Body.of(Contingencies.of(last.screening, last.point, limit), time_us)

    body = await context.memo.get(("contingencies", limit, last.ended), last.ended, make)
    stale = context.live.freshness(learned.time_us).stale or not last.stands_for(learned)
    return context.respond(request, body, stale)


def _linear(context: Context, estimates: Estimates, jacobian: Jacobian, changes: dict[str, complex]) -> Document:
    answer = LinearAnswer.of(response_of(jacobian, changes))
    try:
        return answer.model_copy(update={"rests_on": RestsOn.of(reliance_of(context.point_of(estimates), changes))})
    except EstimationError:  # the papers' methods give a Jacobian without any branch
        return answer


async def _from_point(request: Request, context: Context, make: Callable[[OperatingPoint], Document]) -> Response:
    async with context.costly.turn():
        _, point = await context.present()
        return context.respond(request, await _answer(lambda: make(point), point.time_us))


async def _answer(make: Callable[[], Document], time_us: int) -> Body:
    try:
        return await asyncio.to_thread(lambda: Body.of(make(), time_us))
    except EstimationError as error:
        raise HTTPException(409, str(error)) from None


def _branch(context: Context, point: OperatingPoint, name: str) -> int:
    for tie in context.site.ties:
        if tie.id == name:
            detail = f"{name!r} is a tie, and the grid beyond it is not known; give its loss as a change at {tie.bus!r}"
            raise HTTPException(409, detail)
    context.check_known("branch", name, point.case.topology.branch_ids)
    return point.case.topology.branch_ids.index(name)
