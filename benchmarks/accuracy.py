"""Estimates and alerts against the simulator's truth, as Markdown tables.

python -m benchmarks.accuracy [CASE...] [--seeds 5] [--seconds 300] [--no-switchings]

Cases that are named take the place of the usual ones, and get the instruments that utilities have.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from estimators import EventKind, Monitor, RowStatus, model_jacobian
from estimators.grid.power_flow import energised
from service.cases import load_case
from service.errors import UsageError
from service.simulator import CLASS_0_3, Currents, Instruments, Simulation, placed, row_errors
from service.simulator.records import usual_record_error

FIELD = Instruments()
NOISY = replace(FIELD, voltage_noise=1e-4, current_noise=1e-4)
COLOURED = replace(NOISY, autocorrelation=0.9, noise_spread=3)
CONDITIONS = {
    "field": FIELD,
    "noisy": NOISY,
    "coloured": COLOURED,
    "noisy, branch currents": replace(NOISY, currents=Currents.BRANCHES),
    "class 0.3": CLASS_0_3,
    "class 0.3, branch currents": replace(CLASS_0_3, currents=Currents.BRANCHES),
    "class 0.6, branch currents": replace(CLASS_0_3, currents=Currents.BRANCHES, error=2 * CLASS_0_3.error),
    "class 0.3, sparse": replace(CLASS_0_3, currents=Currents.BRANCHES),
}
SPARSE_SHARE = 0.3
UTILITY = [name for name in CONDITIONS if name.startswith("class")]
ESTIMATES = [
    *((case, noise) for case in ("case14", "case39", "case118") for noise in ("field", "noisy")),
    *((case, "noisy") for case in ("case30", "case57", "case300")),
    ("case39", "coloured"),
    ("case118", "noisy, branch currents"),
    *((case, condition) for case in ("case39", "case118") for condition in UTILITY),
]
SWITCHINGS = [
    *((case, "noisy") for case in ("case14", "case39", "case57", "case118")),
    ("case39", "coloured"),
    *((case, condition) for case in ("case39", "case118") for condition in ("class 0.3", "class 0.3, sparse")),
]
TRIPS, HOLD_SECONDS, LOADED = 20, 4, 0.05


def simulated(name: str, condition: str, seed: int) -> Simulation:
    """A sparse grid has PMUs at three buses in ten, and records that are 4% off."""
    case, share = load_case(name), SPARSE_SHARE if condition.endswith("sparse") else 1
    instruments = placed(CONDITIONS[condition], case, share, seed=seed)
    return Simulation(case, instruments, seed=seed, record_error=usual_record_error(share))


def estimate(simulation: Simulation, seconds: int) -> list[float]:
    monitor, records = Monitor(simulation.grid, methods=("network", "wls")), simulation.records
    for frames in simulation.runs(seconds):
        monitor.update(frames)
    found, truth = monitor.jacobian(), simulation.physics.jacobian()
    assert found
    errors, good = row_errors(found, truth), np.array(found.row_status) == RowStatus.GOOD
    covered = abs(found.value - truth.matrix()[found.row, found.column]) < 2 * found.stderr
    others = monitor.jacobian("wls"), records and model_jacobian(records.topology, records.parameters, records.voltage)
    medians = [np.median(row_errors(other, truth)) if other else np.nan for other in others]
    return [*np.quantile(errors, [0.5, 0.9]), good.mean(), covered.mean(), *medians]


def loaded_branches(simulation: Simulation, seed: int) -> Iterator[str]:
    """In random order, those that carry current and cut nothing off."""
    topology = simulation.grid.topology
    current = abs(Simulation(simulation.physics.case).physics.advance(1).current[0, :, 0])
    for branch in np.random.default_rng(seed).permutation(topology.branches)[: 2 * TRIPS]:
        if current[branch] > LOADED and energised(topology, np.arange(topology.branches) != branch).all():
            yield topology.branch_ids[branch]


def switch(simulation: Simulation, seed: int) -> tuple[list[float], int]:
    """The delay to each switching's alert, infinite if there was none, and the count of other alerts."""
    monitor, delays = Monitor(simulation.grid), []
    others = len(monitor.update(simulation.run(120)))
    for branch in list(loaded_branches(simulation, seed))[:TRIPS]:
        for kind in (EventKind.BRANCH_OPENED, EventKind.BRANCH_CLOSED):
            try:
                simulation.physics.switch(branch, closed=kind == EventKind.BRANCH_CLOSED)
            except UsageError:  # the grid would collapse
                break
            frames = simulation.run(HOLD_SECONDS)
            events = monitor.update(frames)
            hits = [event for event in events if event.kind == kind and branch in (event.branch, *event.candidates)]
            delays.append((hits[0].detected_us - frames.time_us[0]) / 1e6 if hits else np.inf)
            others += len(events) - bool(hits)
    return delays, others


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=300, help="of learning, before an estimate is judged")
    parser.add_argument("--no-switchings", action="store_true")
    options = parser.parse_args()
    seeds, named = range(options.seeds), [(case, condition) for case in options.cases for condition in UTILITY]
    threadpool_limits(1)

    columns = "Median row error | 90th percentile | Rows `good` | Within 2 stderr | `wls` | The case alone"
    print(f"| Grid | Instruments | {columns} |\n" + "|---" * 8 + "|")
    for case, noise in named or ESTIMATES:
        figures = np.median([estimate(simulated(case, noise, seed), options.seconds) for seed in seeds], axis=0)
        cells = ("" if np.isnan(value) else f"{value:.{digits}%}" for value, digits in zip(figures, (2, 1, 0, 0, 0, 2)))
        print(f"| {Path(case).stem} | {noise} | {' | '.join(cells)} |", flush=True)
    if options.no_switchings:
        return

    print("\n| Grid | Instruments | Switchings | Named | Within 0.2 s | Median delay | Other alerts |")
    print("|---|---|---|---|---|---|---|")
    for case, noise in named or SWITCHINGS:
        runs = [switch(simulated(case, noise, seed), seed) for seed in seeds]
        delays, others = np.concatenate([run[0] for run in runs]), sum(run[1] for run in runs)
        counts = f"{len(delays)} | {np.isfinite(delays).sum()} | {(delays <= 0.2).sum()}"
        print(f"| {Path(case).stem} | {noise} | {counts} | {np.median(delays):.2f} s | {others} |")


if __name__ == "__main__":
    main()
