"""The learned parameters as pi models of the branches."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Complexes, Floats
from estimators.grid.admittance import Parameters, branch_admittances
from estimators.grid.topology import Topology
from estimators.metering import ABSENT
from estimators.network.equations import incidence
from estimators.network.learning.branches import Branches
from estimators.network.learning.learner import Learner
from estimators.network.linear import sandwich_diagonal
from estimators.results import LearnedGrid

GUESSED = 1.8  # a relative error this near the prior's means that the data have taught nothing


def learned_grid(learner: Learner, time_us: int, voltage: Complexes) -> LearnedGrid:
    """Only a branch metered at both ends shows its own tap and charging. For the others they stay in the bus
    shunts, and the series impedance is that of the pi equivalent unless the records give the tap."""
    equations, branches = learner.equations, Branches(learner)
    topology, both = equations.grid.topology, equations.coverage.own_equation.all(axis=1)
    known = equations.coverage.learnable & ~branches.vanished
    forward = np.where(known, branches.series, 1)
    backward = forward + branches.skew
    own = np.column_stack([forward, backward]) + branches.end_shunt

    records = equations.grid.prior
    recorded_tap = np.nan_to_num(abs(records.ratio), nan=1) if records else 1.0
    tap = np.where(both, np.sqrt(abs(own[:, 1] / own[:, 0])), recorded_tap)
    turn = np.sqrt(forward / backward)
    series = forward / turn * tap
    charging = np.where(both & known, (own[:, 0] * tap**2 + own[:, 1] - 2 * series).imag, 0)
    ratio = tap * turn / abs(turn)
    parameters = Parameters(series, charging, ratio, branches.in_service & known, np.zeros(topology.buses, complex))

    # The bus shunts take whatever the pi models leave of the learned diagonal.
    left = own * parameters.in_service[:, None] - branch_admittances(parameters)[:, [0, 1], [0, 1]]
    shunt = np.where(equations.bus_shunt_of == ABSENT, np.nan, learner.parameters[equations.bus_shunt_of])
    np.add.at(shunt, topology.ends, left)

    instruments = 2 * learner.instrument_error**2
    stderr = np.sqrt(branches.variance / abs(forward) ** 2 / 2 + instruments) / abs(series)
    b_stderr = np.sqrt(_charging_variance(learner) / 2 + instruments * charging**2)
    guessed = branches.corridor_variance > (GUESSED * abs(branches.corridor_series)) ** 2
    known &= ~guessed[branches.corridor]
    stderr[~known] = np.nan
    parameters = replace(
        parameters,
        series=np.where(known, series, np.nan),
        charging=np.where(both & known, charging, np.nan),
        in_service=branches.in_service,
        shunt=shunt,
    )
    return LearnedGrid(time_us, topology, parameters, stderr, stderr, np.where(both & known, b_stderr, np.nan), voltage)


def unknown_grid(topology: Topology, time_us: int, voltage: Complexes) -> LearnedGrid:
    unknown, ones = np.full(topology.branches, np.nan), np.ones(topology.branches)
    parameters = Parameters(unknown + 0j, unknown, ones + 0j, ones > 0, np.full(topology.buses, np.nan + 0j))
    return LearnedGrid(time_us, topology, parameters, unknown, unknown, unknown, voltage)


def _charging_variance(learner: Learner) -> Floats:
    shunts = learner.equations.end_shunt_of
    sums = incidence(np.arange(shunts.size) // 2, shunts.ravel(), (len(shunts), learner.equations.size))
    return sandwich_diagonal(csr_array(sums), learner.covariance)
