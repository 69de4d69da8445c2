"""Between a stream's channels and the wanted ones. A row holds phasors, then analogs, then digitals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.batch import Batch, Layout

Rows = NDArray[np.complex64]
Places = NDArray[np.intp]

FLAGGED = complex(np.nan, 1)  # in a row: missing from a frame that came. A plain NaN is for a frame that did not


@dataclass(frozen=True)
class Aligned(Batch):
    """Frames joined from several sources."""

    if_unflagged: Batch | None  # the same with 1 for each sample that its source flagged; None if there is none


class Frame(NamedTuple):
    """One source's part of a row."""

    time_us: int
    values: Rows
    places: Places  # of the values, in the row
    valid: float  # the share of the values that are not missing
    arrived: float
    usable: bool  # False if the source marked all that it sent as missing or unusable


class WantedChannels:
    """The channels that the aligned frames are to have, and each one's place in a row."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        names = [(kind, name) for kind, group in enumerate(_groups(layout)) for name in group]
        self.places = {key: place for place, key in enumerate(names)}
        self.width = len(names)

    def blank(self, frames: int) -> Rows:
        return np.full((frames, self.width), np.nan, np.complex64)

    def batch(self, times: list[int], rows: Rows) -> Aligned:
        time_us, flagged = np.array(times, np.int64), np.isnan(rows.real) & (rows.imag == FLAGGED.imag)
        unflagged = Batch(self.layout, time_us, *self._split(np.where(flagged, 1, rows))) if flagged.any() else None
        return Aligned(self.layout, time_us, *self._split(rows), unflagged)

    def _split(self, rows: Rows) -> tuple[Rows, NDArray[np.float32], NDArray[np.float32]]:
        analogs = len(self.layout.phasors)
        digitals = analogs + len(self.layout.analogs)
        return rows[:, :analogs], rows[:, analogs:digitals].real, rows[:, digitals:].real


class Selection:
    """The wanted channels that one layout has."""

    def __init__(self, layout: Layout, wanted: WantedChannels) -> None:
        self._columns, places = [], []
        for kind, group in enumerate(_groups(layout)):
            found = {name: column for column, name in enumerate(group) if (kind, name) in wanted.places}
            self._columns.append(np.array(list(found.values()), np.intp))
            places += [wanted.places[kind, name] for name in found]
        self.places: Places = np.array(places, np.intp)

    def values(self, batch: Batch) -> Rows:
        phasors, analogs, digitals = self._columns
        values = batch.phasors.take(phasors, axis=1)
        if len(phasors) == len(self.places):
            return values
        return np.hstack([values, batch.analogs.take(analogs, axis=1), batch.digitals.take(digitals, axis=1)])


def _groups(layout: Layout) -> tuple[tuple[str, ...], ...]:
    return layout.phasors, layout.analogs, layout.digitals
