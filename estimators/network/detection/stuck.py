"""Reports channels that stay dead or frozen."""

import numpy as np

from estimators.arrays import Bools, Ints
from estimators.network.cleaning.samples import Quality, Samples
from estimators.network.detection.history import History
from estimators.network.equations import Equations
from estimators.results import Event, EventKind
from estimators.stored import Stored


class StuckChannels(Stored):
    stored = ("reported",)

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self.reported: Bools = np.zeros(equations.channels, bool)

    def first_due(self, samples: Samples, patience: int) -> int:
        """How many of the samples pass before a report is due, that one included."""
        if samples.quality.max() < Quality.DEAD:
            return len(samples)
        due = self._due(samples.quality, samples.age, patience).any(axis=1)
        return int(due.argmax()) + 1 if due.any() else len(samples)

    def report(self, history: History, age: Ints, patience: int, island_of_bus: Ints, now_us: int) -> list[Event]:
        quality, bus_of = history.quality[-1], self._equations.channel_bus
        due = self._due(quality, age, patience)
        if not due.any():
            return []
        self.reported |= due
        # An island that is dark all through was cut off, and its PMUs tell the truth.
        lit = island_of_bus[bus_of[self._equations.is_voltage & (quality != Quality.DEAD)]]
        if len(lit):
            due &= np.isin(island_of_bus[bus_of], lit)
        grid, events = self._equations.grid, []
        for bus in np.unique(bus_of[due]):
            channels = np.flatnonzero(due & (bus_of == bus))
            names, name = ", ".join(grid.channels[channel] for channel in channels), grid.topology.bus_ids[bus]
            onset_us = history.time_of(max(history.end - int(age[channels[0]]), history.start))
            what = "fell to zero" if quality[channels[0]] == Quality.DEAD else "froze"
            message = f"Bus {name}: {names} {what}, and will be left out until it reads again"
            events.append(Event(EventKind.SENSOR_FAULT, onset_us, now_us, (name,), message))
        return events

    def forgive(self, age: Ints) -> None:
        self.reported &= age > 0

    def _due(self, quality: Ints, age: Ints, patience: int) -> Bools:
        return (quality >= Quality.DEAD) & (age >= patience) & ~self.reported
