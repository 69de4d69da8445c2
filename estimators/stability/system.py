"""The known part of an estimated Jacobian, as a linear system with errors."""

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from estimators.arrays import Bools, Complexes, Floats, Sparse
from estimators.errors import EstimationError
from estimators.results import Jacobian, RowStatus

ROUND_OFF = 1e-12  # a singular value under this share of the largest entry is zero
BRANCH_METHODS = ("network", "model")  # their entries are all computed from branch admittances


class KnownSystem:
    """The observable rows and their columns, factorised once.

    Leaving a row out with its column holds that bus's angle or magnitude still, which makes the rest look stiffer.
    """

    def __init__(self, jacobian: Jacobian) -> None:
        status = np.array([row.value for row in jacobian.row_status])
        known = status != RowStatus.UNOBSERVABLE.value
        known[jacobian.row[~np.isfinite(jacobian.value)]] = False
        inside = known[jacobian.row] & known[jacobian.column]
        if not jacobian.value[inside].any():
            raise EstimationError("no row of the Jacobian is observable yet")
        kinds, _, buses = zip(*(label.partition(":") for label in jacobian.rows))
        self.rows = tuple(label for label, is_known in zip(jacobian.rows, known) if is_known)
        self.size = len(self.rows)
        self.held = tuple(dict.fromkeys(bus for bus, is_known in zip(buses, known) if not is_known))
        self.buses = tuple(dict.fromkeys(bus for bus, is_known in zip(buses, known) if is_known))
        number = {bus: k for k, bus in enumerate(self.buses)}
        self.row_bus = np.array([number[bus] for bus, is_known in zip(buses, known) if is_known])
        self.reactive: Bools = np.array(kinds)[known] == "Q"
        self._weak_rows = int(np.sum(status[known] == RowStatus.WEAK.value))
        place = np.cumsum(known) - 1
        self._row, self._column = place[jacobian.row[inside]], place[jacobian.column[inside]]
        self._value, self._stderr = jacobian.value[inside].astype(np.float64), jacobian.stderr[inside]
        self._by_branch = jacobian.method in BRANCH_METHODS
        self.zero = ROUND_OFF * float(abs(self._value).max())
        matrix = csc_array((self._value, (self._row, self._column)), shape=(self.size, self.size))
        # The shift is below the round-off of any estimate, and lets a singular matrix show its null vector.
        try:
            self._factors = splu((matrix + 0.1 * self.zero * eye_array(self.size)).tocsc())
        except RuntimeError:
            raise EstimationError("the Jacobian is singular") from None

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        # SciPy's stubs lack the second argument.
        return np.asarray(self._factors.solve(right.astype(np.float64), "T" if transposed else "N"))  # type: ignore[call-overload]

    def cautions(self) -> list[str]:
        notes = []
        if self.held:
            notes.append(
                f"Unobservable buses ({len(self.held)}) are taken to hold still, so the grid looks stronger than it is."
            )
        if self._weak_rows:
            notes.append(f"Weak rows: {self._weak_rows} of {self.size}. The standard errors are only a rough guide.")
        return notes

    def stderr(self, left: Complexes | Floats, right: Complexes | Floats) -> float | None:
        """The standard error of left' J right, or None if some entry's is not known."""
        total = float(np.linalg.norm(self.errors(right.real).T @ left + 1j * (self.errors(right.imag).T @ left)))
        return total if np.isfinite(total) else None

    def errors(self, change: Floats) -> Sparse:
        """(rows, causes): what each independent error in J, at one standard deviation, adds to J @ change."""
        if self._by_branch:
            return self._branch_errors(change)
        causes = np.arange(len(self._row))
        effect = (self._stderr * change[self._column]).astype(np.float64)
        return csr_array((effect, (self._row, causes)), shape=(self.size, len(causes)))

    def _branch_errors(self, change: Floats) -> Sparse:
        """An error in a branch's admittance moves the entries at both its ends together, so that it acts only on the
        difference between the ends. Taking those entries as independent would overstate the error many times.
        This leaves out the branch's own loading, and is good to a factor of two."""
        incidence, spread = self._links()
        at_bus = np.zeros(len(self.buses), np.complex128)
        np.add.at(at_bus, self.row_bus, np.where(self.reactive, change, -1j * change))
        power = incidence[self.row_bus].tocoo()
        # Near a flat profile the power into a branch changes by conj(y) (dV - j dtheta); y errs in g and in b.
        effect = power.data * spread[power.col] * np.asarray(incidence.T @ at_bus)[power.col]
        effects = np.concatenate([effect, 1j * effect])
        rows, causes = np.tile(power.row, 2), np.concatenate([power.col, power.col + len(spread)])
        values = np.where(self.reactive[rows], effects.imag, effects.real).astype(np.float64)
        return csr_array((values, (rows, causes)), shape=(self.size, 2 * len(spread)))

    def _links(self) -> tuple[Sparse, Floats]:
        """The (buses, links) incidence of the pairs of joined buses, then of each bus's link to the slack and held
        buses, and the standard error of each link's admittance."""
        size, angles = len(self.buses), ~self.reactive[self._row] & ~self.reactive[self._column]
        here, there = self.row_bus[self._row[angles]], self.row_bus[self._column[angles]]
        value, stderr = self._value[angles], self._stderr[angles]
        pair, own = here < there, (here == there) & (value != 0)
        # Turning all angles together changes no power, so what a row's sum lacks is its link to the held angles.
        outward = np.zeros(size)
        outward[here[own]] = stderr[own] * abs(np.bincount(here, value, size)[here[own]] / value[own])
        pairs = np.arange(np.count_nonzero(pair))
        rows = np.concatenate([here[pair], there[pair], np.arange(size)])
        links = np.concatenate([pairs, pairs, len(pairs) + np.arange(size)])
        signs = np.concatenate([np.ones(len(pairs)), -np.ones(len(pairs)), np.ones(size)])
        incidence = coo_array((signs, (rows, links)), shape=(size, len(pairs) + size)).tocsr()
        return incidence, np.concatenate([stderr[pair], outward])
