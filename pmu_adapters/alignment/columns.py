"""Between a stream's channels and the wanted ones. A row holds phasors, then analogs, then digitals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.batch import Batch, Layout

Rows = NDArray[np.complex64]
Places = NDArray[np.intp]


class Frame(NamedTuple):
    """One source's part of a row."""

    time_us: int
    values: Rows
    places: Places  # of the values, in the row
    valid: float  # the share of the values that are not missing
    arrived: float


class Wanted:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        names = [(kind, name) for kind, group in enumerate(_groups(layout)) for name in group]
        self.places = {key: place for place, key in enumerate(names)}
        self.width = len(names)

    def blank(self, frames: int) -> Rows:
        return np.full((frames, self.width), np.nan, np.complex64)

    def batch(self, times: list[int], rows: Rows) -> Batch:
        analogs = len(self.layout.phasors)
        digitals = analogs + len(self.layout.analogs)
        parts = rows[:, :analogs], rows[:, analogs:digitals].real, rows[:, digitals:].real
        return Batch(self.layout, np.array(times, np.int64), *parts)


class Selection:
    """The wanted channels that one layout has."""

    def __init__(self, layout: Layout, wanted: Wanted) -> None:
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
