"""What the routes share."""

import asyncio
import zlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from fastapi import Depends, HTTPException, Request, Response

from estimators.errors import EstimationError
from estimators.outages.point import OperatingPoint, operating_point
from estimators.results import Jacobian, LearnedGrid
from pmu_adapters.text import did_you_mean
from service.api.backend import Backend
from service.api.feed import AlertFeed
from service.api.live import ResultCache
from service.api.outages import OutageList
from service.api.trend import Trend
from service.api.work import AnswerCache, RequestQueue
from service.documents.base import Document, Freshness
from service.pipeline import Estimates
from service.site import ChannelMap, Site
from service.store.connection import StoreError

STALE_SECONDS = 5.0
STORE_SECONDS = 2.0  # for an answer, before the store is called away
MOST_HISTORY_REQUESTS = 16  # running or waiting
QUICK_BUSES = 300  # up to here, writing a document takes a millisecond or two
JSON = "application/json"

Responses = dict[int | str, dict[str, Any]]


class Problem(Document):
    """The body of an error response."""

    detail: str
    """The cause, in words."""


def problems(**meanings: str) -> Responses:
    """A route's errors for the OpenAPI document, from keywords such as `_404`."""
    return {int(code[1:]): {"model": Problem, "description": meaning} for code, meaning in meanings.items()}


BODY_PROBLEMS = problems(_400="The body is not JSON", _413="The body is too large")


class NotYet(EstimationError):
    """The error for a request that comes before there is an estimate to answer from."""


@dataclass(frozen=True)
class Body:
    """A response without its age, which is added each time that it is sent."""

    content: bytes
    time_us: int
    media_type: str = JSON
    freshness: Freshness | None = None  # of an answer about the past, whose age does not change

    @classmethod
    def of(cls, document: Document, time_us: int) -> Self:
        return cls(document.model_dump_json().encode(), time_us)


class Context:
    """What all routes share: the site, the backend and the cached answers."""

    def __init__(self, site: Site, backend: Backend) -> None:
        self.site, self.backend, self.grid = site, backend, site.grid()
        self.channels = ChannelMap(site).layout
        self.live = ResultCache(self.grid.topology, backend, max(STALE_SECONDS, site.ingest.lost_seconds))
        self.feed = AlertFeed(backend.alerts, self.live.expire)
        self.costly = RequestQueue()
        self.recalling = RequestQueue(MOST_HISTORY_REQUESTS)  # apart, so that a long fit does not hold the history up
        self.trend = Trend(backend.margins)
        self.memo = AnswerCache()
        self.outages = OutageList(self.present)
        self.is_small = self.grid.topology.buses <= QUICK_BUSES

    async def body(self, key: Hashable, make: Callable[[Estimates], Body], solves: bool = False) -> Body:
        """A body made from the newest estimates. One that `solves` something is never made on the event loop."""
        estimates = await self.live.estimates()
        return await self.memo.get(key, estimates, lambda: make(estimates), quick=self.is_small and not solves)

    async def present(self) -> tuple[LearnedGrid, OperatingPoint]:
        estimates = await self.live.estimates()
        return await asyncio.to_thread(lambda: (learned_of(estimates), self.point_of(estimates)))

    def point_of(self, estimates: Estimates) -> OperatingPoint:
        """The learned grid, ready for power flows."""
        site, jacobian = self.site, estimates.jacobian("network") or estimates.jacobian(self.running(None))
        base_kv = np.array([bus.base_kv for bus in site.buses])
        return operating_point(learned_of(estimates), jacobian, site.limits, site.base_mva, base_kv)

    def respond(self, request: Request, body: Body, stale: bool | None = None) -> Response:
        """`stale` is for an answer that is not judged by its age."""
        freshness = body.freshness or self.live.freshness(body.time_us)
        if stale is not None:
            freshness = freshness.model_copy(update={"stale": stale})
        headers = {
            "ETag": f'W/"{body.time_us:x}-{zlib.crc32(body.content):x}-{freshness.stale:d}"',
            # A cache would answer a 304 with the body that it kept, and so with the age that was in it.
            "Cache-Control": "no-store" if body.media_type == JSON else "no-cache",
            "Gridjac-Stale": str(freshness.stale).lower(),
        }
        if freshness.age_seconds is not None:
            headers["Gridjac-Age-Seconds"] = str(freshness.age_seconds)
        if request.method == "GET" and headers["ETag"] in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        content = body.content
        if body.media_type == JSON:
            content = b"%s,%s" % (freshness.model_dump_json().encode()[:-1], content[1:])
        return Response(content, headers=headers, media_type=body.media_type)

    def running(self, method: str | None) -> str:
        methods = self.site.estimator.methods
        if method and method not in methods:
            raise HTTPException(
                404,
                f"the method {method} is not running, only {', '.join(methods)}; "
                "add it to `also` under [estimator] in the site file",
            )
        return method or methods[0]

    def check_known(self, kind: str, name: str, names: Sequence[str]) -> None:
        if name not in names:
            hint = did_you_mean(name, names) if self.is_small else ""
            raise HTTPException(404, f"there is no {kind} {name[:100]!r}{hint}")

    async def faults(self) -> list[str]:
        """What is wrong with the service itself."""
        try:
            async with asyncio.timeout(STORE_SECONDS):
                return list(await self.backend.problems())
        except StoreError as error:
            return [str(error)]
        except TimeoutError:
            return [f"Redis has not answered for {STORE_SECONDS:g} s"]

    async def why_no_estimate(self) -> str:
        if faults := await self.faults():
            return "; ".join(faults)
        try:
            sources = await self.backend.sources()
        except StoreError as error:
            return str(error)
        if any(source.state == "receiving" for source in sources):
            return "still learning from the first frames"
        silent = [f"{source.name}: {source.last_error or source.state}" for source in sources[:3]]
        return "; ".join(["no frames are arriving", *silent])


def as_download(response: Response, name: str) -> Response:
    response.headers["Content-Disposition"] = f'attachment; filename="{name}"'
    return response


def jacobian_of(estimates: Estimates, method: str) -> Jacobian:
    if jacobian := estimates.jacobian(method):
        return jacobian
    raise NotYet("there is no Jacobian yet")


def learned_of(estimates: Estimates) -> LearnedGrid:
    if estimates.learned:
        return estimates.learned
    raise NotYet("nothing has been learned about the branches yet")


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Shared = Annotated[Context, Depends(_context)]
