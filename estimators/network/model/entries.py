"""A patch's H as a short list of entries, through which alone its parameters reach the readings.

A probe is a linear function of the unknowns: one of them, or the drop d = V_from / a - V_to across a branch. Entry e
adds c_e times its probe to its row. The current into a branch end takes two entries, one on the drop and one on that
end's own voltage, so a stiff branch's small drop is never left to the difference of two large entries.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse, either_end
from estimators.network.model.branch import ANGLE, CHARGING, MAGNITUDE, SERIES, SHIFT, TAP, end_entries, ratio
from estimators.network.model.parameters import as_complex
from estimators.network.model.patch import Patch

BY_DROP, BY_OWN = [MAGNITUDE, ANGLE, TAP, SHIFT], [CHARGING, TAP, SHIFT]  # the parameters that move each kind of entry


@dataclass(frozen=True, eq=False)
class Slopes:
    """D = dc / d(parameters), (entries, parameters), in the two forms that the chain rule takes."""

    adjoint: Sparse  # D*
    real: Sparse  # (parameters, 2 entries): D* by its real and imaginary parts, which gives Re(D' x) from those of x

    def gradient(self, of_entries: Complexes) -> Floats:
        """Re(D* g)"""
        return np.asarray((self.adjoint @ of_entries).real)

    def information(self, of_entries: Complexes) -> Floats:
        """Re(D* F D), for a Hermitian F."""
        return np.asarray(self.real @ (self.adjoint @ of_entries).view(float).T)


class Entries:
    """Where the entries of a patch lie, whatever the parameters and the switches."""

    def __init__(self, patch: Patch) -> None:
        self.patch, layout, unknowns = patch, patch.layout, len(patch.unknowns)
        row, branch, end = patch.ports
        (shunt_row, self._shunt), (fixed_row, fixed_column) = np.nonzero(patch.shunt_rows), np.nonzero(patch.fixed)
        self._fixed = patch.fixed[fixed_row, fixed_column]
        probes = unknowns + layout.branches
        places = [
            row * probes + unknowns + branch,
            row * probes + patch.ends[branch, end],
            shunt_row * probes + patch.shunt_columns[self._shunt],
            fixed_row * probes + fixed_column,
        ]
        distinct, self._entry = np.unique(np.concatenate(places), return_inverse=True)
        self.row, self.probe = np.divmod(distinct, probes)
        on_drop, on_own, on_shunt, _ = np.split(self._entry, np.cumsum([len(some) for some in places[:-1]]))
        self._on_drop, self._pairs = on_drop, np.nonzero(branch[:, None] == branch)

        self._of_channels = np.flatnonzero(self.row < layout.channels)
        index = np.arange(layout.size)
        dependences = [
            np.broadcast_arrays(on_drop[:, None], layout.branch(index)[branch][:, BY_DROP]),
            np.broadcast_arrays(on_own[:, None], layout.branch(index)[branch][:, BY_OWN]),
            np.broadcast_arrays(on_shunt, layout.shunt(index)[:, self._shunt]),
            np.broadcast_arrays(self._of_channels, layout.gain(index)[:, self.row[self._of_channels]]),
        ]
        entry, parameter = (np.concatenate([one.ravel() for one in part]) for part in zip(*dependences))
        self._order = np.argsort(parameter, kind="stable").astype(np.int32)
        entry, starts = entry[self._order], np.searchsorted(parameter[self._order], np.arange(layout.size + 1))
        self._adjoint = _pattern(entry, starts, len(distinct))
        self._real = _pattern((2 * entry[:, None] + np.arange(2)).ravel(), 2 * starts, 2 * len(distinct))

    def probes(self, value: Floats, unknowns: Complexes) -> Complexes:
        """From (unknowns, samples) to (probes, samples)."""
        start, end = self.patch.ends.T
        return np.vstack([unknowns, unknowns[start] / ratio(self.patch.layout.branch(value))[:, None] - unknowns[end]])

    def slopes(self, value: Floats, closed: Bools, slip: float, gain_share: Floats) -> Slopes:
        """A channel's log gain moves each entry of its row in proportion, and counts for its `gain_share` of that.

        The series admittance of a branch that is open at both ends moves the entries as if it were closed.
        """
        patch, (_, which, end) = self.patch, self.patch.ports
        is_open = ~either_end(closed[patch.branches])
        states = closed[patch.branches] | is_open[:, None]
        on_drop, on_own = end_entries(patch.layout.branch(value), states, slip)[:, which, end]
        on_drop[is_open[which], SERIES.stop :] = on_own[is_open[which]] = 0
        shunt = as_complex(patch.layout.shunt(value))[self._shunt]
        size = np.zeros(len(self.row), complex)
        np.add.at(size, self._entry, np.concatenate([on_drop[:, -1], on_own[:, -1], shunt, self._fixed]))
        by_gain = size[self._of_channels] * gain_share[self.row[self._of_channels]]
        parts = [on_drop[:, BY_DROP].ravel(), on_own[:, BY_OWN].ravel(), np.repeat([1, 1j], len(shunt))]
        conjugate = np.concatenate([*parts, by_gain, 1j * by_gain], dtype=np.complex128)[self._order].conj()
        return Slopes(_filled(self._adjoint, conjugate), _filled(self._real, conjugate.view(float)))

    def across(self, value: Floats, coupling: Complexes, pulls: Complexes) -> tuple[Floats, Complexes]:
        """s* coupling s and s* pulls, for the s by which an admittance across each branch would move the entries.

        `coupling` is (rows, rows), and `pulls` has an element for each entry.
        """
        (row, which, end), (one, other) = self.patch.ports, self._pairs
        count = self.patch.layout.branches
        adjoint = np.where(end, -1, 1 / ratio(self.patch.layout.branch(value))[which])
        squares = (adjoint[one] * coupling[row[one], row[other]] * adjoint[other].conj()).real
        pull = np.zeros(count, complex)
        np.add.at(pull, which, adjoint * pulls[self._on_drop])
        return np.bincount(which[one], squares, count).astype(float), pull


def _pattern(columns: Ints, starts: Ints, width: int) -> Sparse:
    index = columns.astype(np.int32), starts.astype(np.int32)
    return csr_array((np.zeros(len(columns), bool), *index), (len(starts) - 1, width))


def _filled(pattern: Sparse, values: Complexes | Floats) -> Sparse:
    matrix = copy(pattern)  # a new array would check its indices again
    matrix.data = values
    return matrix
