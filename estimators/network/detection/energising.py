"""Voltages that fall to zero and rise from it, which the linearised tests cannot judge."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Bools, Complexes, both_ends
from estimators.network.detection.findings import Cause, Finding, suspicion, switching
from estimators.network.learning.start import bus_voltages
from estimators.network.model.branch import ratio
from estimators.network.model.measurement import RIM, MeasurementModel
from estimators.network.model.parameters import Estimate
from estimators.network.preprocessing.recent import DEAD_VOLTAGE

ALIKE = 0.15  # per unit: the most by which the voltages at the ends of a branch with no load differ


def dead_voltages(
    model: MeasurementModel, frame: Complexes, closed: Bools, also_zero: Bools | None = None
) -> list[Finding]:
    """The voltages that read zero in an island where others do not, each with its PMU's other channels that do."""
    dead = _zero_voltages(model, frame, closed)[0]
    if not dead.any():
        return []
    zero = dead | (frame == 0 if also_zero is None else also_zero)
    at_buses = {
        bus: np.flatnonzero((model.channel_bus == bus) & zero).tolist() for bus in model.channel_bus[dead].tolist()
    }
    return [Finding(Cause.DEAD, found[0], (bus,), np.inf, members=tuple(found)) for bus, found in at_buses.items()]


def dark_voltages(model: MeasurementModel, frame: Complexes, closed: Bools) -> Bools:
    """(channels,): the voltages that read zero in an island where none reads more."""
    return _zero_voltages(model, frame, closed)[1]


def _zero_voltages(model: MeasurementModel, frame: Complexes, closed: Bools) -> tuple[Bools, Bools]:
    """Those in islands where some voltage is live, and the others."""
    zero = model.is_voltage[: model.channels] & (abs(frame) < DEAD_VOLTAGE)
    if not zero.any():
        return zero, zero
    volts = (model.usable(frame, closed) & model.is_voltage)[: model.channels]
    island = model.islands(both_ends(closed))[model.channel_bus]
    live = np.isin(island, island[volts & ~zero])
    return volts & zero & live, volts & zero & ~live


def died(
    model: MeasurementModel,
    before: Complexes,
    now: Complexes,
    closed: Bools,
    findings: list[Finding],
    in_transit: Bools,
) -> list[Finding]:
    """The voltages that have fallen to zero, and that no opening which is found or under way has cut off."""
    closed = closed & ~in_transit[:, None]
    closed[[k for finding in findings if finding.cause == Cause.OPENED for k in finding.members]] = False
    return dead_voltages(model, now, closed, abs(now) < DEAD_VOLTAGE * abs(before))


def cut_off(
    model: MeasurementModel, before: Complexes, now: Complexes, closed: Bools, dead: list[Finding]
) -> list[Finding]:
    """PMUs whose currents have gone with their voltages, and that still read noise, have not failed.

    Returns the opening that would leave just them without a supply, if it is of a branch that no channel watches.
    """
    buses = np.isin(np.arange(model.buses), [one.buses[0] for one in dead])
    currents = (model.is_current & buses[model.row_bus])[: model.channels] & ~np.isnan(now + before)
    if not 0 < abs(now[currents]).sum() < DEAD_VOLTAGE * abs(before[currents]).sum():
        return []
    usable, in_service, feeding = model.usable(now, closed), both_ends(closed), []
    supplied = model.has_voltage(usable) & ~buses | (model.ring == RIM)
    for k in np.flatnonzero(model.hidden(usable) & in_service[: model.branches]).tolist():
        island = model.islands(in_service & (np.arange(model.circuits) != k))
        if not np.isin(island[buses], island[supplied]).any():
            feeding.append(k)
    return [replace(switching(model, k, np.zeros(2, bool)), rivals=tuple(feeding[1:])) for k in feeding[:1]]


def energised_again(
    model: MeasurementModel,
    estimate: Estimate,
    dark: Bools,
    now: Complexes,
    closed: Bools,
    findings: list[Finding],
) -> list[Finding]:
    """A dead island that is live again has been closed onto, though no current may flow until its load is back.

    `dark` marks the voltage channels of the islands that have been dead.
    """
    voltage = bus_voltages(model, now, closed)
    risen = model.channel_bus[dark & (abs(now) > DEAD_VOLTAGE)]
    if not len(risen) or any(finding.cause == Cause.CLOSED for finding in findings):
        return []
    island = model.islands(both_ends(closed))
    feeding = np.isin(island, island[risen])[model.ends].sum(axis=1) == 1
    drop = abs(voltage[model.ends[:, 0]] / ratio(estimate.branch) - voltage[model.ends[:, 1]])
    fitting = np.flatnonzero(feeding & ~(drop > ALIKE)).tolist()
    if not fitting and feeding.any():  # its own unit may have started, or its clock may have stepped meanwhile
        return [suspicion(model.ends[feeding].ravel().tolist(), np.flatnonzero(feeding).tolist())]
    margin = 0.0 if len(fitting) > 1 else np.inf
    return [
        replace(switching(model, k, np.ones(2, bool)), margin=margin, rivals=tuple(fitting[1:])) for k in fitting[:1]
    ]
