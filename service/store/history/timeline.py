"""From the frames' times, which can jump, to positions in a stream, which only rise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Epoch:
    """A stretch of stored records with no jump in time. A position is a time plus `shift_us`."""

    first_us: int
    last_us: int
    shift_us: int


def visible(epochs: Sequence[Epoch]) -> list[Epoch]:
    """The parts of epochs, given newest first, that no newer one covers; in order of time."""
    parts: list[Epoch] = []
    for epoch in epochs:
        first_us, free = epoch.first_us, []
        for part in parts:
            free.append(replace(epoch, first_us=first_us, last_us=min(epoch.last_us, part.first_us - 1)))
            first_us = max(first_us, part.last_us + 1)
        free.append(replace(epoch, first_us=first_us))
        parts += [part for part in free if part.first_us <= part.last_us]
        parts.sort(key=lambda part: part.first_us)
    return parts


def within(epochs: Sequence[Epoch], since_us: int, until_us: int) -> list[Epoch]:
    """The parts of epochs that lie in a span of time."""
    cut = (Epoch(max(one.first_us, since_us), min(one.last_us, until_us), one.shift_us) for one in epochs)
    return [epoch for epoch in cut if epoch.first_us <= epoch.last_us]


def latest_begun(epochs: Sequence[Epoch], time_us: int) -> Epoch | None:
    """Of epochs in order of time, the one that holds a time or else the last before it."""
    return next((epoch for epoch in reversed(epochs) if epoch.first_us <= time_us), None)
