"""The distance to a singular Jacobian, and the buses that would give way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from estimators.arrays import Bools, Complexes, Floats
from estimators.errors import EstimationError
from estimators.results import Jacobian
from estimators.stability.system import KnownSystem

DENSE_SIZE = 24  # up to here, forming a matrix is quicker than iterating on it
WEAKEST = 10  # how many buses are named


@dataclass(frozen=True)
class Participation:
    """How much a bus takes part in the mode that is nearest to collapse."""

    bus: str
    factor: float  # the bus's share of the mode; the shares of all buses add up to 1


@dataclass(frozen=True)
class Stability:
    """The voltage stability margin of a Jacobian.

    Each figure falls to zero at collapse. A standard error is None where the Jacobian gives none.
    """

    time_us: int
    min_singular_value: float
    min_singular_value_stderr: float | None
    min_eigenvalue: float  # the modulus of the eigenvalue nearest zero, with the sign of its real part
    min_eigenvalue_stderr: float | None
    weakest_buses: tuple[Participation, ...]  # in that eigenvalue's mode, weakest first
    min_qv_eigenvalue: float | None  # the same for dQ/dV at constant P; None with no PQ bus
    min_qv_eigenvalue_stderr: float | None
    weakest_qv_buses: tuple[Participation, ...]
    singular: bool
    held_buses: tuple[str, ...]  # those with unobservable rows; with any, the figures are too hopeful
    notes: tuple[str, ...]  # reasons for caution, fit to show to a user


@dataclass(frozen=True)
class _Mode:
    """One measure of the margin, with its standard error and the buses that take most part in it."""

    value: float | None = None
    stderr: float | None = None
    weakest: tuple[Participation, ...] = ()


def stability(jacobian: Jacobian) -> Stability:
    """The smallest singular value and eigenvalues, with first-order standard errors, and participation factors.

    Costs one sparse factorisation and some tens of solves. Raises EstimationError if no row is observable.
    """
    system = KnownSystem(jacobian)
    inverse_square, vector = _dominant(lambda x: system.solve(system.solve(x, transposed=True)), _start(system.size))
    right = _unit(vector.real)
    smallest = float(abs(inverse_square) ** -0.5)
    stderr = system.stderr(_unit(system.solve(right, transposed=True)), right)
    singular = smallest < system.zero
    mode = _weakest_mode(system, np.ones(system.size, bool))
    qv_mode = _weakest_mode(system, system.reactive) if system.reactive.any() and not singular else _Mode()
    return Stability(
        time_us=jacobian.time_us,
        min_singular_value=0.0 if singular else smallest,
        min_singular_value_stderr=stderr,
        min_eigenvalue=0.0 if singular or mode.value is None else mode.value,
        min_eigenvalue_stderr=mode.stderr,
        weakest_buses=mode.weakest,
        min_qv_eigenvalue=qv_mode.value,
        min_qv_eigenvalue_stderr=qv_mode.stderr,
        weakest_qv_buses=qv_mode.weakest,
        singular=singular,
        held_buses=system.held,
        notes=_notes(system, smallest, stderr),
    )


def _notes(system: KnownSystem, smallest: float, stderr: float | None) -> tuple[str, ...]:
    notes = system.cautions()
    if smallest < system.zero:
        notes.append("The Jacobian is singular: the weakest buses are cut off from the slack bus, or at collapse.")
    elif stderr is None or smallest < 2 * stderr:
        notes.append("The estimate is too uncertain to tell the smallest singular value from zero.")
    return tuple(notes)


def _weakest_mode(system: KnownSystem, rows: Bools) -> _Mode:
    """The smallest eigenvalue of the Jacobian reduced to `rows`, whose inverse is that block of the whole inverse."""

    def whole(part: Floats, transposed: bool = False) -> Floats:
        padded = np.zeros((system.size, *part.shape[1:]))
        padded[rows] = part
        return system.solve(padded, transposed)

    inverse, right = _dominant(lambda x: whole(x)[rows], _start(int(rows.sum())))
    mirrored, left = _dominant(lambda x: whole(x, transposed=True)[rows], right.real)
    if inverse.imag * mirrored.imag < 0:  # the other one of a conjugate pair
        left = left.conj()
    share = np.bincount(system.row_bus[rows], abs(left * right), len(system.buses))
    overlap = abs(left @ right * inverse**2)
    if not overlap:
        return _Mode(float(np.copysign(1 / abs(inverse), inverse.real))) if inverse else _Mode()
    stderr = system.stderr(
        whole(left.real, transposed=True) + 1j * whole(left.imag, transposed=True),
        whole(right.real) + 1j * whole(right.imag),
    )
    order = [bus for bus in np.argsort(-share, kind="stable")[:WEAKEST] if share[bus]]
    return _Mode(
        value=float(np.copysign(1 / abs(inverse), inverse.real)),
        stderr=None if stderr is None else float(stderr / overlap),
        weakest=tuple(Participation(system.buses[bus], float(share[bus] / share.sum())) for bus in order),
    )


def _dominant(apply: Callable[[Floats], Floats], start: Floats) -> tuple[complex, Complexes]:
    """A real linear map's eigenvalue of largest modulus, and its eigenvector with the largest element made real."""
    size = len(start)
    if size <= DENSE_SIZE:
        values, vectors = np.linalg.eig(apply(np.eye(size)))
    else:
        operator = LinearOperator((size, size), matvec=apply, dtype=np.float64)
        try:
            values, vectors = eigs(operator, k=1, v0=start, tol=1e-9, maxiter=100)
        except ArpackError:
            raise EstimationError("the Jacobian's weakest mode cannot be told from its others") from None
    largest = np.argmax(abs(values))
    vector = vectors[:, largest].astype(np.complex128)
    return complex(values[largest]), vector / vector[np.argmax(abs(vector))]


def _start(size: int) -> Floats:
    return np.random.default_rng(0).uniform(0.5, 1.5, size)  # seeded, so that the same Jacobian gives the same result


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)
