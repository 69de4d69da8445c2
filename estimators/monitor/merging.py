"""Joins the areas' results into the whole grid's. Each value comes from the area that owns it."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Bools, Ints
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.monitor.areas import Area
from estimators.monitor.turning import turned_alike
from estimators.results import CHANNEL_STATES, Calibration, ChannelState, Jacobian, LearnedGrid


def merge_jacobians(topology: Topology, areas: Sequence[Area], parts: Sequence[Jacobian | None]) -> Jacobian | None:
    """From one part for each area. The rows of an area that has none are unobservable; the time is the oldest."""
    ready = [(area, part) for area, part in zip(areas, parts, strict=True) if part]
    if not ready:
        return None
    entries, demotion = [], np.zeros(len(topology.row_buses), int)
    for area, part in ready:
        place, own_rows = _places(topology, area), area.owns_bus[area.grid.topology.row_buses]
        own = own_rows[part.row]
        entries.append((place[part.row[own]], place[part.column[own]], part.value[own], part.stderr[own]))
        if part.demotion is not None:
            demotion[place[own_rows]] = part.demotion[own_rows]
    row, column, value, stderr = (np.concatenate(arrays) for arrays in zip(*entries))
    time_us, labels = min(part.time_us for _, part in ready), (topology.row_labels, topology.column_labels)
    return Jacobian(time_us, ready[0][1].method, *labels, row, column, value, stderr, demotion)


def merge_learned(topology: Topology, areas: Sequence[Area], parts: Sequence[LearnedGrid | None]) -> LearnedGrid | None:
    """From one part for each area. The values of an area that has none are NaN; the time is the oldest."""
    if len(areas) == 1:
        return parts[0]  # as it is, since its topology may be a discovered one
    ready = [(area, part) for area, part in zip(areas, parts, strict=True) if part]
    if not ready:
        return None
    ready = turned_alike(topology.buses, ready)

    def joiner(places: Callable[[Area], Ints], owned: Callable[[Area], Bools]) -> Callable[..., NDArray[Any]]:
        size, owners = max(places(area).max(initial=-1) for area in areas) + 1, [owned(area) for area, _ in ready]

        def join(attribute: str, blank: complex | list[bool] = np.nan) -> NDArray[Any]:
            whole = np.full((size, *np.shape(blank)), blank)
            for (area, part), own in zip(ready, owners):
                values: Any = part
                for name in attribute.split("."):
                    values = getattr(values, name, None)  # a result that version 0.1 stored has not all of them
                if values is not None:
                    whole[places(area)[own]] = values[own]
            return whole

        return join

    of_buses = joiner(lambda area: area.buses, lambda area: area.owns_bus)
    of_branches = joiner(lambda area: area.branches, lambda area: area.owns_branch)
    of_ties = joiner(lambda area: area.ties, lambda area: area.owns_bus[[tie.bus for tie in area.grid.ties]])
    of_channels = joiner(lambda area: area.phasor_columns, lambda area: area.owns_channel)
    unknown = complex(np.nan, np.nan)
    return LearnedGrid(
        min(part.time_us for _, part in ready),
        topology,
        Parameters(
            of_branches("parameters.series", unknown),
            of_branches("parameters.charging"),
            of_branches("parameters.ratio", unknown),
            of_branches("parameters.in_service", True),
            of_buses("parameters.shunt", unknown),
        ),
        of_branches("r_stderr"),
        of_branches("x_stderr"),
        of_branches("b_stderr"),
        of_buses("voltage", unknown),
        voltage_stderr=of_buses("voltage_stderr"),
        open_ends=of_branches("open_ends", [False, False]),
        measured=of_branches("measured", False),
        watched=of_branches("watched", False),
        flow=of_branches("flow", unknown),
        ties_closed=of_ties("ties_closed", True),
        calibration=Calibration(
            state=of_channels("calibration.state", CHANNEL_STATES.index(ChannelState.MISSING)),
            **{field.name: of_channels(f"calibration.{field.name}") for field in fields(Calibration)[1:]},
        ),
    )


def _places(whole: Topology, area: Area) -> Ints:
    """Where each of the area's rows, and so each of its columns, lies in the whole Jacobian."""
    part = area.grid.topology
    angles = np.searchsorted(whole.angle_buses, area.buses[part.angle_buses])
    magnitudes = np.searchsorted(whole.magnitude_buses, area.buses[part.magnitude_buses])
    return np.concatenate([angles, len(whole.angle_buses) + magnitudes])
