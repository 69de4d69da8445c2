"""Estimates and alerts against the simulator's truth, as Markdown tables: python -m benchmarks.accuracy [--seeds 5]"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from estimators import EventKind, Monitor, RowStatus
from estimators.grid.power_flow import energised
from service.errors import UsageError
from service.simulator import Currents, Instruments, Simulation, row_errors

FIELD = Instruments()
NOISY = replace(FIELD, voltage_noise=1e-4, current_noise=1e-4)
COLOURED = replace(NOISY, autocorrelation=0.9, noise_spread=3)
CONDITIONS = {
    "field": FIELD,
    "noisy": NOISY,
    "coloured": COLOURED,
    "noisy, branch currents": replace(NOISY, currents=Currents.BRANCHES),
}
ESTIMATES = [
    *((case, noise) for case in ("case14", "case39", "case118") for noise in ("field", "noisy")),
    *((case, "noisy") for case in ("case30", "case57", "case300")),
    ("case39", "coloured"),
    ("case118", "noisy, branch currents"),
]
SWITCHINGS = [*((case, "noisy") for case in ("case14", "case39", "case57", "case118")), ("case39", "coloured")]
TRIPS, HOLD_SECONDS, LOADED = 20, 4, 0.05


def estimate(case: str, instruments: Instruments, seed: int) -> list[float]:
    simulation = Simulation(case, instruments, seed=seed)
    monitor = Monitor(simulation.grid, methods=("network", "wls"))
    for frames in simulation.runs(300):
        monitor.update(frames)
    found, by_rows, truth = monitor.jacobian(), monitor.jacobian("wls"), simulation.physics.jacobian()
    assert found and by_rows
    errors, good = row_errors(found, truth), np.array(found.row_status) == RowStatus.GOOD
    covered = abs(found.value - truth.matrix()[found.row, found.column]) < 2 * found.stderr
    return [*np.quantile(errors, [0.5, 0.9]), good.mean(), covered.mean(), np.median(row_errors(by_rows, truth))]


def loaded_branches(simulation: Simulation, seed: int) -> Iterator[str]:
    """In random order, those that carry current and cut nothing off."""
    topology = simulation.grid.topology
    current = abs(Simulation(simulation.physics.case).physics.advance(1).current[0, :, 0])
    for branch in np.random.default_rng(seed).permutation(topology.branches)[: 2 * TRIPS]:
        if current[branch] > LOADED and energised(topology, np.arange(topology.branches) != branch).all():
            yield topology.branch_ids[branch]


def switch(case: str, instruments: Instruments, seed: int) -> tuple[list[float], int]:
    """The delay to each switching's alert, infinite if there was none, and the count of other alerts."""
    simulation = Simulation(case, instruments, seed=seed)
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    threadpool_limits(1)

    print("| Grid | Instruments | Median row error | 90th percentile | Rows `good` | Within 2 stderr | `wls` |")
    print("|---|---|---|---|---|---|---|")
    for case, noise in ESTIMATES:
        median, tail, *shares = np.median([estimate(case, CONDITIONS[noise], seed) for seed in seeds], axis=0)
        print(f"| {case} | {noise} | {median:.2%} | {tail:.1%} |", " | ".join(f"{share:.0%}" for share in shares), "|")

    print("\n| Grid | Instruments | Switchings | Named | Within 0.2 s | Median delay | Other alerts |")
    print("|---|---|---|---|---|---|---|")
    for case, noise in SWITCHINGS:
        runs = [switch(case, CONDITIONS[noise], seed) for seed in seeds]
        delays, others = np.concatenate([run[0] for run in runs]), sum(run[1] for run in runs)
        counts = f"{len(delays)} | {np.isfinite(delays).sum()} | {(delays <= 0.2).sum()}"
        print(f"| {case} | {noise} | {counts} | {np.median(delays):.2f} s | {others} |")


if __name__ == "__main__":
    main()
