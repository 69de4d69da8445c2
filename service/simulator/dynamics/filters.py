"""How a PMU's filter spreads a step over its frames."""

from enum import StrEnum

import numpy as np

from estimators.arrays import Floats

POINTS = 801
M_CLASS_REACH = 4.8  # frames to either side
M_CLASS_CUTOFF = 1 / 3  # of the frame rate


class PmuClass(StrEnum):
    """The performance classes of IEEE C37.118.1: protection and measurement."""

    P = "P"
    M = "M"


class StepResponse:
    """The step response of a reference filter of IEEE C37.118.1, annex C, with the timestamp at its centre.

    Class P is a triangle two cycles wide. Class M is a sinc under a Hamming window, which rings; its width and
    cutoff are the standard's at 30 frames a second, and are scaled to other rates.
    """

    def __init__(self, pmu_class: PmuClass, rate: int, nominal_hz: float) -> None:
        across = np.linspace(-1, 1, POINTS)
        if pmu_class == PmuClass.P:
            self.reach, kernel = 1 / nominal_hz, 1 - abs(across)  # the reach is in seconds, to either side
        else:
            self.reach = M_CLASS_REACH / rate
            kernel = np.sinc(2 * M_CLASS_CUTOFF * M_CLASS_REACH * across) * np.hamming(POINTS)
        area = np.append(0, np.cumsum(kernel[1:] + kernel[:-1]))
        self._seconds, self._share = across * self.reach, area / area[-1]

    def __call__(self, seconds_since: Floats) -> Floats:
        """The share of a step that a frame shows, so long after it."""
        share: Floats = np.interp(seconds_since, self._seconds, self._share)
        return share
