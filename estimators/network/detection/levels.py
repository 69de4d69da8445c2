"""Branches whose state the fit itself contradicts. No step is needed, so no verdict is final."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, both_ends, either_end
from estimators.network.detection.currents import IDLE
from estimators.network.detection.findings import Finding, switching
from estimators.network.learning.learner import Learner
from estimators.network.learning.prior import MAGNITUDE_SPREAD
from estimators.network.model.branch import MAGNITUDE
from estimators.network.model.measurement import MeasurementModel

FAINT = 0.1  # of the record, or of the weakest branches that are known
WEAKEST = 0.1  # the quantile that those are
NO_DIFFERENT_FROM_ZERO = 0.25  # the relative standard error from which an admittance may as well be none
CONDUCTS = 60.0  # squared standard errors


def contradicted(
    model: MeasurementModel, learner: Learner, closed: Bools, frame: Complexes, across: tuple[Complexes, Floats]
) -> list[Finding]:
    """Closed branches whose admittance the data put at zero, and open ones across which they show an admittance.

    `across` is that admittance and its precision, from the last refit.
    """
    estimate, in_service = learner.estimate, both_ends(closed[: model.branches])
    size, stderr = np.exp(estimate.branch[:, MAGNITUDE]), estimate.series_stderr
    known = size[in_service & (stderr < NO_DIFFERENT_FROM_ZERO)]
    least = np.quantile(known, WEAKEST) if len(known) else 0.0
    reference = np.where(learner.prior.on_record, np.exp(learner.prior.records[:, MAGNITUDE]), least)
    by_data = np.maximum(stderr**-2 - MAGNITUDE_SPREAD**-2, 1e-12) ** -0.5
    vanished = in_service & (stderr > NO_DIFFERENT_FROM_ZERO) & (size * (1 + 3 * by_data) < FAINT * reference)
    currents = abs(np.append(frame, np.nan)[model.grid.current])
    vanished &= ~both_ends(currents > FAINT * learner.prior.typical_current)  # then it is the fit that has failed
    # An idle branch fits best with no admittance, which takes up the voltages' errors. Its meters will decide on it.
    vanished &= ~(np.fmax(*currents.T) < IDLE * learner.prior.typical_current)
    admittance, precision = across
    unmetered = ~either_end(model.has_current(~np.isnan(frame))[: model.branches])
    conducts = (
        ~in_service
        & unmetered
        & (abs(admittance) ** 2 * precision > CONDUCTS)
        & (-admittance.imag > FAINT * np.fmin(size, reference))
    )
    if conducts.any():  # one such branch disturbs the test of the others
        conducts = np.arange(model.branches) == np.argmax(conducts * abs(admittance) ** 2 * precision)
    return [switching(model, k, conducts[[k, k]]) for k in np.flatnonzero(vanished | conducts).tolist()]
