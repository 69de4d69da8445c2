"""The grid as it stands at the newest frame: what every report is made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Bools, Complexes, both_ends, either_end
from estimators.network.learning.prior import MAGNITUDE_SPREAD
from estimators.network.model.branch import two_port
from estimators.network.model.voltages import Voltages
from estimators.network.operators import Operators, without_dead_buses
from estimators.network.preprocessing.recent import DEAD_VOLTAGE, Recent


@dataclass(frozen=True, eq=False)
class View:
    operators: Operators
    closed: Bools
    time_us: int
    frame: Complexes  # as measured
    slip: float

    @cached_property
    def in_service(self) -> Bools:
        return np.asarray(both_ends(self.closed[: self.operators.model.branches]))

    @cached_property
    def usable(self) -> Bools:
        model = self.operators.model
        return model.usable(without_dead_buses(model, self.frame, self.closed), self.closed)

    @cached_property
    def solver(self) -> Voltages:
        return self.operators.voltages(self.frame, self.closed)

    @cached_property
    def dark(self) -> Bools:
        """The buses of islands in which some voltage reads zero and none reads more."""
        model = self.operators.model
        read = model.usable(self.frame, self.closed) & (abs(model.readings(self.frame)) < DEAD_VOLTAGE)
        island = model.islands(self.in_service)
        return np.isin(island, island[model.has_voltage(read)]) & ~np.isin(
            island, island[model.has_voltage(self.usable)]
        )

    @cached_property
    def voltage(self) -> Complexes:
        """NaN where nothing gives it."""
        return np.where(self.dark, 0, np.where(self.solver.known, self.solver.of(self.frame), np.nan))

    @cached_property
    def ports(self) -> Complexes:
        return two_port(self.operators.learner.estimate.branch, self.closed[: self.operators.model.branches], self.slip)

    @cached_property
    def end_power(self) -> Complexes:
        """(branches, 2): into each end. A meter's own reading is better than the model's difference of voltages."""
        model, volts = self.operators.model, self.voltage[self.operators.model.ends]
        current = np.where(self.ports == 0, 0, self.ports * volts[:, None]).sum(axis=2)
        readings = model.readings(self.frame / self.operators.learner.estimate.gain)
        metered = model.has_current(self.usable)[: model.branches]
        return np.asarray(volts * np.where(metered, readings[model.grid.current], current).conj())

    @cached_property
    def flow(self) -> Complexes:
        """Into the from end of each branch, and then out through each tie."""
        model = self.operators.model
        bus, channel = model.end_bus[model.branches :, 0], model.end_current[model.branches :, 0]
        current = (self.frame / self.operators.learner.estimate.gain)[channel]
        return np.append(
            self.end_power[:, 0], np.where(self.closed[model.branches :, 0], self.voltage[bus] * current.conj(), 0)
        )

    @cached_property
    def bus_power(self) -> Complexes:
        """Into each bus's branches and shunt, and where the balance is measured, as it is measured."""
        model, estimate = self.operators.model, self.operators.learner.estimate
        power = abs(self.voltage) ** 2 * estimate.shunt.conj()
        np.add.at(power, model.ends, self.end_power)
        direct = model.has_balance(self.usable)
        readings = model.readings(self.frame / estimate.gain)
        current = readings[model.balance_row] + model.sum_of_parts(readings)
        return np.where(direct, self.voltage * current.conj(), power)

    @cached_property
    def has_admittance(self) -> Bools:
        """The branches for which a record or the measurements give a value, however rough."""
        model, learner = self.operators.model, self.operators.learner
        learnable = model.layout.branch(learner.in_reach)[:, 0] & both_ends(model.has_voltage(self.usable)[model.ends])
        learnable &= either_end(model.has_current(self.usable)[: model.branches]) | either_end(
            model.has_balance(self.usable)[model.ends]
        )
        return np.asarray(learner.prior.on_record | learnable | (learner.estimate.series_stderr < MAGNITUDE_SPREAD / 2))


def view_at(operators: Operators, closed: Bools, recent: Recent, frame: int) -> View:
    """Of that frame, with the frequency of the second before it and the time of the newest."""
    window = recent.read(frame - recent.frames_in(1.0), frame + 1)
    time_us = recent.time_at(recent.end - 1)
    return View(operators, closed, time_us, window.values[-1] * window.turn, float(window.slip.mean()))
