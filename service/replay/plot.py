"""An estimate over time, with its error band and the alerts."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from service.documents.alerts import Alert, AlertKind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BAND_STDERRS = 2
MOST_ALERTS_NAMED = 12
GAP_STEPS = 2.5  # of the usual time between two points
_VERBS = {AlertKind.BRANCH_OPENED: "opened", AlertKind.BRANCH_CLOSED: "closed"}


class Point(NamedTuple):
    """One estimate of a curve. Its value is NaN where there is none."""

    time_us: int
    value: float
    stderr: float
    good: bool


def entry_label(row: str, column: str) -> str:
    return f"∂{row} / ∂{column}"


def draw(axes: "Axes", label: str, points: Sequence[Point], alerts: Sequence[Alert]) -> None:
    """The line is dotted where the estimate is not good. Only alerts about the grid's branches are marked."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    time_us, value, stderr, good = (np.array(column) for column in zip(*_broken_at_gaps(points)))
    time, band = time_us.astype("datetime64[us]"), BAND_STDERRS * stderr
    (line,) = axes.plot(time, np.where(good, value, np.nan), marker="." if len(time) < 100 else None, label="good")
    axes.plot(time, value, ":", color=line.get_color(), label="weak")
    band_label = f"± {BAND_STDERRS} standard errors"
    axes.fill_between(time, value - band, value + band, color=line.get_color(), alpha=0.2, lw=0, label=band_label)
    if np.isfinite(value + band).any():  # the first seconds' band may be far wider than all that follows
        reach = 3 * np.nanmedian(band)
        low, high = np.nanmin(value - np.fmin(band, reach)), np.nanmax(value + np.fmin(band, reach))
        if high > low:
            axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    marked = [alert for alert in alerts if alert.branch or alert.kind == AlertKind.PARAMETER_CHANGED]
    for alert in marked:
        onset = axes.convert_xunits(datetime.fromisoformat(alert.time))
        axes.axvline(onset, color="C3", lw=0.8)
        if len(marked) <= MOST_ALERTS_NAMED:
            words = f"{alert.branch or ', '.join(alert.buses)} {_VERBS.get(alert.kind, alert.kind.replace('_', ' '))}"
            place = axes.get_xaxis_transform()
            axes.text(onset, 0.5, words, transform=place, rotation=90, ha="right", va="center", parse_math=False)
    axes.xaxis.set_major_locator(locator := AutoDateLocator())
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("Time, UTC")
    axes.set_ylabel(f"{label}, per unit", parse_math=False)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)


def _broken_at_gaps(points: Sequence[Point]) -> Iterator[Point]:
    """With an empty point wherever the frames stopped or went back in time, so that no line is drawn across."""
    steps = np.diff([point.time_us for point in points])
    longest = GAP_STEPS * np.median(steps) if len(steps) else 0
    for point, step in zip(points, [*steps, 0]):
        yield point
        if not 0 <= step <= longest:
            yield Point(point.time_us, np.nan, np.nan, False)


def figure_of(curves: dict[str, list[Point]], alerts: Sequence[Alert]) -> "Figure":
    """A panel for each curve."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 1 + 2.8 * len(curves)), layout="constrained")
    for axes, (label, points) in zip(figure.subplots(len(curves), sharex=True, squeeze=False).flat, curves.items()):
        draw(axes, label, points, alerts)
        axes.label_outer()
    return figure
