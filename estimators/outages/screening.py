"""Every single outage, solved by AC power flow and ranked."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Ints
from estimators.grid.bridges import Bridges
from estimators.grid.topology import BusType
from estimators.outages.collapse import Margin, collapse_margin
from estimators.outages.compensation import solve_outages
from estimators.outages.linear import Linearised
from estimators.outages.opening import Outcome, lost_power, open_branches
from estimators.outages.point import OperatingPoint, Reliance
from estimators.outages.violations import WORSE, Stresses, Violation

BATCH = 16  # outages solved together; more would not fit the processor's cache
MOST_NAMED = 10  # of one outage's violations


@dataclass(frozen=True)
class Contingency:
    """What one branch's outage would do. Per unit."""

    branch: int
    outcome: Outcome
    flow: float  # the active power into its from end now
    cut_off: int  # how many buses
    lost_load: float
    lost_generation: float
    severity: float = math.inf  # the sum of the stresses that it adds; see Stresses
    violation_count: int = 0
    violations: tuple[Violation, ...] = ()  # the worst of those that it causes or worsens
    most_loaded: int | None = None  # the rated branch that ends up fullest, of those whose loading it raises
    loading: float = math.nan  # of that branch, as a share of its rating
    lowest_bus: int | None = None
    lowest_voltage: float = math.nan
    reliance: Reliance | None = None

    @property
    def rank(self) -> tuple[float, ...]:
        """Larger is worse."""
        return self.severity, self.lost_load, 0 if self.most_loaded is None else self.loading, abs(self.flow)


@dataclass(frozen=True)
class Screening:
    """The result of one pass over the single outages."""

    contingencies: tuple[Contingency, ...]  # worst first; fewer than the closed branches if the time ran out
    present: tuple[Violation, ...]  # with no outage
    margin: Margin | None


def screen(point: OperatingPoint, seconds: float = math.inf) -> Screening:
    """Takes the branches that carry most first, and stops once it has used `seconds` of processor time."""
    deadline, stresses = time.thread_time() + seconds, Stresses(point)
    margin, linear = collapse_margin(point), Linearised(point.case)
    found: list[Contingency] = []
    for branches, cut_off, voltage in solutions(point, linear):
        found += _judged(point, linear, stresses, branches, cut_off, voltage)
        if time.thread_time() > deadline:
            break
    found.sort(key=lambda contingency: contingency.rank, reverse=True)
    return Screening(tuple(found), stresses.violations(stresses.present, stresses.of(stresses.present)), margin)


def solutions(point: OperatingPoint, linear: Linearised) -> Iterator[tuple[Ints, Bools, Complexes]]:
    """Some branches, and for each the buses cut off and the voltages, which are NaN where there is no solution."""
    topology, closed = point.case.topology, np.flatnonzero(point.closed)
    bridges, slack = Bridges(topology, point.closed), topology.bus_types == BusType.SLACK
    heaviest = closed[np.argsort(-abs(point.flow[closed, 0]), kind="stable")]
    for branches in np.split(heaviest, range(BATCH, len(heaviest), BATCH)):
        cut_off = bridges.cut_off(branches)
        voltage, quick = np.full(cut_off.shape, np.nan, complex), ~cut_off[:, slack].any(axis=1)
        if quick.any():
            voltage[quick] = solve_outages(point, linear, branches[quick], cut_off[quick])
        settled = ~np.isnan(voltage).any(axis=1)
        yield branches[settled], cut_off[settled], voltage[settled]
        for branch in branches[~settled]:
            after = open_branches(point, [branch])
            alone = after.solved.voltage if after.solved else np.full(topology.buses, np.nan, complex)
            yield np.array([branch]), after.cut_off[None], alone[None]


def _judged(
    point: OperatingPoint, linear: Linearised, stresses: Stresses, branches: Ints, cut_off: Bools, voltage: Complexes
) -> Iterator[Contingency]:
    ports, ratings = linear.ports, point.limits.ratings
    ends = [voltage.take(buses, axis=1) for buses in point.case.topology.ends.T]
    carries = (ends[0] != 0) & (ends[1] != 0) & (np.arange(len(ports)) != branches[:, None])
    into_from, into_to = (
        (ends[end] * (ports[:, end, 0] * ends[0] + ports[:, end, 1] * ends[1]).conj() + point.offset[:, end]) * carries
        for end in (0, 1)
    )
    values = np.hstack([np.maximum(abs(into_from), abs(into_to)), abs(voltage)])
    added, loading = stresses.added(values), values[:, : len(ports)] / ratings
    raised = np.where(loading > stresses.present[: len(ports)] / ratings + WORSE, loading, 0)
    magnitude = np.where(voltage != 0, values[:, len(ports) :], np.inf)
    for row, branch in enumerate(branches.tolist()):
        lost = float(point.flow[branch, 0].real), int(cut_off[row].sum()), *lost_power(point, cut_off[row])
        fullest, lowest = int(raised[row].argmax()), int(magnitude[row].argmin())
        if np.isnan(magnitude[row, lowest]):
            yield Contingency(branch, Outcome.NO_SOLUTION, *lost)
            continue
        yield Contingency(
            branch,
            Outcome.SPLIT if cut_off[row].any() else Outcome.SOLVED,
            *lost,
            severity=float(added[row].sum()),
            violation_count=int(np.count_nonzero(added[row])),
            violations=stresses.violations(values[row], added[row], MOST_NAMED),
            most_loaded=fullest if raised[row, fullest] else None,
            loading=float(raised[row, fullest] or math.nan),
            lowest_bus=lowest,
            lowest_voltage=float(magnitude[row, lowest]),
            reliance=point.reliance(into_from[row] - point.flow[:, 0]),
        )
