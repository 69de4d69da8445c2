"""The Jacobian of a grid whose admittances are known."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from estimators.arrays import Complexes, Floats, Ints
from estimators.grid.admittance import Parameters, admittance_matrix
from estimators.grid.topology import Topology
from estimators.results import Jacobian


def model_jacobian(topology: Topology, parameters: Parameters, voltage: Complexes, time_us: int = 0) -> Jacobian:
    """The exact Jacobian at `voltage`. The rows of a bus at zero volts have no entries."""
    entries = jacobian_matrix(topology, admittance_matrix(topology, parameters), voltage).tocsr().tocoo()
    live = voltage[topology.row_buses] != 0
    keep = (entries.data != 0) & live[entries.row] & live[entries.col]
    return Jacobian(
        time_us=time_us,
        method="model",
        rows=topology.row_labels,
        columns=topology.column_labels,
        row=entries.row[keep],
        column=entries.col[keep],
        value=entries.data[keep],
        stderr=np.zeros(np.count_nonzero(keep)),
    )


def jacobian_matrix(
    topology: Topology, admittance: "csr_array[np.complex128]", voltage: Complexes
) -> "csc_array[np.float64]":
    """The derivatives of [P, Q] by [theta, V], in the order of the topology's row and column labels."""
    row, column, value = _all_derivatives(admittance, voltage)
    wanted = np.concatenate([topology.angle_buses, topology.buses + topology.magnitude_buses])
    place = np.full(2 * topology.buses, -1)
    place[wanted] = np.arange(len(wanted))
    row, column = place[row], place[column]
    keep = (row >= 0) & (column >= 0)
    return csc_array((value[keep].astype(np.float64), (row[keep], column[keep])), shape=(len(wanted), len(wanted)))


def _all_derivatives(admittance: "csr_array[np.complex128]", voltage: Complexes) -> tuple[Ints, Ints, Floats]:
    """Entries, to be summed where they repeat, of the derivative of every bus's P and Q by every theta and V."""
    size, entries = len(voltage), admittance.tocoo()
    direction, current = np.exp(1j * np.angle(voltage)), admittance @ voltage
    row, column = (np.concatenate([index, np.arange(size)]) for index in (entries.row, entries.col))
    through = voltage[entries.row] * entries.data.conj()
    by_angle = np.concatenate([-1j * through * voltage[entries.col].conj(), 1j * voltage * current.conj()])
    by_magnitude = np.concatenate([through * direction[entries.col].conj(), direction * current.conj()])
    return (
        np.concatenate([row, row, row + size, row + size]),
        np.concatenate([column, column + size, column, column + size]),
        np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]),
    )
