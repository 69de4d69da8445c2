"""Simulated sites that are metered as utilities meter them."""

from dataclasses import replace
from functools import cache

import numpy as np

from estimators.metering import ABSENT, Tie
from service.simulator import Currents, Instruments, Simulation
from service.simulator.dynamics.operations import Unit

SPARSE = ("3", "4", "7", "8", "10", "11", "12", "13", "14")  # the buses of case14 that have no PMU


@cache
def with_ties(seconds, trip):
    """case9, with line-side voltages at bus 5, and the unit at bus 3 on a tie that trips. Also gives its frames."""
    instruments = Instruments(currents=Currents.BOTH, line_side=("5",), current_floor=5e-5)
    simulation = Simulation("case9", instruments, operations=[Unit(trip, "3")])
    grid, frames, unit = simulation.grid, simulation.run(seconds), np.arange(9) == 2
    tie = Tie(id="Unit", bus=2, current=int(grid.injection[2]))
    frames.phasors[:, tie.current] *= -1
    return (
        simulation,
        replace(grid, injection=np.where(unit, ABSENT, grid.injection), zero_injection=unit, ties=(tie,)),
        frames,
    )
