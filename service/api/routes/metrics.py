"""Prometheus metrics."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from fastapi import APIRouter, Request, Response
from prometheus_client import PROCESS_COLLECTOR, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from estimators.results import RowStatus
from service.api.context import STORE_SECONDS, Context, Shared
from service.documents.sources import SourceHealth
from service.pipeline import Estimates
from service.store.connection import StoreError

router = APIRouter(tags=["Operation"])

Labels = tuple[str, ...]


def request_histogram() -> Histogram:
    buckets = (0.002, 0.005, 0.01, 0.02, 0.05, 0.2, 1, 5)
    return Histogram(
        "gridjac_request_seconds", "Until the answer begins", ["route", "status"], buckets=buckets, registry=None
    )


class Timing:
    def __init__(self, app: ASGIApp, histogram: Histogram) -> None:
        self._app, self._histogram = app, histogram

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                # By name and never by path, so that no client can add labels.
                route = getattr(scope.get("endpoint"), "__name__", "other")
                self._histogram.labels(route, message["status"]).observe(time.perf_counter() - started)
            await send(message)

        await self._app(scope, receive, timed)


@dataclass(frozen=True)
class _Collected:
    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request, context: Shared) -> Response:
    """In Prometheus's text format. It answers while the store is away."""
    families = [*PROCESS_COLLECTOR.collect(), *request.app.state.requests.collect()]
    families += _of_estimates(context, await context.live.estimates())
    families.append(_one("subscribers", "To the alert stream", context.feed.subscribers))
    try:
        async with asyncio.timeout(STORE_SECONDS):
            figures, sources = await context.backend.figures(), await context.backend.sources()
    except (StoreError, TimeoutError):
        families.append(_one("store_up", "Whether Redis answers", 0))
        figures = context.backend.figures_at_hand()
    else:
        families.append(_one("store_up", "Whether Redis answers", 1))
        families += _of_sources(sources)
    families += [_one(name, name.replace("_", " ").capitalize(), value) for name, value in figures.items()]
    return Response(generate_latest(_Collected(families)), media_type="text/plain; version=0.0.4")


def _of_estimates(context: Context, estimates: Estimates) -> Iterator[Metric]:
    yield _one("refits_shed_total", "Refits left out under overload", estimates.refits_shed)
    jacobian = estimates.jacobian(context.running(None))
    freshness = context.live.freshness(jacobian.time_us) if jacobian else None
    yield _one(
        "jacobian_fresh", "Whether there is a Jacobian that is not stale", bool(freshness and not freshness.stale)
    )
    if jacobian and freshness:
        rows = Counter(jacobian.row_status)
        yield _one("jacobian_age_seconds", "Since its frame was taken in", freshness.age_seconds)
        yield _family("jacobian_rows", "Rows by status", ("status",), {(row.value,): rows[row] for row in RowStatus})
    if estimates.learned:
        yield _one("branches_open", "Branches out of service", int((~estimates.learned.parameters.in_service).sum()))
    if points := context.trend.points:
        yield _one("min_singular_value", "The stability margin", points[-1].min_singular_value)


def _of_sources(sources: Sequence[SourceHealth]) -> Iterator[Metric]:
    for name, meaning, values in (
        ("up", "Whether its frames reach the window", [source.state == "receiving" for source in sources]),
        ("frames_total", "Frames decoded", [source.frames for source in sources]),
        ("completeness", "The share of samples in time and valid", [source.completeness for source in sources]),
        ("lateness_seconds", "Behind the typical source", [source.lateness_seconds for source in sources]),
        ("clock_offset_seconds", "Ahead of this host's clock", [source.clock_offset_seconds for source in sources]),
    ):
        yield _family(f"source_{name}", meaning, ("source",), {(s.name,): value for s, value in zip(sources, values)})
    dropped = {(source.name, reason): count for source in sources for reason, count in source.dropped.items()}
    yield _family("source_dropped_total", "What was dropped, and why", ("source", "reason"), dict(dropped.items()))


def _one(name: str, meaning: str, value: float | None) -> Metric:
    return _family(name, meaning, (), {(): value})


def _family(name: str, meaning: str, labels: Labels, values: Mapping[Labels, float | None]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"gridjac_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        if value is not None:
            family.add_metric(label_values, value)
    return family
