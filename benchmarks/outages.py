"""A full pass over a case's single outages, timed beside lightsim2grid and checked against it and PYPOWER.

python -m benchmarks.outages CASE [--repeats 3] [--sample 20]
"""

import argparse
import asyncio
import time
import warnings
from pathlib import Path

import numpy as np
from pypower.api import ppoption, runpf
from threadpoolctl import threadpool_limits

from estimators import solve_power_flow
from estimators.grid.case import Case, Limits
from estimators.grid.matpower.writer import write_matpower
from estimators.outages.linear import Linearised
from estimators.outages.opening import pickup
from estimators.outages.point import OperatingPoint, operating_point
from estimators.outages.screening import screen, solutions
from estimators.results import LearnedGrid
from service.cases import load_case
from service.screening import screen_apart

PASS_SECONDS, SAME_VOLTAGE = 10, 1e-3  # the targets
TICK_SECONDS = 0.005


def learned_exactly(case: Case) -> OperatingPoint:
    none = np.zeros(case.topology.branches)
    learned = LearnedGrid(0, case.topology, case.parameters, none, none, none, solve_power_flow(case))
    return operating_point(learned, None, Limits(case.ratings, case.voltage_limits), case.base_mva, case.base_kv)


def exported_tables(point: OperatingPoint) -> dict:
    """The peers get the file that /v1/model serves, so this checks that too."""
    text = write_matpower(point.case, "learned")
    bodies = {name: text.split(f"mpc.{name} = [\n")[1].split("];")[0] for name in ("bus", "gen", "branch")}
    tables = {name: np.loadtxt(body.replace(";", "").splitlines(), ndmin=2) for name, body in bodies.items()}
    return {"version": "2", "baseMVA": point.case.base_mva, **tables}


def lightsim_pass(tables: dict, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Its time and its voltages, by branch. They are zero for an outage that splits the grid, which it skips."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.lightsim2grid_cpp import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    grid, began = init_from_matpower(tables), time.process_time()
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(AlgorithmType.NR_KLU)
    analysis.add_all_n1()
    analysis.compute(start, 25, 1e-4)
    analysis.compute_flows()
    seconds = time.process_time() - began
    lines_first = np.argsort(tables["branch"][:, 8:10].any(axis=1), kind="stable")
    return seconds, analysis.get_voltages()[np.argsort(lines_first)]


def pypower_outage(tables: dict, branch: int, cut_off: np.ndarray, added: np.ndarray) -> np.ndarray:
    tables = tables | {name: tables[name].copy() for name in ("bus", "branch")}
    tables["branch"][branch, 10], tables["bus"][cut_off, 1] = 0, 4
    tables["bus"][:, 2] -= added * tables["baseMVA"]
    solved, converged = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
    voltage = solved["bus"][:, 7] * np.exp(1j * np.deg2rad(solved["bus"][:, 8]))
    return np.where(cut_off, 0, voltage) if converged else np.full(len(cut_off), np.nan)


async def as_served(point: OperatingPoint) -> tuple[float, float]:
    """The wall time of a pass in its own process, and the longest that the event loop was kept waiting meanwhile."""
    began, longest, running = time.monotonic(), 0.0, asyncio.create_task(screen_apart(point, np.inf))
    while not running.done():
        tick = time.monotonic()
        await asyncio.sleep(TICK_SECONDS)
        longest = max(longest, time.monotonic() - tick - TICK_SECONDS)
    await running
    return time.monotonic() - began, longest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="a model file, or a built-in name")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--sample", type=int, default=20, help="how many of the worst outages PYPOWER solves")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    point = learned_exactly(load_case(Path(options.case) if Path(options.case).is_file() else options.case))
    tables, times = exported_tables(point), []
    for _ in range(options.repeats):
        began = time.process_time()
        found = screen(point)
        ours = time.process_time() - began
        theirs, their_voltages = lightsim_pass(tables, point.case.voltage)
        times.append((ours, theirs))
    ours, theirs = np.median(times, axis=0)
    wall, waited = asyncio.run(as_served(point))

    worst, slack = {one.branch for one in found.contingencies[: options.sample]}, tables["bus"][:, 1] == 3
    distances, one_sided = {"lightsim2grid": [], "PYPOWER": []}, 0
    for batch in solutions(point, Linearised(point.case)):
        for branch, cut_off, voltage in zip(*batch):
            peers = (
                {}
                if cut_off.any()
                else {"lightsim2grid": np.where(their_voltages[branch], their_voltages[branch], np.nan)}
            )
            if branch in worst and not cut_off[slack].any():
                peers["PYPOWER"] = pypower_outage(tables, branch, cut_off, pickup(point, cut_off))
            for name, peer in peers.items():
                one_sided += np.isnan(voltage).any() != np.isnan(peer).any()
                distances[name].append(abs(voltage - peer).max())

    print(f"{options.case}: {len(found.contingencies)} outages; CPU time, median of {options.repeats}")
    print(f"  gridjac       {ours:6.2f} s, with the splits, the ranking and the margin to collapse")
    print(f"  lightsim2grid {theirs:6.2f} s, for the {len(distances['lightsim2grid'])} that do not split the grid")
    print(f"  as served     {wall:6.2f} s of wall time (target {PASS_SECONDS}: {verdict(wall < PASS_SECONDS)})")
    print(f"  the event loop waited at most {1e3 * waited:.0f} ms meanwhile")
    for name, apart in distances.items():
        furthest = np.nanmax(apart, initial=0)
        print(f"  {len(apart)} outages within {furthest:.1e} pu of {name} ({verdict(furthest < SAME_VOLTAGE)})")
    print(f"  {one_sided} solved by only one side")


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


if __name__ == "__main__":
    main()
