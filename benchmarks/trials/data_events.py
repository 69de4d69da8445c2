"""Random troubles between the grid and the estimator: lost, flagged and frozen data, and steps in gains and clocks."""

from dataclasses import dataclass

import numpy as np

from estimators import Frames, MeteredGrid

KINDS = {
    "lost concentrator": 0.17,
    "concentrators that return apart": 0.1,
    "loss of all data": 0.08,
    "flagged PMU": 0.15,
    "frozen PMU": 0.1,
    "freeze of most PMUs": 0.05,
    "gain step": 0.15,
    "clock step": 0.12,
    "clock slew": 0.08,
}
CONCENTRATORS = 3
SECONDS = 2, 20
RETURN_APART_SECONDS = 2
SLEW_SHARE = 0.2  # of a slew's time goes to turning away, and the rest to coming back


@dataclass(eq=False)
class DataEvent:
    kind: str
    second: float
    until: float
    columns: np.ndarray
    buses: tuple[str, ...]
    factor: complex = np.nan  # by which the samples are multiplied
    late: np.ndarray | None = None  # columns that stay away for longer
    _held: np.ndarray | None = None

    def __str__(self) -> str:
        buses = f"bus {self.buses[0]}" if len(self.buses) == 1 else f"{len(self.buses)} buses"
        size = "" if np.isnan(self.factor) else f" by {abs(self.factor):.3f} at {np.angle(self.factor, True):.1f} deg"
        return f"{self.kind} at {buses}{size} from {self.second:.2f} to {self.until:.2f} s"

    def spoil(self, seconds: np.ndarray, phasors: np.ndarray) -> None:
        """Changes the phasors in place. Runs of frames must come in order."""
        rows = np.flatnonzero((seconds >= self.second) & (seconds < self.until))
        if not len(rows):
            return
        block = np.ix_(rows, self.columns)
        if self.kind in ("frozen PMU", "freeze of most PMUs"):
            self._held = phasors[rows[0], self.columns] if self._held is None else self._held
            phasors[block] = self._held
        elif self.kind == "clock slew":
            progress = (seconds[rows, None] - self.second) / (self.until - self.second)
            phasors[block] *= self.factor ** np.interp(progress, [0, SLEW_SHARE, 1], [0, 1, 0])
        elif self.late is not None:
            phasors[np.ix_(rows, self.late)] = np.nan
            phasors[np.ix_(rows[seconds[rows] < self.until - RETURN_APART_SECONDS], self.columns)] = np.nan
        else:
            phasors[block] *= self.factor


class DataEvents:
    """Draws events on a simulation's PMUs, which are shared among the concentrators in the order of their buses."""

    def __init__(self, grid: MeteredGrid, rng: np.random.Generator) -> None:
        self._rng = rng
        self._bus = np.array([name.split("/")[0].removeprefix("BUS") for name in grid.channels])
        self._pmus = np.array([bus for bus in grid.topology.bus_ids if bus in set(self._bus)])
        self._concentrators = np.array_split(self._pmus, min(CONCENTRATORS, len(self._pmus)))

    def draw(self, second: float) -> DataEvent:
        rng = self._rng
        kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
        first, other, *_ = (self._concentrators[index] for index in rng.permutation(len(self._concentrators)))
        one, until, sign = rng.choice(self._pmus, 1), second + rng.uniform(*SECONDS), rng.choice([-1, 1])

        def event(buses: np.ndarray, until: float = until, **more) -> DataEvent:
            return DataEvent(kind, second, until, self._columns(buses), tuple(buses.tolist()), **more)

        match kind:
            case "lost concentrator":
                return event(first)
            case "concentrators that return apart":
                return event(np.append(first, other), until + RETURN_APART_SECONDS, late=self._columns(other))
            case "loss of all data":
                return event(self._pmus)
            case "freeze of most PMUs":
                return event(np.append(first, other))
            case "gain step":  # half of them are never put right
                step = event(one, rng.choice([until, np.inf]), factor=1 + sign * rng.uniform(0.01, 0.1))
                step.columns = rng.choice(step.columns, 1)
                return step
            case "clock step":
                return event(one if rng.random() < 0.5 else first, factor=np.exp(1j * sign * rng.uniform(0.01, 0.5)))
            case "clock slew":
                return event(one, second + rng.uniform(2, 6), factor=np.exp(1j * sign * rng.uniform(0.01, 0.1)))
        return event(one)

    def _columns(self, buses: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self._bus, buses))


def spoiled(frames: Frames, seconds: np.ndarray, events: list[DataEvent]) -> Frames:
    """The frames as the estimator would get them. A frame with nothing in it has no row."""
    for event in events:
        if event.second <= seconds[-1] and event.until > seconds[0]:
            event.spoil(seconds, frames.phasors)
    kept = ~np.isnan(frames.phasors).all(axis=1)
    return Frames(frames.time_us[kept], frames.phasors[kept], frames.breakers[kept])
