"""The course of a simulated experiment design, as in Du et al.'s figures 3 to 6."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from estimators.design import DesignStep, Experiment

MOST_IN_LEGEND = 8


def plot_design(path: Path, experiment: Experiment, designed: Sequence[DesignStep], held: Sequence[DesignStep]) -> None:
    figure, case = Figure(figsize=(10, 6.5), layout="constrained"), experiment.case
    figure.suptitle(f"Learning the lines of {case.name}", parse_math=False)
    errors, variance, active, reactive = figure.subplots(2, 2, sharex=True).flat
    for steps, label, style in ((designed, "designed", "-"), (held, "constant", "--")):
        count = range(1, len(steps) + 1)
        errors.semilogy(count, [100 * step.g_error for step in steps], f"C0{style}", label=f"g, {label}")
        errors.semilogy(count, [100 * step.b_error for step in steps], f"C1{style}", label=f"b, {label}")
        variance.semilogy(count, [step.variance for step in steps], f"C2{style}", label=label)
    generation = case.base_mva * np.array([step.generation for step in designed])
    labels = [f"bus {case.topology.bus_ids[bus]}" for bus in experiment.buses]
    for axes, values, unit in ((active, generation.real, "P, MW"), (reactive, generation.imag, "Q, Mvar")):
        axes.plot(range(1, len(designed) + 1), values, "o", markersize=3, alpha=0.8, label=labels)
        axes.set(xlabel="Snapshot", ylabel=f"Designed {unit}")
    errors.set_ylabel("Mean relative error, %")
    variance.set_ylabel("Total variance of g and b, pu²")
    errors.legend(ncols=2)
    variance.legend()
    if len(labels) <= MOST_IN_LEGEND:
        figure.legend(handles=active.lines, loc="outside lower center", ncols=len(labels), frameon=False)
    for axes in (errors, variance, active, reactive):
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)
