"""Which further PMU would make the most rows observable."""

import numpy as np

from estimators.metering import ABSENT, MeteredGrid
from estimators.network.equations import coverage, grid_coverage
from estimators.results import Advice

MOST_SUGGESTIONS = 3


def placement_advice(grid: MeteredGrid) -> list[Advice]:
    """The best buses for one PMU that measures the voltage and the injection, best first. Empty if none is needed."""
    topology, observable = grid.topology, grid_coverage(grid).observable
    rows = np.bincount(topology.row_buses, minlength=topology.buses)
    lacking = int(rows[~observable].sum())
    if not lacking:
        return []
    has_voltage, has_injection = grid.voltage != ABSENT, (grid.injection != ABSENT) | grid.zero_injection
    gains = np.zeros(topology.buses, int)
    for bus in np.flatnonzero(~observable & ~(has_voltage & has_injection)):
        added = np.arange(topology.buses) == bus
        then = coverage(topology.ends, has_voltage | added, has_injection | added, grid.current != ABSENT)
        gains[bus] = rows[then.observable & ~observable].sum()
    best = [bus for bus in np.argsort(-gains, kind="stable")[:MOST_SUGGESTIONS] if gains[bus]]
    if not best:
        return [Advice("placement", f"{lacking} rows are unobservable, and no single further PMU would change that")]
    return [
        Advice(
            "placement",
            f"A PMU on the voltage and the injection at bus {topology.bus_ids[bus]} would make "
            f"{gains[bus]} of the {lacking} unobservable rows observable",
            (topology.bus_ids[bus],),
        )
        for bus in best
    ]
