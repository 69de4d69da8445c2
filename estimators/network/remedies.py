"""What each finding changes in the model, and whether it is worth an event."""

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.network.detection.findings import Cause, Finding, correction
from estimators.network.learning.learner import Learner
from estimators.network.model.branch import MAGNITUDE
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE
from estimators.network.preprocessing.recent import DEAD_VOLTAGE, Recent
from estimators.stored import Keys, Stored

QUIET_SECONDS = 30.0  # after a sensor is trusted again, in which further steps of it are corrected with no alert
FIRST, REPEATED = 0.05, 2.0  # how far a sensor may move next, over the size of its first step, or of a later one
HALF_LIFE_SECONDS = 5.0
# The smallest steps that raise an alert, as shares. Smaller ones are corrected in silence.
LEAST_VOLTAGE_STEP, LEAST_CURRENT_STEP = 1e-3, 5e-3  # a third of class 0.3, and class 0.5
LEAST_TAP_STEP, LEAST_SERIES_STEP = 2e-3, 0.03  # a third of the usual tap step, and what heat can do
LEAST_SHUNT_STEP = 0.05  # of the typical current


def change_parameter(finding: Finding, learner: Learner) -> bool:
    """Applies a step of a shunt, a tap or a series admittance. Returns whether it is worth an event."""
    change = finding.change
    if finding.cause == Cause.SHUNT:
        learner.change_shunt(finding.subject, change.imag)
        return abs(change) > LEAST_SHUNT_STEP * learner.prior.typical_current
    known = not learner.unsettled[finding.subject]  # else it is the estimate that has moved, and not the branch
    if finding.cause == Cause.TAP:
        learner.change_branch(finding.subject, -change.real, 0, change.real)
        return known and abs(change) > LEAST_TAP_STEP
    step = np.log(1 + change)
    learner.change_branch(finding.subject, step.real, step.imag, 0)
    return known and abs(change) > LEAST_SERIES_STEP


class SensorFaults(Stored):
    """Corrects the steps of sensors and clocks. One that has stepped may go on moving, so it is distrusted for a time.

    `distrust` is a further standard deviation for each row of the model. The tests allow for it, and a channel in
    which it outweighs the noise is not learned from.
    """

    stored = Keys(distrust="distrust", blamed_at="_blamed_at", since_check="_since_check", repeated="repeated")

    def __init__(self, model: MeasurementModel) -> None:
        self._model = model
        self.distrust: Floats = np.zeros(model.rows)
        self.repeated: Bools = np.zeros(model.channels, bool)  # its last step soon followed another
        self._since_check = 0.0
        self._blamed_at: Floats = np.full(model.rows, -np.inf)

    def recheck(self, seconds: float, learner: Learner) -> bool:
        """Lets so long pass. Returns whether the distrust has halved, so that smaller errors can now be found."""
        self._since_check += seconds
        if self._since_check < HALF_LIFE_SECONDS:
            return False
        distrusted, self._since_check = self.distrust**2 > learner.variance(learner.level), 0.0
        self.distrust *= distrusted / 2
        self._blamed_at[distrusted] += HALF_LIFE_SECONDS
        return bool(distrusted.any())

    def spoiled(self, learner: Learner) -> Bools:
        """The channels not to learn from. A bus with no injection has no channel for that, so its others go."""
        model, rows = self._model, self.distrust**2 > learner.variance(learner.level)
        idle = model.with_neighbours((rows & model.reads_zero)[model.channels :])
        return np.asarray(rows[: model.channels] | np.append(idle, False)[model.channel_bus])

    def correct(self, finding: Finding, recent: Recent, learner: Learner, clock: float) -> Ints | None:
        """Returns the channels at fault, if that is worth an event."""
        model, channels = self._model, np.array(finding.members or [finding.subject])
        was = abs(np.log(recent.correction))
        effect = np.zeros(model.rows)  # on each row, of a step of one
        effect[channels] = learner.level[channels] + 1e-9
        if finding.cause == Cause.CLOCK:
            channels, factor = correction(model, finding)
            recent.correct(channels, factor)
            # Ohm's law still holds among the buses that share the clock. Only the branches that leave them suffer.
            leaving = np.isin(model.ends, finding.buses).sum(axis=1) == 1
            effect = model.ports[:, : 2 * model.branches] @ np.repeat(
                leaving * np.exp(learner.estimate.branch[:, MAGNITUDE]), 2
            )
        elif finding.cause == Cause.GAIN:
            recent.correct(*correction(model, finding))
        else:
            recent.correct(channels, 1 / recent.correction[channels])  # it will have been repaired when it reads again
            recent.mark_dead(channels, DEAD_VOLTAGE * learner.level[channels])
        again = (clock - self._blamed_at[effect > 0] <= QUIET_SECONDS).sum() > (effect > 0).sum() / 2
        if finding.cause != Cause.DEAD:
            self.repeated[channels] = again & (self.repeated[channels] | (abs(finding.change) > LEAST_CURRENT_STEP))
            # A correction that has only been taken back has no error of its own.
            onward = 0 if np.isinf(finding.evidence) else REPEATED if again else FIRST
            self.distrust[:] = np.maximum(self.distrust, effect * abs(finding.change) * onward)
            is_current = finding.cause == Cause.GAIN and model.is_current[finding.subject]
            small = abs(finding.change) < (LEAST_CURRENT_STEP if is_current else LEAST_VOLTAGE_STEP)
            # The misfit of a branch that is not yet known lies in its own currents.
            unknown = model.grid.current[learner.estimate.series_stderr > KNOWN_ADMITTANCE]
            recovered = (abs(np.log(recent.correction[channels])) < was[channels] / 2).all()
            if not again and (small or recovered or finding.is_doubtful or (is_current and finding.subject in unknown)):
                return None
        self._blamed_at[effect > 0] = clock
        return None if again else channels
