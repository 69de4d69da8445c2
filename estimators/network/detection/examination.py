"""A close look at the frames before and after a trigger."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.network.cleaning.intake import Intake
from estimators.network.cleaning.samples import power
from estimators.network.detection.causes import THROUGH, Causes, Kind, possible_causes
from estimators.network.detection.diagnosis import Diagnosis, Finding, diagnose
from estimators.network.detection.history import Window
from estimators.network.detection.screen import Screen
from estimators.network.detection.step import Step, measure_step
from estimators.network.learning.branches import Branches
from estimators.network.learning.learner import Learner

ROUGH = 4.0  # noise this many times its usual variance is a burst
SMOOTH, LEVEL = 1e-3, 0.05  # the change between frames and the variance allowed, as shares of the squared step
PLAIN_STEP = 100.0  # squared, in units of noise
TRUSTED_ERROR = 0.1  # of a series admittance, at a second look


@dataclass(frozen=True, eq=False)
class Examination:
    step: Step
    diagnosis: Diagnosis
    size: float  # the squared step along the channel where it is largest, in units of that channel's white noise
    smooth: bool  # the frames after it have stopped rising
    level: bool  # nor a swing of the size of the step


def examine(
    before: Window, after: Window, learner: Learner, intake: Intake, screen: Screen, threshold: float
) -> Examination:
    after = after.unfilled(before.mean)  # what was filled in follows the old grid, and would hide the step
    old, new = screen.along_channels(before.values), screen.along_channels(after.values)
    usual = screen.channel_spread(len(after), threshold)
    usual *= np.maximum(power(after.mean) / learner.noise.scale, 1)  # noise grows with a reading
    # A burst of noise, or a transient that has not died down, blurs a mean. A smooth swing after a trip does not.
    roughness = power(np.diff(new, n=2, axis=0)).mean(axis=0) / 6
    spread = np.maximum(usual, np.maximum(roughness, old.var(axis=0)) / ROUGH)
    sizes = power(new.mean(axis=0) - old.mean(axis=0))

    step = measure_step(before, after, learner, screen.residuals, spread, intake.typical_change)
    causes = possible_causes(step, learner, screen.residuals.matrix, intake.reference.island_of_bus)
    diagnosis = diagnose(step.residual, step.covariance(learner.covariance), causes, threshold)
    if not diagnosis.findings and (sizes > PLAIN_STEP * spread).any():
        diagnosis = _weak_branch_opened(step, causes, learner, threshold) or diagnosis
    noise = 5 * ROUGH * usual
    smooth = (power(np.diff(new, axis=0)).mean(axis=0) / 2 < noise + SMOOTH * sizes.max()).all()
    level = new.var(axis=0)[sizes.argmax()] < noise[sizes.argmax()] + LEVEL * sizes.max()
    return Examination(step, diagnosis, float(sizes.max()), bool(smooth), bool(level))


def _weak_branch_opened(step: Step, causes: Causes, learner: Learner, threshold: float) -> Diagnosis | None:
    """A normal error lets a weakly known admittance be zero or negative, which would excuse its own opening."""
    branches, trust = Branches(learner), np.ones(learner.equations.size)
    learnable = learner.equations.coverage.learnable
    error: Floats = np.sqrt(branches.corridor_variance) / np.maximum(abs(branches.corridor_series), 1e-9)
    trust[learner.equations.is_series] = TRUSTED_ERROR / np.maximum(error[branches.corridor][learnable], TRUSTED_ERROR)
    trusted: Complexes = learner.covariance * np.outer(trust, trust)
    diagnosis = diagnose(step.residual, step.covariance(trusted), causes, threshold)
    opened = tuple(finding for finding in diagnosis.findings if _flow_fell_as_drop_rose(finding, step, learner))
    return replace(diagnosis, findings=opened) if opened else None


def _flow_fell_as_drop_rose(finding: Finding, step: Step, learner: Learner) -> bool:
    """No branch in service does that, whatever its admittance."""
    if finding.kind != Kind.OPENED:
        return False
    grid = learner.equations.grid
    voltages = grid.voltage[grid.topology.ends[finding.subject]]
    old_drop, new_drop = step.before[voltages] @ THROUGH, step.after[voltages] @ THROUGH
    expected = Branches(learner).series[finding.subject] * (new_drop - old_drop)
    change = expected + finding.amplitudes @ THROUGH / 2
    return bool(abs(new_drop) > abs(old_drop) and (change * expected.conjugate()).real < 0.02 * abs(expected) ** 2)
