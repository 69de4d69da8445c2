"""The state from phasors alone, which is linear in the complex voltages and needs no iteration."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse, power
from estimators.errors import EstimationError
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.state.bad_data import suspects
from estimators.state.estimate import StateEstimate
from estimators.state.gain import Gain, Gains
from estimators.state.model import current_rows

PLAINLY_DETERMINED = 1e8  # the condition number of G under which no voltage can be a free one


@dataclass(frozen=True, eq=False)
class Phasors:
    """Voltages and currents, one element each. A current flows from `bus` into `branch`, or is its injection."""

    is_current: Bools
    bus: Ints
    branch: Ints
    value: Complexes
    sigma: Floats  # in any direction


def sound_state(topology: Topology, parameters: Parameters, phasors: Phasors) -> StateEstimate | None:
    """V = (H* W H)^-1 H* W z, for W = diag(sigma^-2): what `estimate_state` finds from the magnitudes and angles.

    None if a phasor is suspect, or involves a voltage that may be undetermined. It takes `estimate_state` to sort
    those out, since it can set aside a magnitude without its angle.
    """
    if not (phasors.sigma < 1e9).all():
        return None
    matrix = current_rows(topology, parameters, phasors.bus, phasors.branch, phasors.is_current)
    row = np.repeat(np.arange(len(phasors.bus)), np.diff(matrix.indptr))
    known = np.bincount(row, ~np.isfinite(matrix.data), len(phasors.bus)) == 0
    matrix.data = np.where(known[row], (matrix.data + ~phasors.is_current[row]) * (1 / phasors.sigma)[row], 0)
    seen = np.bincount(matrix.indices, known[row], topology.buses) > 0
    try:
        gain = Gains(matrix).of(matrix, seen)
    except EstimationError:
        return None
    metered = np.bincount(phasors.bus, ~phasors.is_current, topology.buses) > 0
    if (seen & ~metered).any() and not _plainly_determined(matrix, gain, seen):
        return None

    readings = known * phasors.value / phasors.sigma
    pull: Complexes = np.zeros(topology.buses, complex)
    np.add.at(pull, matrix.indices, matrix.data.conj() * readings[row])
    voltage = gain.solve(pull)
    residual = readings - matrix @ voltage
    # Along and across each reading lie the errors of its magnitude and its angle, which have one variance.
    turned = residual * np.exp(-1j * np.angle(phasors.value))
    if suspects(np.maximum(abs(turned.real), abs(turned.imag)), gain, 2 * int(known.sum())):
        return None
    voltage, stderr = np.where(seen, voltage, np.nan), np.where(seen, np.sqrt(gain.state_variance()), np.nan)
    return StateEstimate(
        bus_ids=topology.bus_ids,
        voltage=voltage,
        magnitude_stderr=stderr,
        angle_stderr=stderr / np.maximum(abs(voltage), stderr),
        iterations=1,
        chi_square=float(power(residual).sum()),
        degrees_of_freedom=2 * int(known.sum() - seen.sum()),
        bad_data=(),
    )


def _plainly_determined(matrix: Sparse, gain: Gain, seen: Bools) -> bool:
    """G^-1 would blow up the part of a random vector that lies along a move which H cannot see."""
    probe = np.random.default_rng(0).standard_normal(len(seen)) * seen
    return bool(abs(gain.solve(probe.astype(complex))).max() * power(matrix.data).max() < PLAINLY_DETERMINED)
