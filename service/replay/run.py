"""From recordings to a report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from estimators.batch import by_log_voltage
from estimators.errors import EstimationError
from estimators.metering import Frames
from estimators.monitor import split
from estimators.results import Jacobian
from estimators.stability import stability
from service.documents.alerts import Alert
from service.documents.analysis import AdviceDocument, StabilityDocument
from service.documents.base import iso_time
from service.documents.branches import branches_of, ties_of
from service.documents.channels import channels_of
from service.documents.jacobian import JacobianDocument, Scaling
from service.documents.report import Report
from service.errors import UsageError
from service.pipeline import Estimates
from service.pipeline.batch import BatchFit, RecentFrames, newest_voltages
from service.pipeline.chronology import in_order
from service.replay.crew import Crew
from service.replay.playback import Playback
from service.site import Site

LATE_CHANNEL_US = 90_000_000  # a capture may show a stream's channels only when its configuration comes round again
FRAMES_FOR_VOLTAGES = 30


@dataclass(frozen=True)
class Outcome:
    jacobian: Jacobian
    report: Report


def run_replay(
    site: Site,
    playback: Playback,
    method: str | BatchFit,
    scaling: Scaling = Scaling.V,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Outcome:
    grid = site.grid()
    areas = split(grid, site.estimator.area_buses)
    recursive = "network" if isinstance(method, BatchFit) else method
    recent = RecentFrames(method.frames if isinstance(method, BatchFit) else FRAMES_FOR_VOLTAGES)
    alerts: list[Alert] = []
    count = first_us = 0
    with Crew(site, areas, recursive) as crew:
        for frames in _checked(playback, alerts):
            alerts += crew.update(frames)
            first_us = first_us if count else int(frames.time_us[0])
            count += len(frames)
            recent.add(frames)
            on_progress(playback.fraction_read)
        last_alerts, results = crew.finish()
    alerts += last_alerts
    if not count:
        raise UsageError(f"no frame could be used\n{_about_the_files(playback)}")

    estimates = Estimates(grid.topology, areas, results)
    last, learned = recent.frames(), estimates.learned
    jacobian = method.jacobian(grid, last, alerts) if isinstance(method, BatchFit) else estimates.jacobian(method)
    if not jacobian:
        lines = [f"{count} frames gave no Jacobian; too few, or too few valid", _about_the_files(playback)]
        raise EstimationError("\n".join([*lines, *(advice.message for advice in estimates.advice)]))
    margin = _stability(jacobian)
    if scaling == Scaling.LN_V:
        voltage = learned.voltage if learned and method == "network" else newest_voltages(grid, last)
        jacobian = by_log_voltage(jacobian, grid.topology, voltage)
    report = Report(
        jacobian=JacobianDocument.of(jacobian),
        branches=branches_of(learned, site) if learned else [],
        ties=ties_of(learned, site),
        channels=channels_of(site, learned.calibration if learned else None),
        alerts=in_order(alerts),
        stability=margin,
        advice=[AdviceDocument.of(advice) for advice in estimates.advice],
        sources=playback.health(),
        frames=count,
        first_time=iso_time(first_us),
        last_time=iso_time(last.time_us[-1]),
    )
    return Outcome(jacobian, report)


def _checked(playback: Playback, alerts: list[Alert]) -> Iterator[Frames]:
    """The frames, held back until every channel of the site has been seen. Adds the sources' alerts to `alerts`."""
    held: list[Frames] = []
    complete = False
    for frames, about_sources in playback:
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


def _stability(jacobian: Jacobian) -> StabilityDocument | None:
    try:
        return StabilityDocument.of(stability(jacobian))
    except EstimationError:
        return None


def _about_the_files(playback: Playback) -> str:
    return "\n".join(source.described() for source in playback.health())
