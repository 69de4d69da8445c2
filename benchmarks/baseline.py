"""`network` against a plain least-squares fit of each branch by itself, in accuracy and in CPU time.

python -m benchmarks.baseline [CASE...] [--seconds 300] [--seeds 3]

Every branch end is metered, neither has records, and both get the same frames a second at a time. The plain fit raises
no alerts and gives no standard errors.
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from estimators import Case, Frames, Jacobian, MeteredGrid, Monitor
from estimators.grid.jacobian import jacobian_matrix
from service.cases import load_case
from service.simulator import CLASS_0_3, Currents, Simulation, row_errors

ERRORS = {"exact ratios": 0, "class 0.3": CLASS_0_3.error, "class 0.6": 2 * CLASS_0_3.error}


class PerLine:
    """Least squares for each branch's y, a and b, taking its voltages as exact:

        I_from = y (V_from - V_to) + a V_from        I_to = y (V_to - V_from) + b V_to

    A branch that is `symmetric` has a = b, the textbook pi. Otherwise a and b can take up a tap, or a gain error.
    """

    def __init__(self, grid: MeteredGrid, symmetric: np.ndarray) -> None:
        self._grid, self._symmetric = grid, symmetric
        self._products = np.zeros((grid.topology.branches, 3, 5), complex)  # drop, V_from, V_to by those and currents

    def update(self, frames: Frames) -> None:
        grid = self._grid
        self._voltage, self._time_us = frames.phasors[-1, grid.voltage], int(frames.time_us[-1])
        ends = frames.phasors.T[np.hstack([grid.voltage[grid.topology.ends], grid.current])]
        series = np.concatenate([ends[:, :1] - ends[:, 1:2], ends], axis=1)
        self._products += series[:, :3].conj() @ series.mT

    def jacobian(self) -> Jacobian:
        topology, (drop, start, end) = self._grid.topology, self._products.transpose(1, 2, 0)
        zero = np.zeros(topology.branches)
        normal = np.array([[2 * drop[0], drop[1], -drop[2]], [start[0], start[1], zero], [-end[0], zero, end[2]]])
        right = np.array([drop[3] - drop[4], start[3], end[4]]).T[..., None]
        free = np.where(self._symmetric[:, None, None], [[1, 0, 0], [0, 1, 0], [0, 1, 0]], np.eye(3))
        inverse = np.linalg.pinv(free.mT @ normal.transpose(2, 0, 1) @ free, hermitian=True)
        y, a, b = (free @ inverse @ free.mT @ right)[..., 0].T
        places = topology.ends[:, [0, 0, 1, 1]].ravel(), topology.ends[:, [0, 1, 0, 1]].ravel()
        admittance = csr_array((np.column_stack([y + a, -y, -y, y + b]).ravel(), places), (topology.buses,) * 2)
        entries = jacobian_matrix(topology, admittance, self._voltage).tocoo()
        labels = topology.row_labels, topology.column_labels
        return Jacobian(
            self._time_us, "per line", *labels, entries.row, entries.col, entries.data, entries.data * np.nan
        )


def compare(case: Case, error: float, seconds: int, seed: int) -> dict[str, list[float]]:
    """For each method, the median and the 90th percentile of the row errors, and its CPU seconds."""
    simulation = Simulation(case, replace(CLASS_0_3, currents=Currents.BRANCHES, error=error), seed=seed)
    lines = case.parameters.ratio == 1
    makers = {
        "`network`": Monitor,
        "per line, pi": partial(PerLine, symmetric=lines),
        "per line, free shunts": partial(PerLine, symmetric=np.zeros_like(lines)),
    }
    spent = dict.fromkeys(makers, 0.0)

    def timed(name: str, work, *arguments):
        began = time.process_time()
        result = work(*arguments)
        spent[name] += time.process_time() - began
        return result

    fits = {name: timed(name, make, simulation.grid) for name, make in makers.items()}
    for _ in range(seconds):
        frames = simulation.run(1)
        for name, fit in fits.items():
            timed(name, fit.update, frames)
    truth = simulation.physics.jacobian()
    errors = {name: row_errors(timed(name, fit.jacobian), truth) for name, fit in fits.items()}
    return {name: [*np.nanquantile(errors[name], [0.5, 0.9]), spent[name]] for name in makers}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=["case39", "case118"])
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    threadpool_limits(1)
    print("| Grid | Instruments | Method | Median row error | 90th percentile | Times real time |\n" + "|---" * 6 + "|")
    for case in map(load_case, options.cases):
        for instruments, error in ERRORS.items():
            runs = [compare(case, error, options.seconds, seed) for seed in range(options.seeds)]
            for method in runs[0]:
                median, tail, cpu = np.median([run[method] for run in runs], axis=0)
                figures = f"{median:.2%} | {tail:.1%} | {options.seconds / cpu:,.0f}"
                print(f"| {case.name} | {instruments} | {method} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
