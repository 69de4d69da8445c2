"""A solved case to first order."""

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from estimators.arrays import Complexes, Floats
from estimators.errors import EstimationError
from estimators.grid.admittance import admittance_matrix, branch_admittances
from estimators.grid.case import Case
from estimators.grid.jacobian import jacobian_matrix
from estimators.outages.point import equations_of


class Linearised:
    """The factorised Jacobian J of a case at its own voltages, and the derivatives of its branches' flows.

    With T = V_i conj(Y_ij V_j) and U = |V_i|^2 conj(Y_ii), the power into a branch at its end i is S = U + T, and

        dS = jT (dtheta_i - dtheta_j) + (2U + T) d|V_i| / |V_i| + T d|V_j| / |V_j|.

    See Zimmerman, MATPOWER Technical Note 2. Raises EstimationError if J is singular.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.equations = case, equations_of(case)
        topology, ends = self.equations, case.topology.ends
        self.admittance = admittance_matrix(topology, case.parameters)
        self.ports = branch_admittances(case.parameters)
        self.factors = factorised(jacobian_matrix(topology, self.admittance, case.voltage))
        self.size, angles = len(topology.row_buses), len(topology.angle_buses)
        place = np.full((2, topology.buses), self.size)  # one past the last, for what is held
        place[0, topology.angle_buses] = np.arange(angles)
        place[1, topology.magnitude_buses] = np.arange(angles, self.size)
        self.place = place  # (2, buses): the rows of P and Q, which are also the columns of theta and V
        self.end_places = np.hstack(list(place[:, ends]))  # (branches, 4): from and to of the first, then the second

        at_ends = case.voltage[ends]
        size = np.where(at_ends != 0, abs(at_ends), 1)
        through = at_ends * (self.ports[:, [0, 1], [1, 0]] * at_ends[:, ::-1]).conj()
        own = size**2 * self.ports[:, [0, 1], [0, 1]].conj()
        by_angle = 1j * through[:, :, None] * np.array([[1, -1], [-1, 1]])
        by_magnitude = (through[:, :, None] + 2 * own[:, :, None] * np.eye(2)) / size[:, None, :]
        self.slopes: Complexes = np.concatenate([by_angle, by_magnitude], axis=2)  # (branches, 2, 4), by end_places

    def state_change(self, power: Complexes) -> Floats:
        """(size + 1, ...): for a change of `power` into the buses, (buses, ...). The last row is zero."""
        right = np.concatenate([power.real[self.equations.angle_buses], power.imag[self.equations.magnitude_buses]])
        return np.concatenate([self.factors.solve(right.astype(np.float64)), np.zeros((1, *power.shape[1:]))])

    def flow_change(self, state: Floats) -> Complexes:
        """(branches, 2, ...): of the power into each end, for a `state_change`."""
        return np.asarray(np.einsum("kec,kc...->ke...", self.slopes, state[self.end_places]))

    def at_buses(self, at_ends: Complexes) -> Complexes:
        """(buses, n): the sums of (branches, 2, n) over each bus's branches."""
        ends = self.case.topology.ends.ravel()
        incidence = csr_array((np.ones(len(ends)), (ends, np.arange(len(ends)))), (self.equations.buses, len(ends)))
        return np.asarray(incidence @ at_ends.reshape(len(ends), -1))


def factorised(matrix: "csc_array[np.float64]") -> "SuperLU[np.float64]":
    """A grid's matrix has a symmetric pattern and a strong diagonal; an ordering that knows it halves the fill."""
    try:
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    except RuntimeError:
        raise EstimationError("the learned grid's Jacobian is singular") from None
