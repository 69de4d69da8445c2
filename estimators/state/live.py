"""The state from one frame of phasors, on the parameters that have been learned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import compress
from typing import Self

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints
from estimators.errors import EstimationError
from estimators.grid.power_flow import islands
from estimators.grid.topology import BusType, Topology
from estimators.interface import Settings
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.results import Calibration, LearnedGrid
from estimators.state.estimate import StateEstimate, estimate_state
from estimators.state.linear import Phasors, sound_state
from estimators.state.measurements import Measurements, Quantity

DEAD = 0.1  # per unit; a lower voltage is a dead bus or a dead channel, and has no angle to speak of
SMALL_CURRENT = 0.1  # per unit; below it a current channel's error no longer shrinks with its reading
UNKNOWN_CHARGING = 0.2  # per unit, at one end of a line whose charging is not known
NOISE = 1e-4  # a frame's own relative error, beside the instrument transformer's


@dataclass(frozen=True, eq=False)
class _Group(Phasors):
    """Phasors of one kind, of which only some are `usable`. Their `names` are made only if one is suspect."""

    usable: Bools
    names: Callable[[], list[str]]


@dataclass(frozen=True, eq=False)
class _Samples:
    """A value for each channel, and its variance along each axis."""

    value: Complexes
    variance: Floats

    @classmethod
    def of(cls, frame: Frames, calibration: Calibration | None, instrument_error: float) -> Self:
        """The last frame, with the ratio and phase errors that have been learned taken out."""
        value = frame.phasors[-1].astype(np.complex128)
        value[~(abs(value) < 1e6)] = np.nan
        size = np.maximum(abs(value), SMALL_CURRENT)
        if not calibration:
            return cls(value, (instrument_error**2 + NOISE**2) * size**2)
        gain = (1 + np.nan_to_num(calibration.ratio_error)) * np.exp(1j * np.nan_to_num(calibration.phase_error))
        error = np.nan_to_num(np.maximum(calibration.ratio_stderr, calibration.phase_stderr), nan=instrument_error)
        return cls(value / gain, (error * size) ** 2 + np.fmax(calibration.noise, NOISE * size) ** 2)


def live_state(
    grid: MeteredGrid, learned: LearnedGrid, frame: Frames, *, instrument_error: float = Settings.instrument_error
) -> StateEstimate:
    """The state at the last row of `frame`, with angles against the slack bus, or failing that the first bus seen.

    A current is trusted as far as its instrument and the standard errors of its branches allow, and not at all where
    a parameter is NaN. An island whose voltages all read zero is given as zero.
    """
    if not len(frame):
        raise EstimationError("there is no frame to estimate the state from")
    topology = learned.topology
    samples = _Samples.of(frame, learned.calibration, instrument_error)
    voltages = _voltages(grid, learned, samples)
    live, dead = _live_and_dead(learned, voltages)
    if not live.any():
        raise EstimationError("the newest frame holds no usable voltage")
    model_sigma = _model_sigma(learned, float(np.hypot(instrument_error, NOISE)))
    currents = [
        _injections(grid, learned, samples, model_sigma),
        *_branch_currents(grid, learned, samples, model_sigma),
    ]
    groups = [voltages, *(replace(group, usable=group.usable & live[group.bus]) for group in currents)]
    # Charging that is not known by itself is in the bus shunts.
    parameters = replace(learned.parameters, charging=np.nan_to_num(learned.parameters.charging))
    estimate = sound_state(topology, parameters, _usable(groups))
    estimate = estimate or estimate_state(topology, parameters, _polar(groups))
    # The parameters were learned through the same instruments, so no averaging removes those instruments' errors.
    estimate = against_slack(
        replace(
            estimate,
            magnitude_stderr=np.maximum(estimate.magnitude_stderr, instrument_error * abs(estimate.voltage)),
            angle_stderr=np.maximum(estimate.angle_stderr, instrument_error),
        ),
        topology,
    )
    return replace(estimate, voltage=np.where(dead, 0, estimate.voltage))


def against_slack(estimate: StateEstimate, topology: Topology) -> StateEstimate:
    """Turned so that the first live slack bus, or failing that the first live bus, has no angle."""
    voltage, stderr = estimate.voltage, estimate.angle_stderr
    reference = np.argmax((abs(voltage) > DEAD) * (1 + (topology.bus_types == BusType.SLACK)))
    angle = np.where(voltage == 0, 0, np.angle(voltage) - np.angle(voltage[reference]))
    return replace(
        estimate,
        voltage=abs(voltage) * np.exp(1j * angle),
        angle_stderr=np.hypot(stderr, stderr[reference]) * (np.arange(topology.buses) != reference),
    )


def _voltages(grid: MeteredGrid, learned: LearnedGrid, samples: _Samples) -> _Group:
    """A transformer on a line's side of its breaker reads the bus's voltage while the line is in service."""
    places = [np.column_stack([np.arange(len(grid.voltage)), grid.voltage]), _table(grid.further_voltages, 2)]
    if grid.line_voltage is not None and grid.topology.branches:
        closed = learned.parameters.in_service
        places.append(np.column_stack([grid.topology.ends[closed].ravel(), grid.line_voltage[closed].ravel()]))
    ties_closed = np.ones(len(grid.ties), bool) if learned.ties_closed is None else learned.ties_closed
    every = np.concatenate([*places, _table([(tie.bus, tie.voltage) for tie in compress(grid.ties, ties_closed)], 2)])
    bus, column = every[every[:, 1] != ABSENT].T
    value, sigma = samples.value[column], np.sqrt(samples.variance[column])
    nowhere, names = np.full(len(bus), ABSENT), partial(_channel_names, grid, column)
    return _Group(np.zeros(len(bus), bool), bus, nowhere, value, sigma, abs(value) > DEAD, names)


def _live_and_dead(learned: LearnedGrid, voltages: _Group) -> tuple[Bools, Bools]:
    """The buses whose island has a usable voltage, and those whose island has only voltages that read zero."""
    live = np.bincount(voltages.bus[voltages.usable], minlength=learned.topology.buses) > 0
    if live.all():
        return live, ~live
    island = islands(learned.topology, learned.parameters.in_service)
    live = np.isin(island, island[live])
    return live, ~live & np.isin(island, island[voltages.bus[abs(voltages.value) <= DEAD]])


def _injections(grid: MeteredGrid, learned: LearnedGrid, samples: _Samples, model_sigma: Floats) -> _Group:
    """Each balanced bus's injection channels less its ties' currents."""
    topology, buses = learned.topology, np.arange(learned.topology.buses)
    more = [(bus, column, 1) for bus, column in grid.further_injections]
    more += [(tie.bus, tie.current, -1) for tie in grid.ties]
    terms = np.concatenate([np.column_stack([buses, grid.injection, np.ones_like(buses)]), _table(more, 3)])
    terms = terms[terms[:, 1] != ABSENT]
    (bus, column, sign), value = terms.T, np.zeros(topology.buses, complex)
    np.add.at(value, bus, sign * samples.value[column])
    variance = np.bincount(topology.ends.ravel(), np.repeat(model_sigma**2, 2), topology.buses)
    sigma = np.sqrt(variance + np.bincount(bus, samples.variance[column], len(buses)) + (NOISE * SMALL_CURRENT) ** 2)
    usable = np.isfinite(sigma) & (grid.zero_injection | (grid.injection != ABSENT))
    nowhere, names = np.full(len(buses), ABSENT), partial(_injection_names, grid, terms)
    return _Group(np.ones(len(buses), bool), buses, nowhere, value, sigma, usable, names)


def _branch_currents(grid: MeteredGrid, learned: LearnedGrid, samples: _Samples, model_sigma: Floats) -> list[_Group]:
    if learned.topology.branch_ids != grid.topology.branch_ids:  # a discovered branch has no channels
        return []
    branch, end = np.nonzero((grid.current != ABSENT) & learned.parameters.in_service[:, None])
    bus, column = grid.topology.ends[branch, end], grid.current[branch, end]
    charging = UNKNOWN_CHARGING * np.isnan(learned.parameters.charging[branch])
    sigma = np.sqrt(samples.variance[column] + model_sigma[branch] ** 2 + charging**2)
    value, names = samples.value[column], partial(_channel_names, grid, column)
    return [_Group(np.ones(len(bus), bool), bus, branch, value, sigma, np.isfinite(sigma), names)]


def _table(rows: Sequence[tuple[int, ...]], width: int) -> Ints:
    return np.array(rows, int).reshape(-1, width)


def _channel_names(grid: MeteredGrid, columns: Ints) -> list[str]:
    return [grid.channels[column] for column in columns.tolist()]


def _injection_names(grid: MeteredGrid, terms: Ints) -> list[str]:
    """For each bus, from rows of a bus, a channel and its sign."""
    names = [""] * grid.topology.buses
    for bus, column, sign in terms.tolist():
        names[bus] = f"{names[bus]} {'+' if sign > 0 else '-'} {grid.channels[column]}".removeprefix(" + ")
    return [name.strip() or f"the zero injection at bus {bus}" for name, bus in zip(names, grid.topology.bus_ids)]


def _model_sigma(learned: LearnedGrid, error: float) -> Floats:
    """The standard error of the current that the learned parameters give for each branch; NaN if it is not known."""
    parameters, (start, end) = learned.parameters, learned.voltage[learned.topology.ends].T
    with np.errstate(invalid="ignore"):
        drop = abs(start / parameters.ratio - end)
    drop = np.where(np.isnan(drop), 0.1, drop)  # with an end unknown, allow for a heavily loaded line
    series = abs(parameters.series) ** 2 * np.hypot(learned.r_stderr, learned.x_stderr)
    # The learned tap and shunts take up the errors of the two ends' voltages, in ratio and in phase.
    tap = 2 * error * abs(parameters.series)
    variance = (series * drop) ** 2 + tap**2 + (np.nan_to_num(learned.b_stderr) / 2) ** 2
    # A line that is open at only one end still draws its charging current at the other.
    may_charge = False if learned.open_ends is None else ~learned.open_ends.all(axis=1)
    return np.where(parameters.in_service, np.sqrt(variance), may_charge * np.nan_to_num(abs(parameters.charging)))


def _usable(groups: list[_Group]) -> Phasors:
    usable = np.concatenate([group.usable for group in groups])
    return Phasors(*(np.concatenate([getattr(one, part.name) for one in groups])[usable] for part in fields(Phasors)))


def _polar(groups: list[_Group]) -> Measurements:
    """Each usable phasor as a magnitude and an angle."""
    columns: list[tuple[Ints, Ints, Ints, Floats, Floats]] = []
    names: list[str] = []
    for group in groups:
        rows, channels = np.flatnonzero(group.usable), group.names()
        size, sigma, is_current = abs(group.value[rows]), group.sigma[rows], group.is_current[rows]
        for quantities, value, spread, part in (
            ((Quantity.CURRENT, Quantity.V), size, sigma, "magnitude"),
            ((Quantity.CURRENT_ANGLE, Quantity.ANGLE), np.angle(group.value[rows]), sigma / size.clip(sigma), "angle"),
        ):
            columns.append((np.where(is_current, *quantities), group.bus[rows], group.branch[rows], value, spread))
            names += [f"{channels[row]} ({part})" for row in rows.tolist()]
    quantity, buses, branches, values, sigmas = (np.concatenate(column) for column in zip(*columns))
    return Measurements(quantity, buses, branches, values, sigmas, tuple(names))
