"""He et al.'s H, N, K, L form of the Jacobian."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Complexes
from estimators.grid.topology import Topology
from estimators.results import Jacobian


def by_log_voltage(jacobian: Jacobian, topology: Topology, voltage: Complexes) -> Jacobian:
    """With derivatives by ln V in place of V, given each bus's voltage. He et al., equation 6.

    The columns are renamed from V to lnV. A row that needs a voltage which is NaN becomes unobservable.
    """
    angles = len(topology.angle_buses)
    scale = np.concatenate([np.ones(angles), abs(voltage[topology.magnitude_buses])])[jacobian.column]
    keep = ~np.isin(jacobian.row, jacobian.row[np.isnan(scale)])
    return replace(
        jacobian,
        columns=(*jacobian.columns[:angles], *(f"ln{label}" for label in jacobian.columns[angles:])),
        row=jacobian.row[keep],
        column=jacobian.column[keep],
        value=(jacobian.value * scale)[keep],
        stderr=(jacobian.stderr * scale)[keep],
    )
