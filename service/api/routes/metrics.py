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
from service.api.context import STORE_SECONDS, Body, Context, Shared, learned_of
from service.api.routes.receivers import ReceiverHealth, receivers_of
from service.documents.alerts import AlertKind
from service.documents.branches import branches_of
from service.documents.sources import SourceHealth
from service.pipeline import Estimates
from service.store.connection import StoreError

router = APIRouter(tags=["Operation"])

Labels = tuple[str, ...]

_BRANCH_SERIES = {  # by their fields in /v1/branches
    "in_service": "Whether it is closed",
    "p_mw": "Active power into its from end",
    "q_mvar": "Reactive power into its from end",
    "r": "Series resistance, per unit",
    "x": "Series reactance, per unit",
    "x_stderr": "The standard error of x",
}


def request_histogram() -> Histogram:
    buckets = (0.002, 0.005, 0.01, 0.02, 0.05, 0.2, 1, 5)
    return Histogram(
        "gridjac_request_seconds", "Until the answer begins", ["route", "status"], buckets=buckets, registry=None
    )


class RequestTimer:
    """Middleware that records how long each request takes."""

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
    """Metrics that have already been gathered, as a Prometheus collector."""

    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(request: Request, context: Shared) -> Response:
    """In Prometheus's text format. It answers while the store is away."""
    families = [*PROCESS_COLLECTOR.collect(), *request.app.state.requests.collect()]
    estimates = await context.live.estimates()
    families += _of_estimates(context, estimates)
    families.append(_one("subscribers", "To the alert stream", context.feed.subscribers))
    try:
        async with asyncio.timeout(STORE_SECONDS):
            figures, sources = await context.backend.figures(), await context.backend.sources()
            (raised, unacknowledged), receivers = await context.backend.alerts.counts(), await receivers_of(context)
    except (StoreError, TimeoutError):
        families.append(_one("store_up", "Whether Redis answers", 0))
        figures = context.backend.figures_at_hand()
    else:
        families.append(_one("store_up", "Whether Redis answers", 1))
        families += [*_of_sources(sources), *_of_alerts(raised, unacknowledged), *_of_receivers(receivers)]
    families += [_one(name, name.replace("_", " ").capitalize(), value) for name, value in figures.items()]
    text = generate_latest(_Collected(families)) + await _branch_series(context, estimates)
    return Response(text, media_type="text/plain; version=0.0.4")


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


def _of_alerts(raised: Mapping[str, int], unacknowledged: int) -> Iterator[Metric]:
    """Every kind is there from the start, since Prometheus sees no increase in a series that begins at one."""
    yield _family("alerts_total", "Alerts raised", ("kind",), {(k.value,): raised.get(k, 0) for k in AlertKind})
    yield _one("alerts_unacknowledged", "Alerts that nobody has acknowledged", unacknowledged)


def _of_receivers(receivers: Sequence[ReceiverHealth]) -> Iterator[Metric]:
    for name, meaning, values in (
        ("up", "0 while it refuses an alert", [receiver.state == "ok" for receiver in receivers]),
        ("waiting", "Alerts that it has yet to take", [receiver.waiting for receiver in receivers]),
        ("deliveries_total", "Alerts that it took", [receiver.deliveries for receiver in receivers]),
        ("failures_total", "Attempts that failed", [receiver.failures for receiver in receivers]),
        ("skips_total", "Times that it was told to skip", [receiver.skips for receiver in receivers]),
    ):
        yield _family(f"receiver_{name}", meaning, ("receiver",), {(r.name,): v for r, v in zip(receivers, values)})


async def _branch_series(context: Context, estimates: Estimates) -> bytes:
    """Left out while the estimate is stale, since Prometheus would record old flows as the present's."""
    wanted, learned = context.site.metrics.branches, estimates.learned
    if not wanted or not learned or context.live.freshness(learned.time_us).stale:
        return b""

    def make(newest: Estimates) -> Body:
        grid = learned_of(newest)
        chosen = set(wanted if isinstance(wanted, tuple) else grid.topology.branch_ids)
        branches = [branch for branch in branches_of(grid, context.site) if branch.id in chosen]
        families = [
            _family(f"branch_{field}", meaning, ("branch",), {(one.id,): getattr(one, field) for one in branches})
            for field, meaning in _BRANCH_SERIES.items()
        ]
        return Body(generate_latest(_Collected(families)), grid.time_us)

    return (await context.body("branch series", make)).content


def _one(name: str, meaning: str, value: float | None) -> Metric:
    return _family(name, meaning, (), {(): value})


def _family(name: str, meaning: str, labels: Labels, values: Mapping[Labels, float | None]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"gridjac_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        if value is not None:
            family.add_metric(label_values, value)
    return family
