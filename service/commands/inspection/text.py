"""An inspection, for a person to read."""

from collections.abc import Iterator

from pmu_adapters.text import printable
from service.commands.inspection.report import Inspection, Stream


def describe(inspection: Inspection) -> str:
    lines = [inspection.source + (" (the connection was lost)" if inspection.state == "lost" else "")]
    if inspection.header:
        lines.append(f"Header: {inspection.header}")
    for stream in inspection.streams:
        source = [] if stream.source == inspection.source else [stream.source]
        lines += ["", *source, *_summary(stream), *_channels(stream)]
    lines += ["", *(list(_faults(inspection)) or ["Nothing was dropped or flagged."])]
    # Names come from devices and files, and must not steer the terminal.
    return "\n".join(map(printable, lines))


def _summary(stream: Stream) -> Iterator[str]:
    name = "Recording" if stream.idcode is None else f"Stream {stream.idcode}"
    grid = f", {stream.nominal_hz:g} Hz" if stream.nominal_hz else ""
    frames = f"{stream.data_frames:,} data frame{'s' * (stream.data_frames != 1)}"
    yield f"{name}: {frames} at {stream.rate:g} a second{grid}"
    yield f"  {stream.first_time} to {stream.last_time}"
    oddities = {
        "missing": stream.missing_frames,
        "repeated": stream.repeated_frames,
        "out of order": stream.out_of_order_frames,
        "off their slots": stream.off_slot_frames,
    }
    counts = "".join(f", {count:,} {what}" for what, count in oddities.items() if count)
    yield f"  {stream.completeness:.1%} complete{counts}"
    if stream.configuration_changes:
        yield f"  changes of configuration: {stream.configuration_changes}; the channels below are the latest"
    if stream.clock_offset_seconds is not None:
        yield f"  clock offset {stream.clock_offset_seconds:+,.3f} s, lateness {stream.lateness_seconds:.3f} s"


def _channels(stream: Stream) -> Iterator[str]:
    names = [reading.name for reading in (*stream.analogs, *stream.digitals)] + [c.name for c in stream.channels]
    width = max(map(len, ["Digital", *names]))
    if stream.channels:
        yield from ("", f"  {'Phasor':{width}}  {'V or A':>14}  {'degrees':>8}")
    for channel in stream.channels:
        value = f"{_shown(channel.magnitude, ',.3f'):>14}  {_shown(channel.angle_deg, '.2f'):>8}"
        yield f"  {channel.name:{width}}  {value}" + (f"  {channel.missing:,} missing" if channel.missing else "")
    for title, readings, form in (("Analog", stream.analogs, ",.3f"), ("Digital", stream.digitals, ".0f")):
        if readings:
            yield from ("", f"  {title:{width}}  {'value':>14}")
        yield from (f"  {reading.name:{width}}  {_shown(reading.value, form):>14}" for reading in readings)


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _faults(inspection: Inspection) -> Iterator[str]:
    if inspection.dropped:
        yield f"Dropped: {_counts(inspection.dropped)}"
    yield from (f"Flagged by {station}: {_counts(counts)}" for station, counts in inspection.flagged.items())
    if inspection.last_error:
        yield f"Last error: {inspection.last_error}"
    yield from (f"Warning: {warning}" for warning in inspection.warnings)


def _counts(by_reason: dict[str, int]) -> str:
    return ", ".join(f"{reason} {count:,}" for reason, count in by_reason.items())
