"""An area's result as the two records that its history keeps: the whole estimate, and a small table of branches."""

from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import sha256

import numpy as np

from estimators.arrays import Floats, Ints, State
from estimators.grid.topology import Topology
from estimators.monitor import Area
from estimators.results import Jacobian, LearnedGrid
from service.pipeline import AreaResult
from service.store.areas.results import Published, result_value, unpack_result
from service.store.packing import Value, pack

# The columns of the table of branches, in per unit. Only ever append.
BRANCH_COLUMNS = ("in_service", "p", "q", "r", "x", "b", "r_stderr", "x_stderr", "b_stderr", "tap")

# Single precision is finer than any estimate, and doubles how far back the bytes reach.
_NARROW: dict[str, type] = {"f": np.float32, "c": np.complex64}
_WIDE: dict[str, type] = {"f": np.float64, "c": np.complex128, "i": np.int64}


@dataclass(frozen=True)
class BranchValues:
    """One branch's values at a past time."""

    time_us: int
    values: dict[str, float]  # by the names in BRANCH_COLUMNS; NaN where one was not known


def pack_estimate(area: Area, result: AreaResult, time_us: int) -> bytes:
    """Without what no past answer uses: the halo's rows, the advice and the channels' calibration."""
    jacobians = {method: _own_rows(area, jacobian) for method, jacobian in result.jacobians.items()}
    trimmed = AreaResult(jacobians, result.learned and replace(result.learned, calibration=None))
    value = result_value(Published(trimmed, time_us, 0), _layout(area))
    return pack(value.fields, {name: _narrowed(array) for name, array in value.arrays.items()})


def unpack_estimate(area: Area, value: Value) -> AreaResult | None:
    """None if the area had other buses or branches then."""
    if value.fields["fingerprint"] != _layout(area):
        return None
    arrays: State = {name: array.astype(_WIDE.get(array.dtype.kind, bool)) for name, array in value.arrays.items()}
    return unpack_result(Value(value.fields, arrays), area.grid.topology).result


def pack_branches(area: Area, learned: LearnedGrid) -> bytes:
    """Each row is known by its branch's id alone, so that a trend goes on through an edit of the site file."""
    parameters, topology = learned.parameters, learned.topology
    flow = np.full(topology.branches, complex(np.nan, np.nan)) if learned.flow is None else learned.flow
    with np.errstate(divide="ignore", invalid="ignore"):
        impedance = 1 / parameters.series
    values = impedance.real, impedance.imag, parameters.charging
    stderrs = learned.r_stderr, learned.x_stderr, learned.b_stderr
    table: Floats = np.column_stack(
        [parameters.in_service, flow.real, flow.imag, *values, *stderrs, abs(parameters.ratio)]
    )
    own = area.owns_branch if area.grid.topology.branches else slice(None)  # discovered branches are all its own
    return pack({}, {"keys": _keys(topology.branch_ids)[own], "table": _narrowed(table[own])})


def unpack_branch(branch: str, time_us: int, value: Value) -> BranchValues | None:
    for row in value.arrays["table"][value.arrays["keys"] == _key(branch)].tolist():
        return BranchValues(time_us, dict(zip(BRANCH_COLUMNS, row)))
    return None


def _own_rows(area: Area, jacobian: Jacobian) -> Jacobian:
    own = area.owns_bus[area.grid.topology.row_buses[jacobian.row]]
    entries = {name: getattr(jacobian, name)[own] for name in ("row", "column", "value", "stderr")}
    return replace(jacobian, **entries)


def _narrowed(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind in "iu":
        return array.astype(np.int16 if abs(array).max(initial=0) < 2**15 else np.int32)
    with np.errstate(over="ignore"):
        return array.astype(_NARROW.get(array.dtype.kind, array.dtype))


@lru_cache(maxsize=1024)
def _layout(area: Area) -> str:
    """Unlike the area's fingerprint, it outlasts an edit of channels or records."""
    topology: Topology = area.grid.topology
    arrays = topology.bus_types, topology.ends, area.owns_bus
    names = topology.bus_ids, topology.branch_ids, [tie.id for tie in area.grid.ties]
    return sha256(repr((names, [array.tolist() for array in arrays])).encode()).hexdigest()[:16]


@lru_cache(maxsize=1024)
def _keys(branches: tuple[str, ...]) -> Ints:
    return np.array([_key(branch) for branch in branches], np.int64)


def _key(branch: str) -> int:
    return int.from_bytes(sha256(branch.encode()).digest()[:8], signed=True)
