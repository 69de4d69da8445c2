"""The grid as it is described, as it has been learned, and as it is measured."""

from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from service.api.context import JSON, Body, Responses, Shared, as_download, learned_of, problems
from service.api.past import PAST_PROBLEMS, At, body_at
from service.documents.analysis import AdviceDocument
from service.documents.base import Document, Freshness, Time, iso_time, number
from service.documents.branches import Branch, Link, Tie, branches_of, links_of, ties_of, worst_first
from service.documents.channels import Channel, channels_of, largest_error_first
from service.documents.sources import SourceHealth
from service.documents.tables import CSV, to_table
from service.pipeline import Estimates

router = APIRouter(tags=["Grid"])

Format = Annotated[Literal["json", "csv"], Query(description="`csv` is a table for a spreadsheet.")]
Order = Annotated[
    Literal["site", "worst"] | None,
    Query(description="As in the site file, or worst first. By default `site` for JSON and `worst` for CSV."),
]
_TABLE: Responses = {200: {"content": {CSV: {}}}} | problems(_503="There is no estimate yet")


class SiteBus(Document):
    """One bus of the site."""

    id: str
    """Its name in the site file."""
    type: Literal["pq", "pv", "slack"]
    """A `pq` bus has a P row and a Q row, a `pv` bus a P row, and the `slack` bus none."""
    metered: bool
    """Whether it has a PMU: a channel of its own, or one at its end of a branch or tie."""
    base_kv: float | None
    """Line to line; null if the site file gives none."""
    latitude: float | None
    """In degrees north; null if the site file gives none."""
    longitude: float | None
    """In degrees east."""


class SiteDocument(Document):
    """The site: its buses, its branches and the methods that are running."""

    name: str | None
    """As in the site file; null if it gives none."""
    base_mva: float
    """The base of every per-unit power."""
    methods: tuple[str, ...]
    """Those that are running, the default first."""
    buses: list[SiteBus]
    """In the site file's order."""
    branches: list[Link]
    """The site file's, or those discovered. Each counts as in service until the phasors say otherwise."""
    ties: list[Tie]
    """The metered lines and units that leave the site."""


class Branches(Document):
    """What has been learned about every branch and tie."""

    time: Time
    """The newest frame that went into it."""
    branches: list[Branch]
    """In the site file's order."""
    ties: list[Tie]
    """The metered lines and units that leave the site."""


class LiveBranches(Branches, Freshness):
    """What has been learned about every branch and tie, with its age."""


class Channels(Document):
    """What has been learned about every channel."""

    time: Time
    """The newest frame that went into it."""
    channels: list[Channel]
    """Every voltage and current that the site file names."""


class LiveChannels(Channels, Freshness):
    """What has been learned about every channel, with its age."""


class Sources(Document):
    """The health of every source."""

    sources: list[SourceHealth]
    """Every source of the site."""
    problems: list[str]
    """What is wrong with the service itself, such as a channel that no source has."""


class AdviceList(Document):
    """All the advice that now applies."""

    advice: list[AdviceDocument]
    """Empty when there is nothing to advise."""


@router.get("/site", response_model=SiteDocument)
async def site(context: Shared) -> Response:
    """The buses and what joins them. It answers before there is an estimate."""
    described, grid = context.site, context.grid

    def make(estimates: Estimates) -> Body:
        learned = estimates.learned
        topology = learned.topology if learned else grid.topology
        metered = {meter.bus for meter in described.meters}
        document = SiteDocument(
            name=described.name,
            base_mva=described.base_mva,
            methods=described.estimator.methods,
            buses=[
                SiteBus(
                    id=bus.id,
                    type=bus.type,
                    metered=index in metered,
                    base_kv=number(bus.base_kv),
                    latitude=bus.latitude,
                    longitude=bus.longitude,
                )
                for index, bus in enumerate(described.buses)
            ],
            branches=links_of(topology, learned.parameters.in_service if learned else np.ones(topology.branches, bool)),
            ties=ties_of(learned, described),
        )
        return Body.of(document, 0)

    return Response((await context.body("site", make)).content, media_type=JSON)


@router.get(
    "/branches",
    response_model=LiveBranches,
    responses=_TABLE | PAST_PROBLEMS | problems(_404="The history lacks that time"),
)
async def branches(
    request: Request, context: Shared, format: Format = "json", order: Order = None, at: At = None
) -> Response:
    """Each branch's r, x, b and flow, and where they disagree with the case that the site file names."""

    def make(estimates: Estimates) -> Body:
        learned = learned_of(estimates)
        found, time = branches_of(learned, context.site), iso_time(learned.time_us)
        found = worst_first(found) if _is_ranked(format, order) else found
        if format == "csv":
            return Body(to_table(Branch, found, time), learned.time_us, CSV)
        return Body.of(Branches(time=time, branches=found, ties=ties_of(learned, context.site)), learned.time_us)

    response = context.respond(request, await body_at(context, at, ("branches", format, order), make))
    return as_download(response, "branches.csv") if format == "csv" else response


@router.get("/channels", response_model=LiveChannels, responses=_TABLE)
async def channels(request: Request, context: Shared, format: Format = "json", order: Order = None) -> Response:
    """Each channel's state, its noise, and the ratio and phase error that have been learned for it."""

    def make(estimates: Estimates) -> Body:
        learned = learned_of(estimates)
        found, time = channels_of(context.site, learned.calibration), iso_time(learned.time_us)
        found = largest_error_first(found) if _is_ranked(format, order) else found
        if format == "csv":
            return Body(to_table(Channel, found, time), learned.time_us, CSV)
        return Body.of(Channels(time=time, channels=found), learned.time_us)

    response = context.respond(request, await context.body(("channels", format, order), make))
    return as_download(response, "channels.csv") if format == "csv" else response


def _is_ranked(format: Format, order: Order) -> bool:
    return order == "worst" if order else format == "csv"


@router.get("/sources", responses=problems(_503="The store is away"))
async def sources(context: Shared) -> Sources:
    """Each source's health: the answer to "why is nothing arriving?"."""
    return Sources(sources=list(await context.backend.sources()), problems=await context.faults())


@router.get("/advice")
async def advice(context: Shared) -> AdviceList:
    """Likely wiring mistakes, the further PMU that would show most, and what the data do not decide."""
    return AdviceList(advice=[AdviceDocument.of(found) for found in (await context.live.estimates()).advice])
