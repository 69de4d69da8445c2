"""Each source's health: the answer to "why is nothing arriving?"."""

from typing import Literal

from pydantic import Field

from service.documents.base import Document, Time

SourceState = Literal["waiting", "receiving", "dropping", "lost", "finished"]


class SourceHealth(Document):
    """One source's state, and the counts of what it has sent."""

    name: str
    """Its name in the site file, or the name of a file."""
    state: SourceState
    """`waiting`: nothing yet. `dropping`: frames arrive, but none is of use. `finished`: a file that was read."""
    connection: str | None = None
    """What the socket is doing: `connecting`, `handshaking`, `listening`, `streaming`, `silent` or `retrying`."""
    last_error: str | None = None
    """What last went wrong. It stays after the source has recovered, so go by `state`."""
    buses: tuple[str, ...] = ()
    """Those that it serves."""
    rate: float | None = None
    """Frames a second, as declared."""
    observed_rate: float | None = None
    """Frames in a second of the frames' time."""
    frames: int = 0
    """How many it has delivered."""
    last_time: Time | None = None
    """The time of its newest frame."""
    completeness: float | None = None
    """The share of its samples that came in time and were valid: in the last minute or two, or in a whole replay."""
    lateness_seconds: float | None = None
    """How long after the typical source's frame its own arrives."""
    clock_offset_seconds: float | None = None
    """Its timestamps less this host's clock at their arrival."""
    dropped: dict[str, int] = Field(default_factory=dict)
    """Counts by reason: of frames, unless the name gives another unit."""
    flagged: dict[str, dict[str, int]] = Field(default_factory=dict)
    """Frames that a station marked as unusable, by station and reason."""
    warnings: tuple[str, ...] = ()
    """Oddities that did not stop it from being read."""

    def described(self) -> str:
        """In one line."""
        parts = [f"{self.frames:,} frames" + (f" up to {self.last_time}" if self.last_time else "")]
        if self.completeness is not None:
            parts.append(f"{self.completeness:.1%} complete")
        if self.dropped:
            counts = (f"{count:,} {reason.replace('_', ' ')}" for reason, count in self.dropped.items())
            parts.append(f"dropped: {', '.join(counts)}")
        return f"{self.name}: {'; '.join(parts)}"
