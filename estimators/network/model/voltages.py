"""Every bus's voltage, from one frame."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from estimators.arrays import Bools, Complexes, Floats, both_ends, either_end
from estimators.network.model.branch import ANGLE, CHARGING, MAGNITUDE, SHIFT, TAP, ratio, series_admittance
from estimators.network.model.least_squares import LeastSquares
from estimators.network.model.measurement import MeasurementModel
from estimators.network.model.parameters import KNOWN_ADMITTANCE, Estimate

FLOW_ERROR = 0.2  # of a flow in the case, where no PMU shows the real one
UNKNOWN_DROP = 0.3  # per unit, across a branch of which nothing is known
KNOWN_VOLTAGE = 0.05  # the standard error past which a voltage is of no use


class Voltages:
    """State estimation for one set of usable rows, each weighted by its noise and by the errors of its parameters.

    Where the rows do not determine a voltage, the case's voltages stand in. Each branch
    there gives one more row, V_from / W_from - V_to / W_to = 0 for stand-ins W. The flows then are those
    of the stand-ins, plus what the measured voltages drive through. No angle reference is needed.
    """

    def __init__(
        self,
        model: MeasurementModel,
        estimate: Estimate,
        closed: Bools,
        usable: Bools,
        level: Floats,
        noise: Floats,
        typical_current: float,
    ) -> None:
        """`level` and `noise` are each row's size and its complex variance."""
        self._model, self._estimate, self._usable = model, estimate, usable
        given = model.grid.prior_voltage if model.grid.prior else None
        self._stand_in: Complexes = np.full(model.buses, np.nan, complex) if given is None else given
        self._in_service = both_ends(closed[: model.branches])
        self._direct, self._island = model.has_voltage(usable), model.islands(self._in_service)
        self._sighted = np.isin(self._island, self._island[self._direct])

        gains = np.append(model.layout.gain(estimate.variance).sum(axis=0), np.zeros(model.buses))
        variance = noise + gains * level**2 + model.ports @ self._port_variance(level, typical_current)
        links, link_variance = self._links(typical_current)
        self._solver = LeastSquares(
            csr_array(vstack([model.matrix(estimate, closed), links])), np.append(usable / variance, 1 / link_variance)
        )
        self._links_count = len(link_variance)

    def of(self, frame: Complexes) -> Complexes:
        """(buses,), turned as the frame is. Where nothing is known, the values are mere guesses."""
        readings = np.append(self._model.readings(frame / self._estimate.gain), np.zeros(self._links_count)).astype(
            complex
        )
        voltage = self._solver.solve(readings)[: self._model.buses]
        return np.where(self._sighted, voltage, np.nan_to_num(self._stand_in, nan=1))

    @cached_property
    def _covariance(self) -> list[Complexes]:
        """Of each bus's voltage with itself, and of each branch's from end with its to end."""
        buses, (start, end) = np.arange(self._model.buses), self._model.ends.T
        return np.split(self._solver.covariance(np.append(buses, start), np.append(buses, end)), [len(buses)])

    @cached_property
    def stderr(self) -> Floats:
        """Along each axis. An island with no PMU has no angle in common with the rest."""
        return np.where(self._sighted, np.sqrt(abs(self._covariance[0]) / 2), 1.0)

    @cached_property
    def known(self) -> Bools:
        known = self._direct | ~np.isnan(self._stand_in)
        return np.asarray(known if known.all() else known | (self.stderr < KNOWN_VOLTAGE))

    @cached_property
    def drop_variance(self) -> Floats:
        """For each branch, along each axis: of the difference between the logarithms of its two voltages."""
        (own, across), (start, end) = self._covariance, self._model.ends.T
        turn = np.exp(1j * np.nan_to_num(np.angle(self._stand_in[end]) - np.angle(self._stand_in[start])))
        variance = abs(own[start] + own[end]) - 2 * (across * turn).real
        unseen = (
            abs(FLOW_ERROR * np.nan_to_num(self._stand_in[start] / ratio(self._estimate.branch) - self._stand_in[end]))
            ** 2
        )
        return np.asarray(np.where(self._sighted[start], abs(variance) / 2, unseen))

    @cached_property
    def measured(self) -> Bools:
        """The buses whose voltage a PMU reads, or gives through a branch that it meters or through one balance."""
        model = self._model
        known = self._in_service & (self._estimate.series_stderr < KNOWN_ADMITTANCE)
        metered = either_end(model.has_current(self._usable)[: model.branches])
        measured = self._direct | model.at_buses(known & metered & either_end(self._direct[model.ends]))
        balanced = model.has_balance(self._usable)
        closed_ends = model.ends[self._in_service]
        pairs = np.vstack([closed_ends, closed_ends[:, ::-1], np.arange(model.buses).repeat(2).reshape(-1, 2)])
        pairs = np.column_stack(np.divmod(np.unique(pairs @ [model.buses, 1]), model.buses))
        lacking = np.bincount(pairs[:, 0], ~measured[pairs[:, 1]], model.buses)
        solvable = balanced & (lacking == 1) & ~model.at_buses(self._in_service & ~known)
        return np.asarray(measured | (np.bincount(pairs[:, 1], solvable[pairs[:, 0]], model.buses) > 0))

    def _port_variance(self, level: Floats, typical_current: float) -> Floats:
        model, variance = self._model, self._model.layout.branch(self._estimate.variance)
        current = np.append(level, 0)[model.grid.current].max(axis=1, initial=0)
        current = np.where(current > 0, current, typical_current)
        stiffness = abs(series_admittance(self._estimate.branch)) ** 2
        of_branch = current**2 * (variance[:, MAGNITUDE] + variance[:, ANGLE]) + variance[:, CHARGING] / 4
        of_branch += stiffness * (variance[:, TAP] + variance[:, SHIFT])
        return np.append(np.repeat(of_branch * self._in_service, 2), model.layout.shunt(self._estimate.variance).sum(0))

    def _links(self, typical_current: float) -> tuple["csr_array[np.complex128]", Floats]:
        model, branch = self._model, self._estimate.branch
        links = np.flatnonzero(self._in_service & ~both_ends(self._direct[model.ends]))
        ends, turns = model.ends[links], np.column_stack([ratio(branch[links]), np.ones(len(links))])
        given = ~either_end(np.isnan(self._stand_in[ends]))
        expected = np.where(given[:, None], self._stand_in[ends], turns)
        drop = abs(expected[:, 0] / turns[:, 0] - expected[:, 1]) + typical_current / abs(
            series_admittance(branch[links])
        )
        values = (np.array([1, -1]) / expected).ravel()
        matrix = csr_array((values, ends.ravel(), np.arange(0, ends.size + 1, 2)), shape=(len(links), model.unknowns))
        return matrix, np.where(given, FLOW_ERROR * drop, UNKNOWN_DROP) ** 2
