"""Frames from a simulator that speaks no C37.118."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, HTTPException
from numpy.typing import NDArray
from pydantic import Field

from pmu_adapters.batch import Batch, Layout
from pmu_adapters.text import did_you_mean
from service.api.context import BODY_PROBLEMS, Shared, problems
from service.documents.base import Document, Input, IsoTime, microseconds

MOST_FRAMES = 600
MOST_SAMPLES = 500_000
LAST_SECOND = 2**32  # as in C37.118

router = APIRouter(tags=["Frames"])


Value = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]


class PostedFrame(Input):
    """The measurements of one instant. A channel that is null or left out is missing from this frame."""

    time: Annotated[float, Field(ge=0, lt=LAST_SECOND, strict=True)] | IsoTime
    """Unix seconds or ISO 8601, from 1970 to 2106. With no zone it is UTC."""
    phasors: Annotated[dict[str, tuple[Value, Value] | None], Field(min_length=1)]
    """By channel: volts or amps, and degrees."""
    analogs: dict[str, Value | None] = Field(default_factory=dict)
    """By channel, in the unit that the site file expects."""
    digitals: dict[str, bool | None] = Field(default_factory=dict)
    """By channel, such as a breaker's status."""

    @property
    def time_us(self) -> int:
        return round(self.time * 1e6) if isinstance(self.time, float) else microseconds(self.time)


class PostedFrames(Input):
    """A run of frames for the source `posted`."""

    rate: Annotated[float, Field(ge=0.001, le=1000, strict=True)] = 30
    """Frames a second. Each time is rounded to this grid."""
    frames: Annotated[list[PostedFrame], Field(min_length=1, max_length=MOST_FRAMES)]
    """Oldest first."""


class Accepted(Document):
    """The answer to posted frames."""

    frames: int
    """Handed to the alignment. `/v1/sources` counts any that it then drops."""


async def _is_turned_on(context: Shared) -> None:
    if not context.site.ingest.accept_posted_frames:
        raise HTTPException(403, "posting frames is off; set accept_posted_frames = true under [ingest]")


@router.post(
    "/frames",
    status_code=202,
    dependencies=[Depends(_is_turned_on)],
    responses=BODY_PROBLEMS
    | problems(
        _403="It is off, or needs the read-write token",
        _409="No such channel, or no such time",
        _503="The store is away",
    ),
)
async def post_frames(context: Shared, posted: PostedFrames) -> Accepted:
    """Feeds the source `posted`. It is off unless the site file turns it on."""
    frames, known = posted.frames, context.channels
    times = [frame.time_us for frame in frames]
    if min(times) < 0 or max(times) >= LAST_SECOND * 10**6:
        raise HTTPException(409, "the window takes times from 1970 to 2106")
    phasors, polar = _table([frame.phasors for frame in frames], known.phasors, (np.nan, np.nan))
    analogs, values = _table([frame.analogs for frame in frames], known.analogs, np.nan)
    digitals, bits = _table([frame.digitals for frame in frames], known.digitals, np.nan)
    magnitude, degrees = np.moveaxis(polar.reshape(len(frames), -1, 2), 2, 0)
    batch = Batch(
        Layout(phasors, analogs, digitals, posted.rate),
        np.array(times, np.int64),
        (magnitude * np.exp(1j * np.deg2rad(degrees))).astype(np.complex64),
        values.astype(np.float32),
        bits.astype(np.float32),
    )
    await context.backend.post(batch)
    return Accepted(frames=len(batch))


def _table(
    frames: list[dict[str, Any]], known: tuple[str, ...], missing: object
) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    """The channels that are named, in the site's order, and a row of their values for each frame."""
    named = {name for frame in frames for name in frame}
    if unknown := named.difference(known):
        name = min(unknown)
        raise HTTPException(409, f"the site file has no channel {name[:100]!r}{did_you_mean(name, set(known) - named)}")
    names = tuple(name for name in known if name in named)
    if len(names) * len(frames) > MOST_SAMPLES:
        raise HTTPException(413, f"a request may have at most {MOST_SAMPLES} samples, the missing ones included")
    rows = [[missing if (value := frame.get(name)) is None else value for name in names] for frame in frames]
    return names, np.array(rows, np.float64)
