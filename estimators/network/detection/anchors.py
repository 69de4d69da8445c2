"""The mean frames that newer ones are compared with."""

from dataclasses import dataclass, fields, replace
from statistics import median
from typing import Self

import numpy as np

from estimators.arrays import Bools, Complexes, State
from estimators.network.preprocessing.recent import Window
from estimators.stored import Stored

MOST_KEPT = 4


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The mean of a window, turned as its last frame was measured."""

    frame: Complexes  # (channels,), NaN where any sample was missing
    frames: int
    closed: Bools
    slip: float
    clock: float

    @classmethod
    def of(cls, window: Window, closed: Bools) -> Self:
        mean = window.mean * window.turn
        return cls(mean, len(window), closed.copy(), median(window.slip.tolist()), float(window.clock[-1]))


class Anchors(Stored):
    """The newest mean frame that is known to fit the model, and older ones that have channels which it lacks.

    When those channels come back, they are compared across their gap, so a step that fell in it is not lost.
    """

    def __init__(self) -> None:
        self._kept: list[Snapshot] = []  # newest first

    def __bool__(self) -> bool:
        return bool(self._kept)

    @property
    def newest(self) -> Snapshot:
        return self._kept[0]

    def renew(self, snapshot: Snapshot) -> None:
        kept, missing = [snapshot], np.isnan(snapshot.frame)
        for older in self._kept:
            if (missing & ~np.isnan(older.frame)).any():
                kept.append(older)
                missing = missing & np.isnan(older.frame)
        self._kept = kept[:MOST_KEPT]

    def comparable(self, window: Window) -> Window:
        """Less the channels that only an older anchor has. Their levels would not show that a clock has stepped."""
        back = np.isnan(self.newest.frame) & ~np.isnan([one.frame for one in self._kept]).all(axis=0)
        return replace(window, values=np.where(back, np.nan, window.values)) if back.any() else window

    def go_back_for(self, channels: Bools) -> None:
        """Makes the newest of those that have most of these channels the anchor."""
        best = int(np.argmax([(channels & ~np.isnan(one.frame)).sum() for one in self._kept]))
        self._kept.insert(0, self._kept.pop(best))

    def forget(self) -> None:
        self._kept = []

    def state(self) -> State:
        return {field.name: np.array([getattr(one, field.name) for one in self._kept]) for field in fields(Snapshot)}

    def restore(self, state: State) -> None:
        columns = zip(*(state[field.name] for field in fields(Snapshot)))
        self._kept = [
            Snapshot(f.copy(), int(n), c.copy(), float(slip), float(clock)) for f, n, c, slip, clock in columns
        ]
