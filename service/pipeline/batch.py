"""The batch methods over a window of frames, as the command and the route offer them."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.batch import batch_jacobian
from estimators.metering import Frames, MeteredGrid
from estimators.results import Jacobian


@dataclass(frozen=True)
class BatchFit:
    method: str
    neighbours_only: bool = False
    normalise: bool = False
    forgetting: float | None = None  # a change of age k weighs forgetting ** k

    def jacobian(self, grid: MeteredGrid, frames: Frames) -> Jacobian:
        ages = np.arange(len(frames) - 1.0)[::-1]
        weights = None if self.forgetting is None else self.forgetting**ages
        return batch_jacobian(
            grid, frames, self.method, neighbours_only=self.neighbours_only, normalise=self.normalise, weights=weights
        )


class RecentFrames:
    """The newest frames, up to a number."""

    def __init__(self, most: int) -> None:
        self._most, self._count = most, 0
        self._runs: deque[Frames] = deque()

    def add(self, frames: Frames) -> None:
        self._runs.append(frames)
        self._count += len(frames)
        while self._count - len(self._runs[0]) >= self._most:
            self._count -= len(self._runs.popleft())

    def frames(self) -> Frames:
        return joined(self._runs)[-self._most :]


def joined(runs: Sequence[Frames]) -> Frames:
    return Frames(
        np.concatenate([run.time_us for run in runs]),
        np.concatenate([run.phasors for run in runs]),
        np.concatenate([run.breakers for run in runs]),
    )
