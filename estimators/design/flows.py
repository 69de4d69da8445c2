"""The branch flows and bus powers, with their derivatives by the state and by the line parameters.

A state is every bus's angle and then every magnitude. The line parameters are every branch's r and then every x.
A complex power or slope stands for its P and its Q.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats
from estimators.grid.case import Case

NUDGE = 1e-6  # of a state, for second derivatives by central differences


def parts(values: Complexes) -> Floats:
    """The real parts above the imaginary ones."""
    return np.concatenate([values.real, values.imag])


def joined(values: Floats) -> Complexes:
    """The inverse of `parts`."""
    return values[: len(values) // 2] + 1j * values[len(values) // 2 :]


@dataclass(frozen=True, eq=False)
class Powers:
    """The branch flows and bus powers at one state, with their slopes.

    Each matrix of slopes has a column for each state and then one for each line parameter.
    """

    injection: Complexes
    injection_slopes: Complexes
    flow: Complexes  # into each branch at its from end
    flow_slopes: Complexes


class Flows:
    """The flow equations of a case whose `lines` are in service, with any series admittances."""

    def __init__(self, case: Case, lines: Bools) -> None:
        topology, self._parameters, self._lines = case.topology, case.parameters, lines
        self._ends, self._buses = topology.ends, topology.buses
        parameter = 2 * topology.buses + np.arange(topology.branches)
        # The columns of the six variables that a branch's flows depend on.
        self._own = np.column_stack([self._ends, self._buses + self._ends, parameter, parameter + len(lines)])
        self._taps = np.column_stack([case.parameters.ratio, np.ones(len(lines))])

    def powers(self, series: Complexes, state: Floats) -> Powers:
        at_ends, slopes = self._end_powers(series, state[self._own[:, :4]])
        buses, branches, magnitude = np.arange(self._buses), np.arange(len(series)), state[self._buses :]
        injection = self._parameters.shunt.conj() * magnitude**2
        injection_slopes = np.zeros((len(buses), 2 * (len(buses) + len(branches))), np.complex128)
        injection_slopes[buses, len(buses) + buses] = 2 * injection / magnitude
        np.add.at(injection, self._ends, at_ends)
        np.add.at(injection_slopes, (self._ends[:, :, None], self._own[:, None]), slopes)
        flow_slopes = np.zeros((len(branches), injection_slopes.shape[1]), np.complex128)
        flow_slopes[branches[:, None], self._own] = slopes[:, 0]
        return Powers(injection, injection_slopes, at_ends[:, 0], flow_slopes)

    def curvature(
        self, series: Complexes, state: Floats, on_injections: Complexes, on_flows: Complexes, moves: Floats
    ) -> Floats:
        """The gradient by the state of the sum of on_injections * (injection_slopes @ moves), and likewise for the
        flows, with P weighted by the real parts and Q by the imaginary ones."""
        on_ends = on_injections[self._ends]
        on_ends[:, 0] += on_flows
        on_slopes = on_ends.conj() @ moves[self._own].transpose(0, 2, 1)
        nudged = state[self._own[:, :4]] + NUDGE * np.stack([np.eye(4), -np.eye(4)])[:, :, None]
        above, below = self._end_powers(series, nudged)[1]
        by_own = np.sum(on_slopes * (above - below), axis=(2, 3)).real / (2 * NUDGE)
        gradient = np.bincount(self._own[:, :4].ravel(), by_own.T.ravel(), len(state)).astype(float)
        on_shunts = np.sum(on_injections * moves[self._buses : len(state)], axis=1)
        gradient[self._buses :] += 2 * (self._parameters.shunt * on_shunts).real
        return gradient

    def _end_powers(self, series: Complexes, own: Floats) -> tuple[Complexes, Complexes]:
        """From (..., branches, 4) states: the power into each end, and its slopes by the branch's six variables."""
        magnitude = own[..., 2:]
        inner = self._lines[:, None] * magnitude * np.exp(1j * own[..., :2]) / self._taps  # behind the transformer
        near = series.conj()[:, None] * abs(inner) ** 2
        far = -series.conj()[:, None] * inner * inner[..., ::-1].conj()
        charging = -0.5j * self._parameters.charging[:, None] * abs(inner) ** 2
        by_angle = 1j * far[..., None] * np.array([[1, -1], [-1, 1]])
        by_magnitude = (far[..., None] + 2 * (near + charging)[..., None] * np.eye(2)) / magnitude[..., None, :]
        by_line = (series.conj()[:, None] * (near + far))[..., None] * np.array([-1, 1j])
        return near + far + charging, np.concatenate([by_angle, by_magnitude, by_line], axis=-1)
