"""What every adapter produces: a run of frames with named channels."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Conversion(NamedTuple):
    """What a table's reader has multiplied a channel by, beyond a unit that is stated in the usual places."""

    channel: str
    unit: float  # for a unit within the name, or one that the values contradict
    connection: float  # for a line-to-line mark


@dataclass(frozen=True)
class Layout:
    """The channels of one stream, each named STATION/CHANNEL. An adapter reuses the object until it changes."""

    phasors: tuple[str, ...]
    analogs: tuple[str, ...] = ()
    digitals: tuple[str, ...] = ()
    rate: float = 30.0  # frames a second
    nominal_hz: float | None = None
    idcode: int | None = None
    # Only tables fill these. A phasor's station is given where its name does not begin with it, and is else empty.
    stations: tuple[str, ...] = field(default=(), compare=False, repr=False)
    conversions: tuple[Conversion, ...] = field(default=(), compare=False, repr=False)


@dataclass(frozen=True)
class Batch:
    """A run of frames, one row each. A sample that is missing, or that its device marks as unusable, is NaN."""

    layout: Layout
    time_us: NDArray[np.int64]  # since the Unix epoch, UTC
    phasors: NDArray[np.complex64]  # volts and amps
    analogs: NDArray[np.float32]
    digitals: NDArray[np.float32]  # 0 or 1

    def __len__(self) -> int:
        return len(self.time_us)
