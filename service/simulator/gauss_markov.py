"""Random processes that go on from one run of frames to the next."""

import numpy as np

from estimators.arrays import Floats


class GaussMarkov:
    """Independent first-order Gauss-Markov series of unit variance. The values do not depend on how runs are cut."""

    def __init__(self, rng: np.random.Generator, series: int, lag_one: float) -> None:
        self._rng = rng
        self._lag_one = lag_one
        self._last = rng.standard_normal(series)

    def draw(self, frames: int) -> Floats:
        """(frames, series): the next values."""
        values = self._rng.standard_normal((frames, len(self._last)))
        if self._lag_one:
            values *= np.sqrt(1 - self._lag_one**2)
            for row in values:
                row += self._lag_one * self._last
                self._last = row
            self._last = self._last.copy()
        return values
