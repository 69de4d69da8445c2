"""The state from one frame of phasors, on the parameters that have been learned."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.power_flow import islands
from estimators.grid.topology import BusType
from estimators.interface import Settings
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.results import LearnedGrid
from estimators.state.estimate import StateEstimate, estimate_state
from estimators.state.measurements import Measurements, Quantity

DEAD = 0.1  # per unit; a lower voltage is a dead bus or a dead channel, and has no angle to speak of
SMALL_CURRENT = 0.1  # per unit; below it a current channel's error no longer shrinks with its reading
UNKNOWN_CHARGING = 0.2  # per unit, at one end of a line whose charging is not known
NOISE = 1e-4  # a frame's own relative error, beside the instrument transformer's


@dataclass(frozen=True, eq=False)
class _Phasors:
    """Voltages or currents at their places."""

    magnitude: Quantity
    angle: Quantity
    bus: Ints
    branch: Ints
    value: Complexes
    sigma: Floats  # in any direction
    names: list[str]
    usable: Bools


def live_state(
    grid: MeteredGrid, learned: LearnedGrid, frame: Frames, *, instrument_error: float = Settings.instrument_error
) -> StateEstimate:
    """The state at the last row of `frame`, with angles against the slack bus, or failing that the first bus seen.

    A current is trusted as far as its instrument and the standard errors of its branches allow, and not at all where
    a parameter is NaN. An island whose voltages all read zero is given as zero.
    """
    if not len(frame):
        raise EstimationError("there is no frame to estimate the state from")
    topology, error = learned.topology, float(np.hypot(instrument_error, NOISE))
    phasors = np.append(frame.phasors[-1].astype(np.complex128), np.nan)  # ABSENT indexes the last
    phasors[~(abs(phasors) < 1e6)] = np.nan
    voltage, island = phasors[grid.voltage], islands(topology, learned.parameters.in_service)
    live = np.isin(island, island[abs(voltage) > DEAD])
    if not live.any():
        raise EstimationError("the newest frame holds no usable voltage")
    buses, nowhere = np.arange(topology.buses), np.full(topology.buses, ABSENT)
    names = [_name(grid, channel, bus) for bus, channel in enumerate(grid.voltage)]
    voltages = _Phasors(
        Quantity.V, Quantity.ANGLE, buses, nowhere, voltage, error * abs(voltage), names, abs(voltage) > DEAD
    )
    measurements = _polar([voltages, *_currents(grid, learned, phasors, error, live)])
    # Charging that is not known by itself is in the bus shunts.
    parameters = replace(learned.parameters, charging=np.nan_to_num(learned.parameters.charging))
    estimate = estimate_state(topology, parameters, measurements)
    seen = np.isfinite(estimate.voltage)
    reference = np.argmax(seen * (1 + (topology.bus_types == BusType.SLACK)))
    turned = abs(estimate.voltage) * np.exp(1j * (np.angle(estimate.voltage) - np.angle(estimate.voltage[reference])))
    # The parameters were learned through the same instruments, so no averaging removes those instruments' errors.
    angle_stderr = np.maximum(estimate.angle_stderr, instrument_error)
    return replace(
        estimate,
        voltage=np.where(~live & np.isin(island, island[abs(voltage) <= DEAD]), 0, turned),
        magnitude_stderr=np.maximum(estimate.magnitude_stderr, instrument_error * abs(turned)),
        angle_stderr=np.hypot(angle_stderr, angle_stderr[reference]) * (buses != reference),
    )


def _currents(grid: MeteredGrid, learned: LearnedGrid, phasors: Complexes, error: float, live: Bools) -> list[_Phasors]:
    topology, doubt = learned.topology, _branch_doubt(learned, error)

    def at(bus: Ints, branch: Ints, channel: Ints, value: Complexes, variance: Floats) -> _Phasors:
        sigma = np.sqrt(error**2 * np.maximum(abs(value), SMALL_CURRENT) ** 2 + variance)
        names = [_name(grid, column, place) for column, place in zip(channel.tolist(), bus.tolist())]
        usable = np.isfinite(sigma) & live[bus]
        return _Phasors(Quantity.CURRENT, Quantity.CURRENT_ANGLE, bus, branch, value, sigma, names, usable)

    injection = np.where(grid.zero_injection & (grid.injection == ABSENT), 0, phasors[grid.injection])
    summed = np.bincount(topology.ends.ravel(), np.repeat(doubt**2, 2), topology.buses).astype(float)
    groups = [at(np.arange(topology.buses), np.full(topology.buses, ABSENT), grid.injection, injection, summed)]
    if topology.branch_ids == grid.topology.branch_ids:  # a discovered branch has no channels
        closed = np.flatnonzero(learned.parameters.in_service)
        doubt = np.where(np.isnan(learned.parameters.charging), np.hypot(doubt, UNKNOWN_CHARGING), doubt)
        for bus, channel in zip(topology.ends[closed].T, grid.current[closed].T):
            groups.append(at(bus, closed, channel, phasors[channel], doubt[closed] ** 2))
    return groups


def _branch_doubt(learned: LearnedGrid, error: float) -> Floats:
    """The standard error of the current that the learned parameters give for each branch; NaN if it is not known."""
    parameters, (start, end) = learned.parameters, learned.voltage[learned.topology.ends].T
    with np.errstate(invalid="ignore"):
        drop = abs(start / parameters.ratio - end)
    drop = np.where(np.isnan(drop), 0.1, drop)  # with an end unknown, allow for a heavily loaded line
    series = abs(parameters.series) ** 2 * np.hypot(learned.r_stderr, learned.x_stderr)
    # The learned tap and shunts take up the errors of the two ends' voltages, in ratio and in phase.
    tap = 2 * error * abs(parameters.series)
    variance = (series * drop) ** 2 + tap**2 + (np.nan_to_num(learned.b_stderr) / 2) ** 2
    return np.where(parameters.in_service, np.sqrt(variance), 0)


def _name(grid: MeteredGrid, channel: int, bus: int) -> str:
    return f"the zero injection at bus {grid.topology.bus_ids[bus]}" if channel == ABSENT else grid.channels[channel]


def _polar(groups: list[_Phasors]) -> Measurements:
    """Each usable phasor as a magnitude and an angle."""
    columns: list[tuple[Ints, Ints, Ints, Floats, Floats]] = []
    names: list[str] = []
    for group in groups:
        rows = np.flatnonzero(group.usable)
        size, sigma = abs(group.value[rows]), group.sigma[rows]
        for quantity, value, spread, part in (
            (group.magnitude, size, sigma, "magnitude"),
            (group.angle, np.angle(group.value[rows]), sigma / np.maximum(size, sigma), "angle"),
        ):
            columns.append((np.full(len(rows), quantity), group.bus[rows], group.branch[rows], value, spread))
            names += [f"{group.names[row]} ({part})" for row in rows]
    quantities, buses, branches, values, sigmas = (np.concatenate(column) for column in zip(*columns))
    return Measurements(quantities, buses, branches, values, sigmas, tuple(names))
