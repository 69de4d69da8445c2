"""What an alert rests on: the flow around it, how sure the decision was, and the phasors."""

import csv
import io
from collections.abc import Collection
from typing import Literal, Self

import numpy as np

from estimators.metering import Frames
from estimators.results import Event
from service.documents.base import Document, Time, iso_time, number, numbers
from service.site import ChannelMap, Site

MOST_TRACED_CHANNELS = 16
DECIMALS = 6  # of per unit, radians and MW: beyond what an instrument resolves


class Evidence(Document):
    """What an alert rests on.

    A figure that does not apply to the alert's kind, or that the measurements do not give, is null.
    """

    p_mw_before: float | None = None
    """The active power into the branch's from end, or out through the tie, just before the onset."""
    q_mvar_before: float | None = None
    """The reactive power there and then."""
    p_mw_after: float | None = None
    """The active power there when it was decided."""
    q_mvar_after: float | None = None
    """The reactive power there and then."""
    log_odds: float | None = None
    """The natural logarithm of the odds for this explanation against `runner_up`, or else against no change."""
    runner_up: str | None = None
    """The next best explanation, in words."""

    @classmethod
    def of(cls, event: Event, base_mva: float) -> Self:
        def rounded(value: float | None) -> float | None:
            return None if value is None else number(round(value, DECIMALS))

        unknown = complex(np.nan, np.nan)
        before, after = (unknown if flow is None else flow * base_mva for flow in (event.flow_before, event.flow_after))
        return cls(
            p_mw_before=rounded(before.real),
            q_mvar_before=rounded(before.imag),
            p_mw_after=rounded(after.real),
            q_mvar_after=rounded(after.imag),
            log_odds=rounded(event.log_odds),
            runner_up=event.runner_up,
        )


class TracedChannel(Document):
    """One channel's phasors around an alert."""

    name: str
    """As in the site file."""
    quantity: Literal["voltage", "current"]
    """What it measures."""
    bus: str
    """The bus at which it stands."""
    branch: str | None
    """The branch or tie that it is on; null for a bus's own voltage or injection."""
    place: str
    """Where it measures, in words."""
    magnitude: list[float | None]
    """In per unit, for each of the trace's times; null where the sample is missing."""
    angle: list[float | None]
    """In radians, as measured, so it turns when the grid's frequency is off its nominal."""


class Trace(Document):
    """The phasors from about five seconds before the onset to two after it, as far as they have come."""

    time: list[Time]
    """Of each frame."""
    channels: list[TracedChannel]
    """Up to 16: those at fault, those of the alert's branch or candidates, and then those of its buses."""

    @classmethod
    def of(
        cls, site: Site, frames: Frames, channels: Collection[str], branches: Collection[str], buses: Collection[str]
    ) -> Self:
        ranks, owners = {}, {}
        for column, meter in enumerate(site.meters):
            on_bus = meter.role in ("voltage", "injection")
            owner = (site.buses if on_bus else site.ties if meter.role.startswith("tie") else site.branches)[
                meter.owner
            ]
            at_bus = site.buses[meter.bus].id in buses
            reasons = meter.phasor.name in channels, not on_bus and owner.id in branches, on_bus and at_bus, at_bus
            if any(reasons):
                ranks[column], owners[column] = reasons.index(True), None if on_bus else owner.id
        traced = [
            TracedChannel(
                name=site.meters[column].phasor.name,
                quantity="voltage" if site.meters[column].is_voltage else "current",
                bus=site.buses[site.meters[column].bus].id,
                branch=owners[column],
                place=site.meters[column].place,
                magnitude=numbers(abs(frames.phasors[:, column]).round(DECIMALS)),
                angle=numbers(np.angle(frames.phasors[:, column]).round(DECIMALS)),
            )
            for column in sorted(ranks, key=ranks.__getitem__)[:MOST_TRACED_CHANNELS]
        ]
        return cls(time=[iso_time(time_us) for time_us in frames.time_us], channels=traced)


class TracedEvidence(Evidence):
    """What an alert rests on, with the phasors around it."""

    trace: Trace | None
    """Null for an alert about a source, and once the history has dropped it."""


def trace_csv(site: Site, frames: Frames) -> bytes:
    """A wide table of the site's channels as their sources send them, which `replay` reads with the same site file."""
    batch = ChannelMap(site).batch(frames)
    layout = batch.layout
    headings = [f"{name}.{part}" for name in layout.phasors for part in ("mag", "ang (deg)")]
    headings += [*layout.analogs, *layout.digitals]
    polar = np.stack([abs(batch.phasors), np.angle(batch.phasors, deg=True)], axis=2).reshape(len(batch), -1)
    values = np.hstack([polar, batch.analogs, batch.digitals])
    cells = np.full(values.shape, "", object)
    cells[np.isfinite(values)] = [f"{value:.8g}" for value in values[np.isfinite(values)].tolist()]
    text = io.StringIO()
    writer = csv.writer(text)
    # A space keeps a spreadsheet from taking a name for a formula, and `replay` strips it again.
    writer.writerow(["time", *(f" {name}" if name[0] in "=+-@" else name for name in headings)])
    writer.writerows([iso_time(time_us), *row] for time_us, row in zip(batch.time_us, cells.tolist()))
    return text.getvalue().encode()
