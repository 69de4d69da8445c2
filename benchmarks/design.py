"""Du et al.'s experiment: the lines of MATPOWER's case5, learned in 100 designed snapshots.

python -m benchmarks.design PATH/TO/case5.m [--seeds 20] [--slack-limits] [--plot FILE]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.design import Experiment, simulate_design
from estimators.grid.topology import BusType
from service.cases import load_case
from service.commands.tools.plot import plot_design

STEPS = 100
MOST_G, MOST_B, LEAST_GAIN = 1.6, 0.15, 3  # the targets; the errors in percent


def du_experiment(case5: Path, slack_limits: bool = False) -> Experiment:
    """The paper's grid has no charging, and bus 1 as its slack bus.

    The paper does not give that bus's limits. Its total variance of about 0.1 is out of reach within those of the
    case's two small units there, so by default the bus has none, as with the storage that the paper suggests.
    """
    case = load_case(case5)
    types = np.where(case.topology.bus_types == BusType.SLACK, BusType.PV, case.topology.bus_types)
    types[0] = BusType.SLACK
    parameters = replace(case.parameters, charging=np.zeros(case.topology.branches))
    case = replace(case, topology=replace(case.topology, bus_types=types), parameters=parameters)
    return Experiment(case, noise=0.01, free_slack=not slack_limits)


def du_figures(
    case5: Path, seeds: int, plot: Path | None = None, slack_limits: bool = False
) -> list[tuple[str, float, float]]:
    """What each figure is, the published one or NaN, and our median over seeds. `plot` shows the first seed."""
    experiment, last = du_experiment(case5, slack_limits), []
    for seed in range(seeds):
        runs = [list(simulate_design(experiment, STEPS, seed=seed, redesign=redesign)) for redesign in (True, False)]
        last.append([[100 * run[-1].g_error, 100 * run[-1].b_error, run[-1].variance] for run in runs])
        if plot and not seed:
            plot_design(plot, experiment, *runs)
    designed, constant = np.median(last, axis=0).tolist()
    return [
        ("Mean relative error in g, %", 1.41, designed[0]),
        ("Mean relative error in b, %", 0.0985, designed[1]),
        ("Error in g at constant set points, %", np.nan, constant[0]),
        ("Error in b at constant set points, %", np.nan, constant[1]),
        ("Total variance, pu²", 0.1, designed[2]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case5", type=Path, help="case5.m, from MATPOWER's data folder")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--slack-limits", action="store_true", help="hold the slack bus to its units' limits")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    threadpool_limits(1)
    figures = du_figures(options.case5, options.seeds, options.plot, options.slack_limits)
    print(f"{f'Medians over {options.seeds} seeds of {STEPS} steps':40} {'published':>9} {'gridjac':>9}")
    for what, published, ours in figures:
        print(f"{what:40} {'' if np.isnan(published) else published:>9} {ours:9.3g}")
    g, b, constant_g, constant_b, _ = (ours for *_, ours in figures)
    gain = min(constant_g / g, constant_b / b)
    for target, met in (
        (f"g within {MOST_G}%", g <= MOST_G),
        (f"b within {MOST_B}%", b <= MOST_B),
        (f"{LEAST_GAIN} times better than constant set points (it is {gain:.1f})", gain >= LEAST_GAIN),
    ):
        print(f"Target: {target}: {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
