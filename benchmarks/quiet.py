"""Alerts over a simulated day in which nothing happens: python -m benchmarks.quiet [--hours 24]"""

import argparse
import time
from collections import Counter
from dataclasses import replace

import numpy as np
from rich.progress import track
from threadpoolctl import threadpool_limits

from estimators import Monitor
from service.cases import load_case
from service.simulator import CLASS_0_3, Currents, Simulation, placed, row_errors
from service.simulator.records import usual_record_error

NOISY = replace(CLASS_0_3, voltage_noise=1e-4, current_noise=3e-4, autocorrelation=0.9, noise_spread=3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--case", default="case39")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pmu-share", type=float, default=1, help="under 1: branch currents, and records 4%% off")
    options = parser.parse_args()
    threadpool_limits(1)

    case, share = load_case(options.case), options.pmu_share
    instruments = placed(replace(NOISY, currents=Currents.BRANCHES), case, share) if share < 1 else NOISY
    simulation = Simulation(case, instruments, seed=options.seed, record_error=usual_record_error(share))
    estimator, alerts, errors = Monitor(simulation.grid), Counter[str](), []
    started = time.process_time()
    for _ in track(range(round(options.hours * 60)), "Simulated minutes", transient=True):
        for event in estimator.update(simulation.run(60)):
            alerts[event.kind] += 1
            print(event.message)
        jacobian = estimator.jacobian()
        assert jacobian is not None
        errors.append(np.median(row_errors(jacobian, simulation.physics.jacobian())))

    settled = errors[len(errors) // 24 :]
    print(f"{options.case}, {options.hours:g} quiet hours, seed {options.seed}: {dict(alerts) or 'no alerts'}")
    print(f"Median row error once settled: {np.median(settled):.2%} typically, {max(settled):.2%} at worst")
    print(f"{time.process_time() - started:.0f} CPU seconds, the simulator included")


if __name__ == "__main__":
    main()
