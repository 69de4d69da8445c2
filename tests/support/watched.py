"""A simulated grid with the network estimator watching it."""

import copyreg
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.sparse.linalg import SuperLU

from estimators.grid.matpower.builtin import builtin_case
from estimators.interface import Settings
from estimators.network import NetworkEstimator
from service.simulator import Instruments, Simulation, row_errors

LEARNING_SECONDS = 90

copyreg.pickle(SuperLU, lambda _: "shared")  # copies of a simulation share its factors, which never change


def as_it_is(grid):
    return grid


class Watched:
    def __init__(self, case, instruments=None, settings=None, describe=as_it_is, **options):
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

    def operate(self, operations, *arguments):
        """Schedules `operations(second, *arguments)` on a grid with dynamics, for just after now."""
        self.physics.schedule(operations(self.physics.soonest + 0.11, *arguments))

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

    def pmus(self, *buses):
        """The columns of all channels at these buses."""
        stations = [f"BUS{bus}" for bus in buses]
        return [k for k, name in enumerate(self.grid.channels) if name.partition("/")[0] in stations]

    def errors(self, *buses):
        """Row errors, at the given buses or at all."""
        errors = row_errors(self.estimator.jacobian(), self.physics.jacobian())
        return errors[self._rows(buses)]

    def status(self, *buses):
        return np.array(self.estimator.jacobian().row_status)[self._rows(buses)]

    def reasons(self, *buses):
        return set(np.array(self.estimator.jacobian().row_reason)[self._rows(buses)])

    def assert_no_good_row_is_wrong(self):
        assert (self.errors()[self.status() == "good"] < 0.15).all()

    def coverage(self):
        """The share of entries within two standard errors, and the median standard error over the error."""
        jacobian = self.estimator.jacobian()
        errors = abs(jacobian.value - self.physics.jacobian().matrix()[jacobian.row, jacobian.column])
        return np.mean(errors < 2 * jacobian.stderr), np.median(jacobian.stderr / (errors + 1e-12))

    def _rows(self, buses):
        return np.isin(self.grid.topology.row_buses, [self.bus(bus) for bus in buses]) if buses else slice(None)


def learned(case="case39", *, dynamic=False, record_error=None, describe=as_it_is, **instruments):
    """After ninety quiet seconds. The learning is done once, and copied."""
    return deepcopy(_learned(case, Instruments(**instruments), dynamic, record_error, describe))


@cache
def _learned(case, instruments, dynamic, record_error, describe):
    watched = Watched(case, instruments, None, describe, operations=[] if dynamic else None, record_error=record_error)
    assert watched.run(LEARNING_SECONDS) == []
    return watched


def assert_honest(grid):
    """The standard errors cover the errors and are not padded, and no good row is wrong."""
    within, padding = grid.coverage()
    assert within > 0.8
    assert padding < 5
    grid.assert_no_good_row_is_wrong()


def scale(columns, factor, rows=slice(None)):
    def spoil(phasors):
        phasors[rows, columns] *= factor

    return spoil


def lose(columns, value=np.nan):
    return lambda phasors: phasors.__setitem__((slice(None), columns), value)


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
