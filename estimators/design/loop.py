"""Du et al.'s algorithm 1, run against a case that plays the true grid."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.design.experiment import Experiment, NoPowerFlow
from estimators.design.likelihood import STIFF_LINE, LineEstimate, update_lines
from estimators.design.set_points import PENALTY, NoSetPoints, advise_set_points

FIRST_STDERR = 0.2  # of r and x, in per unit


@dataclass(frozen=True, eq=False)
class DesignStep:
    """One snapshot of the simulated loop, and the estimate after it."""

    generation: Complexes  # at each of the experiment's buses
    lines: LineEstimate
    variance: float  # the sum of those of g and b over the lines in service
    g_error: float  # the mean relative error, over the lines where g is not zero; NaN if there is none
    b_error: float


def simulate_design(
    experiment: Experiment,
    steps: int = 100,
    *,
    tolerance: float = 0.0,
    penalty: float = PENALTY,
    seed: int = 0,
    redesign: bool = True,
) -> Iterator[DesignStep]:
    """Learns the case's lines from nothing: design, measure, estimate, and stop once the variance is under `tolerance`.

    The first snapshot is at the case's own set points, since nothing is known to design from. Without `redesign` the
    first design is held from then on, which is the paper's baseline. A step keeps the set points that it has if
    no others are found, or if the true grid cannot carry them.
    """
    rng, truth, live = np.random.default_rng(seed), experiment.case.parameters.series, experiment.lines
    lines = LineEstimate.within(np.full(len(truth), STIFF_LINE), np.full(len(truth), FIRST_STDERR))
    set_points = experiment.present
    grid = experiment.operate(truth, set_points)
    for step in range(steps):
        if step == 1 or (step and redesign):
            with suppress(NoSetPoints, NoPowerFlow):
                advised = advise_set_points(experiment, lines, set_points, penalty=penalty, seed=step).set_points
                set_points, grid = advised, experiment.operate(truth, advised, near=grid)
        generation = grid.generation[experiment.buses]
        lines = update_lines(experiment, lines, generation, rng.normal(grid.readings, experiment.noise))
        variance, found, true = float(lines.variance[live].sum()), lines.series[live], truth[live]
        yield DesignStep(generation, lines, variance, _error(found.real, true.real), _error(found.imag, true.imag))
        if variance < tolerance:
            return


def _error(found: Floats, true: Floats) -> float:
    return float(np.mean(abs(found[true != 0] / true[true != 0] - 1))) if true.any() else np.nan
