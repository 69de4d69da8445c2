"""Joins the areas' results into the whole grid's. Each value comes from the area that owns it."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Ints
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.monitor.areas import Area
from estimators.results import Jacobian, LearnedGrid


def merge_jacobians(topology: Topology, areas: Sequence[Area], parts: Sequence[Jacobian | None]) -> Jacobian | None:
    """From one part for each area. The rows of an area that has none are unobservable; the time is the oldest."""
    ready = [(area, part) for area, part in zip(areas, parts, strict=True) if part]
    if not ready:
        return None
    entries, demotion = [], np.zeros(len(topology.row_buses), int)
    for area, part in ready:
        place = _places(topology, area)
        own = area.owns_bus[area.grid.topology.row_buses[part.row]]
        entries.append((place[part.row[own]], place[part.column[own]], part.value[own], part.stderr[own]))
        if part.demotion is not None:
            rows = area.owns_bus[area.grid.topology.row_buses]
            demotion[place[rows]] = part.demotion[rows]
    row, column, value, stderr = (np.concatenate(arrays) for arrays in zip(*entries))
    return Jacobian(
        min(part.time_us for _, part in ready),
        ready[0][1].method,
        topology.row_labels,
        topology.column_labels,
        row,
        column,
        value,
        stderr,
        demotion,
    )


def merge_learned(topology: Topology, areas: Sequence[Area], parts: Sequence[LearnedGrid | None]) -> LearnedGrid | None:
    """From one part for each area. The values of an area that has none are NaN; the time is the oldest."""
    if len(areas) == 1:
        return parts[0]  # as it is, since its topology may be a discovered one
    ready = [(area, part) for area, part in zip(areas, parts, strict=True) if part]
    if not ready:
        return None
    series, ratio = np.full((2, topology.branches), np.nan, dtype=complex)
    charging, r_stderr, x_stderr, b_stderr = np.full((4, topology.branches), np.nan)
    shunt, voltage = np.full((2, topology.buses), np.nan, dtype=complex)
    in_service = np.ones(topology.branches, dtype=bool)
    for area, part in ready:
        own, values = area.owns_branch, part.parameters
        at = area.branches[own]
        series[at], charging[at], ratio[at] = values.series[own], values.charging[own], values.ratio[own]
        r_stderr[at], x_stderr[at], b_stderr[at] = part.r_stderr[own], part.x_stderr[own], part.b_stderr[own]
        in_service[at] = values.in_service[own]
        at = area.buses[area.owns_bus]
        shunt[at], voltage[at] = values.shunt[area.owns_bus], part.voltage[area.owns_bus]
    parameters = Parameters(series, charging, ratio, in_service, shunt)
    time_us = min(part.time_us for _, part in ready)
    return LearnedGrid(time_us, topology, parameters, r_stderr, x_stderr, b_stderr, voltage)


def _places(whole: Topology, area: Area) -> Ints:
    """Where each of the area's rows, and so each of its columns, lies in the whole Jacobian."""
    part = area.grid.topology
    angles = np.searchsorted(whole.angle_buses, area.buses[part.angle_buses])
    magnitudes = np.searchsorted(whole.magnitude_buses, area.buses[part.magnitude_buses])
    return np.concatenate([angles, len(whole.angle_buses) + magnitudes])
