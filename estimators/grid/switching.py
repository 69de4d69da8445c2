"""An estimate from before a change in the grid, brought up to the topology after it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.grid.admittance import Parameters, admittance_matrix
from estimators.grid.jacobian import jacobian_matrix
from estimators.metering import Tie
from estimators.results import ROW_REASONS, Event, EventKind, Jacobian, LearnedGrid, RowReason

SWITCHINGS = (EventKind.BRANCH_OPENED, EventKind.BRANCH_CLOSED)
GRID_CHANGES = (*SWITCHINGS, EventKind.PARAMETER_CHANGED)


def switched(
    jacobians: Mapping[str, Jacobian], learned: LearnedGrid, ties: Sequence[Tie], event: Event
) -> tuple[dict[str, Jacobian], LearnedGrid]:
    """The estimates with an event's branch or tie switched, and the rows of its buses weak.

    At fixed voltages the Jacobian is linear in the admittance matrix, J(Y + dY) = J(Y) + J(dY), so a branch's own part
    is added or taken out. The voltages and the other flows stay those from before, which is why the rows are weak.
    """
    topology, closed = learned.topology, event.kind is EventKind.BRANCH_CLOSED
    changed = dict(jacobians)
    if event.kind in SWITCHINGS and event.branch in topology.branch_ids:
        branch = topology.branch_ids.index(event.branch)
        if learned.parameters.in_service[branch] != closed:
            learned = _with_status(learned, branch, closed, event.open_ends)
            changed = {method: _with_branch(jacobian, learned, branch) for method, jacobian in changed.items()}
    elif event.kind in SWITCHINGS and learned.ties_closed is not None:
        is_named = np.array([tie.id == event.branch for tie in ties], bool)
        learned = replace(learned, ties_closed=np.where(is_named, closed, learned.ties_closed))
    rows = np.isin(topology.bus_ids, event.buses)[topology.row_buses]
    return {method: _weakened(jacobian, rows) for method, jacobian in changed.items()}, learned


def _with_status(learned: LearnedGrid, branch: int, closed: bool, open_ends: tuple[str, ...]) -> LearnedGrid:
    def put(array: np.ndarray | None, value: object) -> Any:
        if array is not None:
            array = array.copy()
            array[branch] = value
        return array

    topology = learned.topology
    return replace(
        learned,
        parameters=replace(learned.parameters, in_service=put(learned.parameters.in_service, closed)),
        open_ends=put(learned.open_ends, [topology.bus_ids[bus] in open_ends for bus in topology.ends[branch]]),
        flow=put(learned.flow, complex(np.nan, np.nan) if closed else 0),
    )


def _with_branch(jacobian: Jacobian, learned: LearnedGrid, branch: int) -> Jacobian:
    """`learned` has the branch's new status. A row where the branch's part is not known loses its entries."""
    topology, parameters, size = learned.topology, learned.parameters, len(jacobian.rows)
    is_branch, closed = np.arange(topology.branches) == branch, bool(parameters.in_service[branch])
    # Without currents of its own, a branch's charging and tap cannot be told from its buses' shunts, and are NaN.
    charging, ratio = np.nan_to_num(parameters.charging), np.nan_to_num(parameters.ratio, nan=1)
    alone = Parameters(parameters.series, charging, ratio, is_branch, np.zeros(topology.buses, complex))
    at_ends = np.isin(np.arange(topology.buses), topology.ends[branch])
    with np.errstate(invalid="ignore"):
        admittance = admittance_matrix(topology, alone)
        part = jacobian_matrix(topology, admittance, np.where(at_ends, learned.voltage, 1)).tocoo()
    wanted = (part.data != 0) & np.isin(part.row, jacobian.row)
    values = part.data[wanted] * (1 if closed else -1)
    share = learned.x_stderr[branch] * abs(parameters.series[branch]) if closed else 0

    rows: Ints = np.concatenate([jacobian.row, part.row[wanted]])
    places, entry = np.unique(rows * size + np.concatenate([jacobian.column, part.col[wanted]]), return_inverse=True)
    value: Floats = np.bincount(entry, np.concatenate([jacobian.value, values])).astype(float)
    stderr: Floats = np.sqrt(np.bincount(entry, np.concatenate([jacobian.stderr, share * values]) ** 2))
    row, column = np.divmod(places, size)

    near, far = topology.row_buses[row], topology.row_buses[column]
    still_joined = (at_ends[topology.ends].all(axis=1) & parameters.in_service).any()
    kept = (still_joined | (near == far) | ~(at_ends[near] & at_ends[far])) & ~np.isin(row, row[np.isnan(value)])
    return replace(jacobian, row=row[kept], column=column[kept], value=value[kept], stderr=stderr[kept])


def _weakened(jacobian: Jacobian, rows: Bools) -> Jacobian:
    before = 0 if jacobian.demotion is None else jacobian.demotion
    return replace(jacobian, demotion=np.where(rows, ROW_REASONS.index(RowReason.MISFIT), before))
