"""What `gridjac inspect --json` prints."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from service.documents.base import Document, Time


class PhasorReading(Document):
    """A value of one phasor channel."""

    name: str
    magnitude: float | None
    """Volts or amps in the last frame, as sent, even if its station marked it as unusable."""
    angle_deg: float | None
    missing: int
    """Frames in which it had no value."""


class Reading(Document):
    """A value of one analog or digital channel."""

    name: str
    value: float | None


class Stream(Document):
    """What one stream holds, and how complete and regular it is."""

    source: str
    """The device or the file, or the files that were joined."""
    idcode: int | None
    data_frames: int
    """Those that could be decoded, repeats included."""
    first_time: Time
    last_time: Time
    rate: float
    """Frames a second, as declared."""
    observed_rate: float | None
    nominal_hz: float | None
    completeness: float
    """The share of the instants from its oldest frame to its newest that have a frame."""
    missing_frames: int
    repeated_frames: int
    out_of_order_frames: int
    off_slot_frames: int
    """Stamped more than a tenth of a period away from an instant of the declared rate."""
    configuration_changes: int
    clock_offset_seconds: float | None
    """For a device: the timestamp of its promptest frame, less this host's clock at its arrival."""
    lateness_seconds: float | None
    """For a device: how much later than the promptest frame the typical one arrives."""
    channels: list[PhasorReading]
    analogs: list[Reading]
    digitals: list[Reading]


class Inspection(Document):
    """What one device or recording holds."""

    source: str
    state: str
    """`finished` for a file; for a device, `receiving` or `lost`."""
    header: str | None
    """The device's description of itself."""
    streams: list[Stream]
    dropped: dict[str, int]
    """Counts by reason: of frames, unless the name gives another unit."""
    flagged: dict[str, dict[str, int]]
    """Frames that a station marked as unusable, by station and reason."""
    last_error: str | None
    warnings: list[str]


def combined(source: str, inspections: Sequence[Inspection]) -> Inspection:
    """Those of several recordings as one, in which each message names its recording."""
    if len(inspections) == 1:
        return inspections[0]
    dropped: Counter[str] = Counter()
    flagged: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for one in inspections:
        dropped.update(one.dropped)
        for station, counts in one.flagged.items():
            flagged[station].update(counts)
    return Inspection(
        source=source,
        state="finished",
        header=next((one.header for one in inspections if one.header), None),
        streams=[stream for one in inspections for stream in one.streams],
        dropped=dict(dropped),
        flagged={station: dict(counts) for station, counts in flagged.items()},
        last_error=next((f"{one.source}: {one.last_error}" for one in reversed(inspections) if one.last_error), None),
        warnings=[f"{one.source}: {warning}" for one in inspections for warning in one.warnings],
    )
