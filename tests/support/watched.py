"""A simulated grid with the network estimator watching it."""

from dataclasses import replace
from functools import cache

import numpy as np

from estimators.grid.matpower.builtin import builtin_case
from estimators.interface import Settings
from estimators.network import NetworkEstimator
from service.simulator import Instruments, Simulation, row_errors

LEARNING_SECONDS = 90


class Watched:
    def __init__(self, case, instruments=None, settings=None, describe=lambda grid: grid, **options):
        self.simulation = Simulation(case, instruments or Instruments(), **options)
        self.physics, self.grid = self.simulation.physics, describe(self.simulation.grid)
        self.estimator = NetworkEstimator(self.grid, settings or Settings())

    @property
    def now_us(self):
        """The time of the next frame."""
        return self.physics.start_us + round(self.physics.frame * 1e6 / self.physics.rate)

    def run(self, seconds, spoil=None):
        """The events of the next seconds. `spoil` may write into the phasors first."""
        frames = self.simulation.run(seconds)
        if spoil:
            spoil(frames.phasors)
        return self.estimator.update(frames)

    def switch(self, start, end, closed=False, circuit=0):
        self.physics.switch(self.branch_id(start, end, circuit), closed)

    def change(self, **parameters):
        self.physics.change(with_parameters(self.physics.case, **parameters))

    def branch(self, start, end, circuit=0):
        return branch_between(self.grid.topology, start, end, circuit)

    def branch_id(self, start, end, circuit=0):
        return self.grid.topology.branch_ids[self.branch(start, end, circuit)]

    def bus(self, name):
        return self.grid.topology.bus_ids.index(str(name))

    def columns(self, *names):
        return [self.grid.channels.index(name) for name in names]

    def errors(self, *buses):
        """Row errors, at the given buses or at all."""
        errors = row_errors(self.estimator.jacobian(), self.physics.jacobian())
        return errors[self._rows(buses)]

    def status(self, *buses):
        return np.array(self.estimator.jacobian().row_status)[self._rows(buses)]

    def coverage(self):
        """The share of entries within two standard errors, and the median standard error over the error."""
        jacobian = self.estimator.jacobian()
        errors = abs(jacobian.value - self.physics.jacobian().matrix()[jacobian.row, jacobian.column])
        return np.mean(errors < 2 * jacobian.stderr), np.median(jacobian.stderr / (errors + 1e-12))

    def _rows(self, buses):
        return np.isin(self.grid.topology.row_buses, [self.bus(bus) for bus in buses]) if buses else slice(None)


def learned(case="case39", **instruments):
    """After ninety quiet seconds. The learning is done once, and taken over through a checkpoint."""
    watched = Watched(case, Instruments(**instruments))
    watched.simulation.run(LEARNING_SECONDS)
    watched.estimator.restore(_checkpoint(case, Instruments(**instruments)))
    return watched


@cache
def _checkpoint(case, instruments):
    watched = Watched(case, instruments)
    assert watched.run(LEARNING_SECONDS) == []
    return watched.estimator.state()


def branch_between(topology, start, end, circuit=0):
    pair = {str(start), str(end)}
    return [k for k, ends in enumerate(topology.ends) if {topology.bus_ids[bus] for bus in ends} == pair][circuit]


def with_parameters(case, **changes):
    """Each change is a position and its new value."""
    case = builtin_case(case) if isinstance(case, str) else case
    arrays = {name: getattr(case.parameters, name).copy() for name in changes}
    for name, (position, value) in changes.items():
        arrays[name][position] = value
    return replace(case, parameters=replace(case.parameters, **arrays))


def summary(events):
    return sorted((str(event.kind), *sorted(map(int, event.buses))) for event in events)
