"""Finds the fewest fixes that mend the broken laws. A breach that no usual mistake explains gets no advice."""

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.metering import MeteredGrid
from estimators.monitor.wiring.fixes import Fix, fixes_near
from estimators.monitor.wiring.laws import Laws
from estimators.results import Advice

BROKEN = 4.0  # standard errors
HOLDS = 2.0
WORST = 6.0  # no single law counts for more
CONVINCING = 20.0  # the fall in the sum of squared breaches that a fix must bring
AS_GOOD = 4.0  # a fix that comes this close to the best is an alternative
MOST_ALTERNATIVES = 3
MOST_TRIES = 30


def diagnose(grid: MeteredGrid, laws: Laws) -> list[Advice]:
    gain, shift = np.ones((1, len(grid.channels)), dtype=complex), np.ones((1, grid.topology.branches), dtype=complex)
    breaches = laws.breaches(gain, shift)[0]
    advice: list[Advice] = []
    unexplained = np.zeros(len(breaches), dtype=bool)
    for _ in range(MOST_TRIES):
        broken = np.flatnonzero((breaches > BROKEN) & ~unexplained)
        if not len(broken):
            break
        law = broken[0]  # the laws come in order of how little they assume
        fixes = fixes_near(grid, laws.buses[law])
        gains, shifts = _applied(fixes, gain, shift)
        after = laws.breaches(gains, shifts)
        benefit = np.where(after[:, law] < HOLDS, _cost(breaches) - _cost(after), 0)
        best = np.argsort(-benefit.round(6), kind="stable")
        if benefit[best[0]] < CONVINCING:
            unexplained[law] = True
            continue
        close = best[benefit[best] > benefit[best[0]] - AS_GOOD]
        advice.append(_advice(grid, [fixes[choice] for choice in close[:MOST_ALTERNATIVES]]))
        gain, shift, breaches = gains[best[:1]], shifts[best[:1]], after[best[0]]
        unexplained[:] = False  # two mistakes may have shared a law
    return advice


def _applied(fixes: list[Fix], gain: Complexes, shift: Complexes) -> tuple[Complexes, Complexes]:
    gains, shifts = gain.repeat(len(fixes), axis=0), shift.repeat(len(fixes), axis=0)
    for trial, fix in enumerate(fixes):
        gains[trial, list(fix.channels)] *= fix.factor
        shifts[trial, list(fix.branches)] *= fix.factor
    return gains, shifts


def _cost(breaches: Floats) -> Floats:
    cost: Floats = (np.minimum(breaches, WORST) ** 2).sum(axis=-1)
    return cost


def _advice(grid: MeteredGrid, fixes: list[Fix]) -> Advice:
    text = ". Or else ".join(fix.message for fix in fixes)
    buses = sorted({bus for fix in fixes for bus in fix.buses})
    return Advice("wiring", f"{text[0].upper()}{text[1:]}.", tuple(grid.topology.bus_ids[bus] for bus in buses))
