"""Distribution factors from the AC Jacobian at the present state, and the standard errors of a response."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.topology import BusType
from estimators.outages.linear import Linearised
from estimators.outages.opening import check_injection, cut_off_by, unknown_branch
from estimators.outages.point import OperatingPoint, Reliance

DRAWS = 128  # of the impedances' errors; a standard error from so many is good to about 6%


@dataclass(frozen=True, eq=False)
class Factors:
    """The change of active power into each branch's from end, for each unit of the cause. NaN where not known."""

    value: Floats
    stderr: Floats
    reliance: Reliance


@dataclass(frozen=True, eq=False)
class Spread:
    """The standard errors that the impedances' errors give a response."""

    flow: Floats  # (branches,): of the active power into the from end
    angle: Floats  # (buses,)
    magnitude: Floats


def ptdf(point: OperatingPoint, bus: int) -> Factors:
    """For power into `bus` that its island's slack takes out, with the change of losses."""
    check_injection(point, bus, 0)
    power = np.zeros(point.case.topology.buses, complex)
    power[bus] = 1
    value, stderr = _transfer(point, point.case, power)
    return Factors(value, stderr, point.reliance(np.nan_to_num(value)))


def lodf(point: OperatingPoint, branch: int) -> Factors:
    """For the active power that `branch` carries: it is sent between the same buses through the grid without it.

    In a linear grid this equals the usual PTDF_lk / (1 - PTDF_kk). The branch's own factor is -1.
    """
    case, name = point.case, point.case.topology.branch_ids[branch]
    if point.unknown[branch]:
        raise unknown_branch(point, branch)
    if not point.closed[branch]:
        raise EstimationError(f"branch {name!r} is open or dead already")
    closed = point.closed & (np.arange(case.topology.branches) != branch)
    if cut_off_by(point, closed).any():
        raise EstimationError(f"opening branch {name!r} would split the grid, so its flow has no other way to go")
    power = np.zeros(case.topology.buses, complex)
    power[case.topology.ends[branch]] = 1, -1
    value, stderr = _transfer(point, replace(case, parameters=replace(case.parameters, in_service=closed)), power)
    value[branch] = -1
    return Factors(value, stderr, point.reliance(np.nan_to_num(value)))


def reliance_of(point: OperatingPoint, changes: Mapping[str, complex]) -> Reliance:
    """Of the first-order response to changes of injection, given by bus id."""
    linear, power = Linearised(point.case), np.array([changes.get(bus, 0j) for bus in point.case.topology.bus_ids])
    return point.reliance(linear.flow_change(linear.state_change(power))[:, 0])


def slack_of(point: OperatingPoint, bus: int) -> int:
    """The bus that balances a live bus's island."""
    island = point.island
    return int(np.argmax((island == island[bus]) & (point.case.topology.bus_types == BusType.SLACK)))


def spread(point: OperatingPoint, linear: Linearised, change: Complexes) -> Spread:
    """For a response that changes the power into the branches' ends by `change`, (branches, 2), and ends at `linear`.

    The present state is measured, so an error dz of an impedance z acts only on the change. At the same voltages
    that branch would take e = -conj(dz / z) change more, and the grid answers with J dx = -(e summed at the buses).
    The errors of r and x, and of different branches, are taken as independent.
    """
    draws = np.random.default_rng(0).standard_normal((2, len(change), DRAWS))
    r_error, x_error = point.impedance_stderr[:, :, None] * draws
    parameters = linear.case.parameters
    share = (r_error + 1j * x_error) * (parameters.series * parameters.in_service)[:, None]
    extra = -share.conj()[:, None, :] * change[:, :, None]
    state = linear.state_change(-linear.at_buses(extra))
    flow = (extra + linear.flow_change(state))[:, 0].real
    angle, magnitude = np.sqrt(np.mean(state**2, axis=1))[linear.place]
    return Spread(np.sqrt(np.mean(flow**2, axis=1)), angle, magnitude)


def _transfer(point: OperatingPoint, case: Case, power: Complexes) -> tuple[Floats, Floats]:
    linear = Linearised(case)
    change = linear.flow_change(linear.state_change(power))
    value, stderr = np.where(point.unknown, np.nan, [change[:, 0].real, spread(point, linear, change).flow])
    return value, stderr
