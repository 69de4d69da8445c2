"""The generator and voltage limits of an experiment, as margins that must stay positive."""

import numpy as np

from estimators.arrays import Floats
from estimators.design.experiment import Experiment, OperatingPoint
from estimators.design.flows import parts
from estimators.errors import EstimationError
from estimators.grid.topology import BusType


class Limits:
    """An experiment's limits, on each bus's generated P, then each Q, then each voltage magnitude."""

    def __init__(self, experiment: Experiment) -> None:
        case, buses = experiment.case, experiment.case.topology.buses
        self._bus_ids = case.topology.bus_ids
        units = np.concatenate([case.generators.bus, buses + case.generators.bus])
        powers = [
            np.bincount(units, parts(end), 2 * buses) for end in (case.generators.minimum, case.generators.maximum)
        ]
        ends = np.hstack([powers, case.voltage_limits.T])
        generating = (case.topology.bus_types == BusType.SLACK) & (not experiment.free_slack)
        generating[experiment.buses] = True
        applies = np.concatenate([generating, generating, experiment.free])
        if (crossed := applies & (ends[0] > ends[1])).any():
            raise EstimationError(f"the lower limit of {self._name(int(crossed.argmax()))} is above the upper one")
        chosen = np.concatenate([experiment.buses, 2 * buses + experiment.buses])
        self.bounds: Floats = ends[:, chosen]  # the lowest and the highest set points: each P and then each V
        applies[chosen] = False
        side, self._watched = np.nonzero(applies & np.isfinite(ends))
        self._sign, self._limit = 1.0 - 2.0 * side, ends[side, self._watched]

    def margins(self, point: OperatingPoint) -> Floats:
        """To each limit that is not among the `bounds`; negative past it."""
        watched = np.concatenate([parts(point.generation), point.magnitude])
        margins: Floats = self._sign * (watched[self._watched] - self._limit)
        return margins

    def slopes(self, point: OperatingPoint, moves: Floats) -> Floats:
        """How the margins change with each column of `moves` of the state."""
        watched = np.vstack([point.power_by_state @ moves, moves[len(self._bus_ids) :]])
        slopes: Floats = self._sign[:, None] * watched[self._watched]
        return slopes

    def tightest(self, point: OperatingPoint) -> str:
        return self._name(self._watched[self.margins(point).argmin()])

    def _name(self, watched: int) -> str:
        kind, bus = divmod(watched, len(self._bus_ids))
        return f"{'PQV'[kind]} at bus {self._bus_ids[bus]}"
