"""The batch methods over a window of frames, as the command and the route offer them."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from estimators.arrays import Complexes
from estimators.batch import BATCH_METHODS, batch_jacobian
from estimators.errors import EstimationError
from estimators.grid.topology import Topology
from estimators.metering import Frames, MeteredGrid
from estimators.results import Jacobian
from service.documents.alerts import Alert, by_window
from service.documents.base import parse_time_us

if TYPE_CHECKING:
    BatchMethod = str
else:
    BatchMethod = Literal[BATCH_METHODS]  # so that the command and the route list and check the choices


@dataclass(frozen=True)
class BatchFit:
    """A batch method with its options."""

    method: str
    frames: int = 9000  # the newest so many are fitted
    neighbours_only: bool = False
    normalise: bool = False
    forgetting: float | None = None  # a change of age k weighs forgetting ** k

    def jacobian(self, grid: MeteredGrid, frames: Frames, alerts: Iterable[Alert]) -> Jacobian:
        """Leaves out the frames from before the grid last changed, since they follow another Jacobian."""
        if not len(frames):
            raise EstimationError("the window holds no frames")
        changed = max((alert.time for alert in by_window(alerts)[-1] if alert.kind.changes_grid), default=None)
        start = int(np.searchsorted(frames.time_us, parse_time_us(changed))) if changed else 0
        try:
            return self._fit(grid, frames[min(start, len(frames) - 1) :])
        except EstimationError as error:
            if start:
                raise EstimationError(f"{error} (only frames since the grid changed at {changed} count)") from None
            raise

    def _fit(self, grid: MeteredGrid, frames: Frames) -> Jacobian:
        ages = np.arange(len(frames) - 1.0)[::-1]
        weights = None if self.forgetting is None else self.forgetting**ages
        return batch_jacobian(
            grid,
            frames,
            self.method,
            neighbours_only=self.neighbours_only,
            normalise=self.normalise,
            weights=weights,
            check_units=False,
        )


def most_element_frames(topology: Topology, neighbours_only: bool, elements: int) -> int:
    """The frames that `tls-element` can fit on a budget. It iterates on every entry of every frame."""
    entries = 4 * (topology.buses + 2 * topology.branches) if neighbours_only else len(topology.row_buses) ** 2
    return elements // max(entries, 1)


def newest_voltages(grid: MeteredGrid, frames: Frames) -> Complexes:
    """Each bus's last valid sample; NaN where there is none."""
    voltages = np.hstack([frames.phasors, np.full((len(frames), 1), np.nan)])[::-1, grid.voltage]  # ABSENT: the last
    newest: Complexes = voltages[np.isfinite(voltages).argmax(axis=0), np.arange(grid.topology.buses)]
    return newest


class RecentFrames:
    """The newest frames, up to a number, since time last jumped back."""

    def __init__(self, most: int) -> None:
        self._most, self._count = most, 0
        self._runs: deque[Frames] = deque()

    def add(self, frames: Frames) -> None:
        if self._runs and frames.time_us[0] <= self._runs[-1].time_us[-1]:
            self._runs, self._count = deque(), 0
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
