"""Where a utility would have put its PMUs."""

from dataclasses import replace

import numpy as np

from estimators.grid.case import Case
from service.simulator.instruments import Instruments


def placed(instruments: Instruments, case: Case, share: float, line_side: float = 0, seed: int = 0) -> Instruments:
    """With PMUs at `share` of the buses, of which the share `line_side` measure their voltage on the branches.

    PMUs go first to large, high-voltage substations, so a bus is drawn by its base voltage times its branches squared.
    """
    rng, topology = np.random.default_rng(seed), case.topology
    branches = np.bincount(topology.ends.ravel(), minlength=topology.buses)
    weight = np.maximum(case.base_kv, 1) * np.maximum(branches, 1) ** 2
    order = rng.choice(topology.buses, topology.buses, replace=False, p=weight / weight.sum())
    metered, unmetered = np.split(order, [max(1, round(share * topology.buses))])
    on_lines = rng.permutation(metered)[: round(line_side * len(metered))]
    return replace(
        instruments,
        unmetered=(*instruments.unmetered, *(topology.bus_ids[bus] for bus in np.sort(unmetered))),
        line_side=(*instruments.line_side, *(topology.bus_ids[bus] for bus in np.sort(on_lines))),
    )
