"""What would be read at given generator set points, and how that depends on the lines (Du et al., 2 and 3.2)."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.design.flows import Flows, Powers, joined, parts
from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.power_flow import energised, scheduled_power, solve_power_flow
from estimators.grid.topology import BusType

NOISE = 0.01  # the paper's, in per unit and radians
MAX_BUSES, MAX_BRANCHES = 400, 600  # the information matrix is dense
NEWTON_STEPS = 12
TOLERANCE = 1e-10  # of the last Newton step
COLLAPSED = 0.7  # per unit from nominal; no useful solution lies so far out


class NoPowerFlow(EstimationError):
    """The error for set points that the lines cannot carry."""


@dataclass(frozen=True, eq=False)
class SetPoints:
    """P and V, in per unit, for each of an experiment's `buses`, all its units together."""

    power: Floats  # active
    magnitude: Floats


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A solved power flow of an experiment, with its readings and their derivatives.

    States and line parameters are ordered as in `flows`. Powers are every bus's P and then every Q.
    """

    series: Complexes
    state: Floats
    generation: Complexes  # at each bus
    readings: Floats  # the paper's M: the free states, then P and then Q into each branch at its from end
    power_by_state: Floats
    readings_by_state: Floats
    state_by_power: Floats  # with every P and Q given, as in the paper; zero where a state is fixed
    state_by_lines: Floats
    readings_by_lines: Floats  # the paper's T

    @property
    def magnitude(self) -> Floats:
        return self.state[len(self.generation) :]


class Experiment:
    """A case whose loads stay as they are, while each generator bus but the slack bus can be set.

    The paper sets P and Q. Here P and V are set and Q follows, which reaches the same operating points: a grid of any
    size collapses unless its units hold their voltage. As in the paper, every P and Q is then known exactly.

    Each reading has an independent error of standard deviation `noise`. Taps, charging and shunts are taken as known.
    With `free_slack` the slack bus has no limits, as at a tie to a larger grid or with the paper's storage (remark 1).

    Of its attributes, these are public: `case`, `noise`, the positions of the `buses` that can be set, their `present`
    set points, and the masks of the `free` buses, whose voltages are read, and of the `lines` that can be learned.
    """

    def __init__(self, case: Case, *, noise: float = NOISE, free_slack: bool = False) -> None:
        topology = case.topology
        if topology.buses > MAX_BUSES or topology.branches > MAX_BRANCHES:
            raise EstimationError(f"{case.name} is past the limit of {MAX_BUSES} buses and {MAX_BRANCHES} branches")
        if not 1e-6 <= noise <= 1:
            raise EstimationError(f"the noise is {noise:g}; it must be between 1e-6 and 1 per unit")
        live = energised(topology, case.parameters.in_service)
        self.case, self.noise, self.free_slack = case, noise, free_slack
        self.lines = case.parameters.in_service & live[topology.ends[:, 0]]  # those that can be learned
        self.free = live & (topology.bus_types != BusType.SLACK)
        self.buses = np.unique(case.generators.bus[self.free[case.generators.bus]])
        if not len(self.buses):
            raise EstimationError(f"{case.name} has no generator to set besides the slack bus's")
        voltage = np.where(live, solve_power_flow(case), 1)
        self._flows, self._states = Flows(case, self.lines), np.flatnonzero(np.tile(self.free, 2))
        self._start = np.concatenate([np.angle(voltage), abs(voltage)])
        # The columns of the set buses' P and Q among the powers, and of their angles and magnitudes in the state.
        self.columns = np.concatenate([self.buses, topology.buses + self.buses])
        self._unknown = np.setdiff1d(self._states, topology.buses + self.buses)
        self.present = SetPoints((scheduled_power(case) + case.load).real[self.buses], abs(voltage[self.buses]))

    def operate(self, series: Complexes, set_points: SetPoints, near: OperatingPoint | None = None) -> OperatingPoint:
        """Solves the power flow, equation 3, with these series admittances. Raises NoPowerFlow."""
        wanted, unknown = -self.case.load.astype(np.complex128), self._unknown
        wanted[self.buses] += set_points.power
        state = (near.state if near else self._start).copy()
        state[len(wanted) + self.buses] = set_points.magnitude
        with suppress(np.linalg.LinAlgError):
            for _ in range(NEWTON_STEPS):
                if not (abs(state[len(wanted) :] - 1) < COLLAPSED).all():
                    break
                powers = self._flows.powers(series, state)
                jacobian = parts(powers.injection_slopes[:, unknown])[unknown]
                step = np.linalg.solve(jacobian, parts(wanted - powers.injection)[unknown])
                if abs(step).max() < TOLERANCE:
                    return self._point(series, state, powers)
                state[unknown] += step
        raise NoPowerFlow(f"the power flow of {self.case.name} has no solution at these set points")

    def information(self, point: OperatingPoint) -> Floats:
        """One snapshot's Fisher information on the line parameters: the second term of equation 5."""
        return point.readings_by_lines.T @ point.readings_by_lines / self.noise**2

    def sensitivity_gradient(self, point: OperatingPoint, weights: Floats) -> Floats:
        """The gradient by the state of sum(weights * T). By the adjoint, it costs about as much as T itself."""
        adjoint = point.state_by_power.T @ (point.readings_by_state.T @ weights)
        moves = np.vstack([point.state_by_lines, np.eye(weights.shape[1])])
        on_flows = joined(weights[len(self._states) :])
        return self._flows.curvature(point.series, point.state, -joined(adjoint), on_flows, moves)

    def _point(self, series: Complexes, state: Floats, powers: Powers) -> OperatingPoint:
        size, free = len(state), self._states
        power_slopes = parts(powers.injection_slopes)
        reading_slopes = np.vstack([np.eye(size, power_slopes.shape[1])[free], parts(powers.flow_slopes)])
        state_by_power = np.zeros((size, size))
        state_by_power[np.ix_(free, free)] = np.linalg.inv(power_slopes[np.ix_(free, free)])
        state_by_lines = -state_by_power @ power_slopes[:, size:]
        return OperatingPoint(
            series=series,
            state=state,
            generation=powers.injection + self.case.load,
            readings=np.concatenate([state[free], parts(powers.flow)]),
            power_by_state=power_slopes[:, :size],
            readings_by_state=reading_slopes[:, :size],
            state_by_power=state_by_power,
            state_by_lines=state_by_lines,
            readings_by_lines=reading_slopes[:, size:] + reading_slopes[:, :size] @ state_by_lines,
        )
