"""From recordings to a report."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from estimators.batch import by_log_voltage
from estimators.errors import EstimationError
from estimators.metering import Frames
from estimators.results import Jacobian, LearnedGrid
from estimators.stability import stability
from service.documents.alerts import Alert, in_order
from service.documents.analysis import AdviceDocument, StabilityDocument
from service.documents.base import iso_time
from service.documents.branches import branches_of, ties_of
from service.documents.channels import channels_of
from service.documents.jacobian import JacobianDocument, Scaling
from service.documents.report import Report
from service.errors import UsageError
from service.pipeline import Estimates
from service.pipeline.batch import BatchFit, RecentFrames, joined, newest_voltages
from service.replay.playback import Playback
from service.replay.pool import EstimatorPool
from service.replay.span import Runs, Span, Ticks
from service.site import Site

LATE_CHANNEL_US = 90_000_000  # a capture may show a stream's channels only when its configuration comes round again
FRAMES_FOR_VOLTAGES = 30
SAMPLES_IN_A_RUN = 1_500_000
FEWEST_FRAMES, MOST_FRAMES = 90, 600  # in a run


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The estimates as they stood after one frame."""

    jacobian: Jacobian
    learned: LearnedGrid | None
    unscaled: Jacobian  # by V, whichever scaling was asked for


@dataclass(frozen=True)
class Outcome:
    """The end of a replay."""

    last: Snapshot
    report: Report


def run_replay(
    site: Site,
    playback: Playback,
    method: str | BatchFit,
    scaling: Scaling = Scaling.V,
    on_progress: Callable[[float, int], None] = lambda fraction, time_us: None,
    span: Span | None = None,
    every_seconds: float | None = None,
    on_snapshot: Callable[[Snapshot], None] = lambda snapshot: None,
) -> Outcome:
    """Estimates from the frames in `span`. Takes a snapshot whenever one is due and can be had, and at the end."""
    grid, areas = site.grid(), site.areas()
    recursive = "network" if isinstance(method, BatchFit) else method
    recent = RecentFrames(method.frames if isinstance(method, BatchFit) else FRAMES_FOR_VOLTAGES)
    runs, ticks = (span or Span()).of(playback), Ticks(every_seconds)
    alerts: list[Alert] = []
    count = first_us = 0
    taken_us = None

    def estimates_now() -> Estimates:
        pending, results = pool.results()
        alerts.extend(pending)
        return Estimates(grid.topology, areas, results)

    def snapshot_of(estimates: Estimates) -> Snapshot:
        nonlocal taken_us
        last, learned = recent.frames(), estimates.learned
        found = method.jacobian(grid, last, alerts) if isinstance(method, BatchFit) else estimates.jacobian(method)
        if not found:
            lines = [f"{count} frames gave no Jacobian; too few, or too few valid", _about_the_files(playback)]
            raise EstimationError("\n".join([*lines, *(advice.message for advice in estimates.advice)]))
        scaled = found
        if scaling == Scaling.LN_V:
            voltage = learned.voltage if learned and method == "network" else newest_voltages(grid, last)
            scaled = by_log_voltage(found, grid.topology, voltage)
        snapshot = Snapshot(scaled, learned, found)
        if found.time_us != taken_us:
            taken_us = found.time_us
            on_snapshot(snapshot)
        return snapshot

    # Many small solves run slower on BLAS threads.
    with threadpool_limits(1), EstimatorPool(site, areas, recursive) as pool:
        for run in _gathered(_checked(playback, runs, alerts)):
            first_us = first_us if count else int(run.time_us[0])
            for frames, due in ticks.cut(run):
                alerts += pool.update(frames)
                count += len(frames)
                recent.add(frames)
                if due:
                    estimates = estimates_now()
                    with suppress(EstimationError):  # there is none yet
                        snapshot_of(estimates)
            on_progress(playback.fraction_read, int(run.time_us[-1]))
        if not count:
            raise UsageError(f"no frame could be used\n{_about_the_files(playback)}")
        estimates = estimates_now()
        last = snapshot_of(estimates)

    learned = last.learned
    report = Report(
        jacobian=JacobianDocument.of(last.jacobian),
        branches=branches_of(learned, site) if learned else [],
        ties=ties_of(learned, site),
        channels=channels_of(site, learned.calibration if learned else None),
        alerts=in_order(alerts),
        stability=_stability(last.unscaled),
        advice=[AdviceDocument.of(advice) for advice in estimates.advice],
        sources=playback.health(),
        frames=count,
        first_time=iso_time(first_us),
        last_time=iso_time(recent.frames().time_us[-1]),
    )
    return Outcome(last, report)


def _checked(playback: Playback, runs: Runs, alerts: list[Alert]) -> Iterator[Frames]:
    """The frames, held back until every channel of the site has been seen. Adds the sources' alerts to `alerts`."""
    held: list[Frames] = []
    complete = False
    for frames, about_sources in runs:
        alerts += about_sources
        if not len(frames):
            continue
        held.append(frames)
        complete = complete or not playback.intake.problem()
        if complete:
            yield from held
            held = []
        elif frames.time_us[-1] - held[0].time_us[0] > LATE_CHANNEL_US:
            break
    if not complete and (problem := playback.intake.problem()):
        raise UsageError(problem)
    yield from held


def _gathered(runs: Iterator[Frames]) -> Iterator[Frames]:
    """Many files give a few frames at a time, and each run costs every area as much as some twenty frames do."""
    held: list[Frames] = []
    for frames in runs:
        enough = min(max(SAMPLES_IN_A_RUN // max(frames.phasors.shape[1], 1), FEWEST_FRAMES), MOST_FRAMES)
        if held and (sum(map(len, held)) >= enough or frames.time_us[0] <= held[-1].time_us[-1]):
            yield joined(held)
            held = []
        held.append(frames)
    if held:
        yield joined(held)


def _stability(jacobian: Jacobian) -> StabilityDocument | None:
    try:
        return StabilityDocument.of(stability(jacobian))
    except EstimationError:
        return None


def _about_the_files(playback: Playback) -> str:
    return "\n".join(source.described() for source in playback.health())
