"""The unknowns that last from frame to frame, as one real vector, and what is known of them."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.network.model.branch import MAGNITUDE, PER_BRANCH
from estimators.stored import Keys, Stored

Vector = TypeVar("Vector", Floats, Bools, Ints)

KNOWN_ADMITTANCE = 0.3  # the relative standard error past which an admittance predicts nothing


@dataclass(frozen=True)
class Layout:
    """Where each parameter lies in the vector.

    First come five for each branch. Then come the real parts of every bus's shunt and every channel's log gain, and
    last their imaginary parts. `branch`, `shunt` and `gain` give views, which may be written to.
    """

    branches: int
    buses: int
    channels: int

    @property
    def size(self) -> int:
        return PER_BRANCH * self.branches + 2 * (self.buses + self.channels)

    def branch(self, vector: Vector) -> Vector:
        """(branches, 5)"""
        return vector[: PER_BRANCH * self.branches].reshape(-1, PER_BRANCH)

    def shunt(self, vector: Vector) -> Vector:
        """(2, buses): g and b"""
        return vector[PER_BRANCH * self.branches :].reshape(2, -1)[:, : self.buses]

    def gain(self, vector: Vector) -> Vector:
        """(2, channels): the logarithm of the ratio, and the phase"""
        return vector[PER_BRANCH * self.branches :].reshape(2, -1)[:, self.buses :]

    def index(self, branches: Ints, buses: Ints, channels: Ints) -> Ints:
        """Where the parameters of some branches, buses and channels lie, in the order of a layout of just those."""
        real_parts = PER_BRANCH * self.branches + np.concatenate([buses, self.buses + channels])
        of_branches = (PER_BRANCH * branches[:, None] + np.arange(PER_BRANCH)).ravel()
        return np.concatenate([of_branches, real_parts, real_parts + self.buses + self.channels])


def as_complex(parts: Floats) -> Complexes:
    return np.asarray(parts[0] + 1j * parts[1])


class Estimate(Stored):
    """The parameters' values and variances. Of their covariances, only those within a branch are kept."""

    stored = Keys(
        value="value",
        variance="variance",
        branch_covariance="branch_covariance",
        corridor_variance="corridor_variance",
    )

    def __init__(self, layout: Layout, value: Floats, variance: Floats) -> None:
        self.layout, self.value, self.variance = layout, value.copy(), variance.copy()
        self.branch_covariance: Floats = layout.branch(variance)[:, :, None] * np.eye(PER_BRANCH)
        # Of the magnitude and the angle of the summed admittance of a branch and the circuits that look like it.
        self.corridor_variance: Floats = layout.branch(variance)[:, :2].copy()

    @property
    def branch(self) -> Floats:
        return self.layout.branch(self.value)

    @property
    def shunt(self) -> Complexes:
        return as_complex(self.layout.shunt(self.value))

    @property
    def gain(self) -> Complexes:
        """What each channel reads for a true value of one."""
        return np.asarray(np.exp(as_complex(self.layout.gain(self.value))))

    @property
    def series_stderr(self) -> Floats:
        """Of each branch's admittance, as a share of it."""
        return np.asarray(np.sqrt(self.layout.branch(self.variance)[:, MAGNITUDE]))

    def widen(self, index: Ints, variance: Floats) -> None:
        """Makes some parameters less certain."""
        added = np.zeros(self.layout.size)
        added[index] = variance
        self.variance += added
        self.branch_covariance += self.layout.branch(added)[:, :, None] * np.eye(PER_BRANCH)
        self.corridor_variance += self.layout.branch(added)[:, :2]
