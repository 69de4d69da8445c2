"""The first frames of every stream, on one time axis."""

from collections import defaultdict

import numpy as np

from estimators.arrays import Complexes, Ints
from pmu_adapters.batch import Batch, Layout
from service.site.draft.stations import ChannelOf

FRAMES = 600  # of each stream


class Sample:
    """The first frames of every stream, from which a site file is drafted."""

    def __init__(self) -> None:
        self._batches: defaultdict[Layout, list[Batch]] = defaultdict(list)
        self._frames: defaultdict[Layout, int] = defaultdict(int)

    def add(self, batch: Batch) -> None:
        if self._frames[batch.layout] < FRAMES:
            self._batches[batch.layout].append(batch)
        self._frames[batch.layout] += len(batch)

    @property
    def plenty(self) -> int:
        """Frames to read from a file: twice what is kept, by when all its streams have shown themselves."""
        return 2 * FRAMES * len(self._batches)

    @property
    def layouts(self) -> list[Layout]:
        return list(self._batches)

    def phasors(self) -> dict[str, Complexes]:
        """Each channel at every instant that any stream has, with NaN where its own has no value."""
        times = {layout: self._ticks(layout) for layout in self._batches}
        axis = np.unique(np.concatenate([np.empty(0, int), *times.values()]))
        channels: dict[str, Complexes] = {}
        for layout, batches in self._batches.items():
            values = np.full((len(layout.phasors), len(axis)), np.nan, np.complex64)
            values[:, np.searchsorted(axis, times[layout])] = np.vstack([batch.phasors for batch in batches])[:FRAMES].T
            channels.update(zip(_names(layout), values))
        return channels

    def _ticks(self, layout: Layout) -> Ints:
        """The nearest frame's time in milliseconds, so that times rounded in different ways agree."""
        seconds = np.concatenate([batch.time_us for batch in self._batches[layout]])[:FRAMES] / 1e6
        return np.asarray(np.round(np.round(seconds * layout.rate) * 1000 / layout.rate + 0.01), np.int64)


def _names(layout: Layout) -> list[str]:
    stations = layout.stations or [""] * len(layout.phasors)
    return [ChannelOf(name, station) if station else name for name, station in zip(layout.phasors, stations)]
