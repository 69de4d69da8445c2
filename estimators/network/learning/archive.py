"""What the data from before the last change of the grid taught, as a quadratic in the parameters."""

from collections.abc import Callable
from functools import partial

import numpy as np

from estimators.arrays import Complexes, State
from estimators.network.learning.likelihood import Quadratic
from estimators.stored import Stored


class Archive(Stored):
    """Changes are queued until the archive is next read, so that their cost does not delay an alert."""

    stored = ("information", "gradient", "centre")

    def __init__(self) -> None:
        self.information: Complexes = np.zeros((0, 0), complex)
        self.gradient: Complexes = np.zeros(0, complex)
        self.centre: Complexes = np.zeros(0, complex)
        self._queue: list[Callable[[], None]] = []

    @property
    def in_use(self) -> bool:
        return len(self.centre) > 0

    def state(self) -> State:
        self._catch_up()
        return super().state()

    def restore(self, state: State) -> None:
        self._queue.clear()
        super().restore(state)

    def add_to(self, quadratic: Quadratic, parameters: Complexes) -> Quadratic:
        self._catch_up()
        return self._plus(quadratic, parameters) if self.in_use else quadratic

    def cost(self, parameters: Complexes) -> float:
        self._catch_up()
        if not self.in_use:
            return 0.0
        step = parameters - self.centre
        return float(np.vdot(step, self.information @ step - 2 * self.gradient).real)

    def fade(self, share: float) -> None:
        self._catch_up()
        self.information, self.gradient = share * self.information, share * self.gradient

    def extend(self, extra: int) -> None:
        self._catch_up()
        if self.in_use:
            self.information = np.pad(self.information, (0, extra))
            self.gradient, self.centre = np.pad(self.gradient, (0, extra)), np.pad(self.centre, (0, extra))

    def prepare(self, parameters: Complexes) -> None:
        """Comes before the changes of one event."""
        self._catch_up()
        if not self.in_use:
            self.information, self.gradient = np.zeros((len(parameters),) * 2, complex), np.zeros_like(parameters)
            self.centre = parameters.copy()

    def absorb(self, taught: Callable[[], Quadratic], parameters: Complexes) -> None:
        self._queue.append(partial(self._absorb, taught, parameters.copy()))

    def move(self, parameter: int, by: complex, variance: float) -> None:
        """The parameter has changed by about this much."""
        self._queue.append(partial(self._move, parameter, by, variance))

    def observe(self, parameter: int, value: complex, variance: float) -> None:
        self._queue.append(partial(self._observe, parameter, value, variance))

    def _catch_up(self) -> None:
        while self._queue:
            self._queue.pop(0)()

    def _plus(self, quadratic: Quadratic, parameters: Complexes) -> Quadratic:
        return quadratic + Quadratic(self.information, self.gradient - self.information @ (parameters - self.centre))

    def _absorb(self, taught: Callable[[], Quadratic], parameters: Complexes) -> None:
        total = self._plus(taught(), parameters)
        self.information, self.gradient, self.centre = total.information, total.gradient, parameters

    def _move(self, parameter: int, by: complex, variance: float) -> None:
        column = self.information[:, parameter].copy()
        gain = column / (column[parameter].real + 1 / variance)
        self.gradient -= gain * self.gradient[parameter]
        self.information -= np.outer(gain, column.conj())
        self.centre[parameter] += by

    def _observe(self, parameter: int, value: complex, variance: float) -> None:
        self.information[parameter, parameter] += 1 / variance
        self.gradient[parameter] += (value - self.centre[parameter]) / variance
