"""How fast `wls` follows a grid when solved on every frame, against one padasip RLS filter for each row.

python -m benchmarks.rows [--case case118] [--frames 600]

With standard errors is how it is served. That is compiled where numba is installed, as by the `bench` extra.
"""

import argparse
import time

import numpy as np
from padasip.filters import FilterRLS
from threadpoolctl import threadpool_limits

from benchmarks.paper_experiments.recordings import chen_recording
from estimators.interface import Settings
from estimators.rows import RowEstimator
from estimators.rows.changes import Changes
from service.cases import load_case

TARGETS = {"wls": 15, "wls with standard errors": 5}  # times padasip
FORGETTING = 0.999
REPEATS = 5


def follow(grid, frames, method: str, solve) -> RowEstimator:
    """From phasors, a frame at a time."""
    estimator = RowEstimator(grid, Settings(forgetting=FORGETTING), method)
    for frame in range(len(frames)):
        estimator.update(frames[frame : frame + 1])
        solve(estimator)
    return estimator


def row_problems(grid, frames) -> list[tuple[list[int], np.ndarray, np.ndarray]]:
    """Each row's columns, regressors and observations. padasip is given them ready made."""
    changes = Changes(grid)
    table = changes.between(frames.phasors)
    columns = [changes.places(changes.neighbours[bus]) for bus in grid.topology.row_buses]
    return [(own, table[:, changes.column_source[own]], table[:, row]) for own, row in zip(columns, changes.row_source)]


def follow_with_padasip(problems) -> np.ndarray:
    filters = [FilterRLS(len(columns), mu=FORGETTING, eps=1e-12, w="zeros") for columns, _, _ in problems]
    for frame in range(len(problems[0][2])):
        for one, (_, x, y) in zip(filters, problems):
            one.adapt(y[frame], x[frame])
    matrix = np.zeros((len(problems), len(problems)))
    for row, one, (columns, _, _) in zip(matrix, filters, problems):
        row[columns] = one.w
    return matrix


def timed(work):
    """The result, and the least CPU time that it took."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=600)
    parser.add_argument("--case", default="case118")
    options = parser.parse_args()
    recording = chen_recording(load_case(options.case), np.random.default_rng(0), options.frames, 0.03, 0.01)
    grid, frames = recording.grid, recording.frames
    problems = row_problems(grid, frames)

    theirs, baseline = timed(lambda: follow_with_padasip(problems))
    print(f"{'padasip, one RLS filter a row':34}{baseline / len(frames) * 1e6:8.0f} us a frame")
    for label, method, solve in (
        ("wls", "wls", RowEstimator.coefficients),
        ("wls with standard errors", "wls", RowEstimator.jacobian),
        ("wtls with standard errors", "wtls", RowEstimator.jacobian),
    ):
        estimator, seconds = timed(lambda method=method, solve=solve: follow(grid, frames, method, solve))
        distance = np.linalg.norm(estimator.jacobian().matrix() - theirs) / np.linalg.norm(theirs)
        target = f" (target {TARGETS[label]})" if label in TARGETS else ""
        print(
            f"{label:34}{seconds / len(frames) * 1e6:8.0f} us a frame, {baseline / seconds:.1f} times padasip{target}; "
            f"the answers differ by {distance:.0e}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
