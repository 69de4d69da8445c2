"""Changes to what a grid says of itself, and to what its instruments read."""

from dataclasses import replace

import numpy as np


def without_branches(grid):
    """As from a site file that lists none."""
    return replace(
        grid,
        topology=replace(grid.topology, branch_ids=(), ends=grid.topology.ends[:0]),
        current=grid.current[:0],
        breaker=grid.breaker[:0],
        phase_shifter=grid.phase_shifter[:0],
    )


def scaled(grid, frames, factors):
    """With each named channel multiplied by its factor."""
    return replace(frames, phasors=frames.phasors * np.array([factors.get(name, 1) for name in grid.channels]))
