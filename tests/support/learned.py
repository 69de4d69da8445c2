"""A case as if it had been learned without error."""

from dataclasses import replace

import numpy as np

from estimators import model_jacobian, solve_power_flow
from estimators.grid.case import Limits
from estimators.outages.point import end_powers, operating_point
from estimators.results import LearnedGrid


def learned_from(case, error=0.01):
    """Its standard errors are `error` of each impedance, and its voltages are turned as a PMU's would be."""
    case = replace(case, voltage=solve_power_flow(case) * np.exp(2.5j))
    stderr, measured = error / abs(case.parameters.series), np.ones(case.topology.branches, bool)
    flow = end_powers(case)[:, 0]
    return LearnedGrid(
        0, case.topology, case.parameters, stderr, stderr, stderr, case.voltage, measured=measured, flow=flow
    )


def point_of(case, learned=None, jacobian=None):
    jacobian = jacobian or model_jacobian(case.topology, case.parameters, solve_power_flow(case))
    limits = Limits(case.ratings, case.voltage_limits)
    return operating_point(learned or learned_from(case), jacobian, limits, case.base_mva, case.base_kv)
