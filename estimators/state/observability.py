"""Where an estimate starts, and which buses the measurements can determine."""

from contextlib import suppress
from heapq import heapify, heappop, heappush

import numpy as np
from scipy.sparse import block_array, diags_array
from scipy.sparse.linalg import splu

from estimators.arrays import Bools, Complexes, Sparse
from estimators.errors import EstimationError
from estimators.grid.admittance import Parameters
from estimators.grid.topology import BusType, Topology
from estimators.state.gain import Gains
from estimators.state.measurements import Measurements, Quantity
from estimators.state.model import MeasurementModel

INVISIBLE = 1e-9  # a move of the state that shifts the normalised measurements by less than this share is not seen
PLAINLY_VISIBLE = 1e-6  # the normal equations can vouch for no less
UNDETERMINED = 1e-6  # a state with more than this share in an unseen move


def flat_start(
    topology: Topology, parameters: Parameters, measurements: Measurements, slack_angle: float
) -> tuple[Complexes, Bools]:
    """Unit voltages at the angle of the nearest PMU, or else of the slack bus, turned by the phase shifts on the way.

    Also gives the buses whose angle is held as the reference: one slack bus in each island that has no PMU.
    """
    measured, slacks = measurements.quantity == Quantity.ANGLE, topology.bus_types == BusType.SLACK
    if slacks.sum() == 1 and not measured.any() and not np.angle(parameters.ratio).any():  # the usual case, quickly
        return np.full(topology.buses, np.exp(1j * slack_angle)), slacks
    neighbours: list[list[tuple[float, int, float]]] = [[] for _ in range(topology.buses)]
    closed = parameters.in_service & np.isfinite(parameters.series * parameters.ratio)
    shifts, sizes = np.angle(parameters.ratio[closed]).tolist(), abs(parameters.series[closed]).tolist()
    for (start, end), shift, size in zip(topology.ends[closed].tolist(), shifts, sizes):
        neighbours[start].append((-size, end, -shift))
        neighbours[end].append((-size, start, shift))
    angles: dict[int, float] = {}

    def spread(sources: dict[int, float]) -> None:
        """Along the stiffest branches first: a loop's phase shift, left across one, would start it at a huge flow."""
        queue = [(-np.inf, bus, angle) for bus, angle in sources.items()]
        heapify(queue)
        while queue:
            _, bus, angle = heappop(queue)
            if bus not in angles:
                angles[bus] = angle
                for rank, other, shift in neighbours[bus]:
                    heappush(queue, (rank, other, angle + shift))

    spread(dict(zip(measurements.bus[measured].tolist(), measurements.value[measured].tolist())))
    reference = np.zeros(topology.buses, bool)
    for slack in np.flatnonzero(slacks).tolist():
        if slack not in angles:
            reference[slack] = True
            spread({slack: slack_angle})
    return np.exp(1j * np.array([angles.get(bus, 0.0) for bus in range(topology.buses)])), reference


def observable_part(model: MeasurementModel, start: Complexes, reference: Bools, offered: Bools) -> tuple[Bools, Bools]:
    """The measurements to use and the states that they determine, in the order of the model's columns.

    A bus is observable when no move that H cannot see changes its angle or its magnitude. A measurement that depends
    on any other bus is set aside, and the question is put again. A current magnitude by itself has two solutions, so
    it adds accuracy but never makes a bus observable.
    """
    used, hidden = offered.copy(), np.zeros(len(start), bool)
    free = np.column_stack([~reference, np.ones(len(start), bool)]).ravel()
    while free.any():
        jacobian = model.linearise(start, (used & ~model.ammeters).astype(float), free)[1]
        unseen = _undetermined(jacobian, free, model.gains)
        if not unseen.any():
            break
        hidden |= unseen[::2] | unseen[1::2]
        used &= ~model.touching(hidden)
        free &= ~np.repeat(hidden, 2)
    return used, free


def _undetermined(jacobian: Sparse, free: Bools, gains: Gains) -> Bools:
    """Which free columns have a part in the null space, found by filtering all else out of a random vector."""
    rows, columns = jacobian.shape
    row = np.repeat(np.arange(rows), np.diff(jacobian.indptr))
    norms = np.sqrt(np.bincount(row, jacobian.data**2, rows))
    jacobian.data /= np.where(norms > 0, norms, 1)[row]
    probe = np.random.default_rng(0).standard_normal((columns, 2)) * free[:, None]
    with suppress(EstimationError):
        damped = gains.of(jacobian, free, damping=PLAINLY_VISIBLE**2)
        if abs(damped.solve(damped.solve(probe))).max() * PLAINLY_VISIBLE**4 < UNDETERMINED:
            return np.zeros(columns, bool)
    # The augmented system does not square the condition number, so it can tell a long feeder from a missing meter.
    diagonal = diags_array(np.repeat([INVISIBLE, -INVISIBLE], [rows, columns]))
    factors = splu((block_array([[None, jacobian], [jacobian.T.tocsr(), None]], format="csc") + diagonal).tocsc())
    for _ in range(4):
        probe = INVISIBLE * factors.solve(np.vstack([np.zeros((rows, 2)), probe]))[rows:]
    undetermined: Bools = abs(probe).max(axis=1) > UNDETERMINED
    return undetermined
