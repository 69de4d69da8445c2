"""An area's result as a stored value."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from estimators.arrays import State
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.results import Advice, Calibration, Jacobian, LearnedGrid
from service.pipeline import AreaResult
from service.store.packing import Value, pack

_ENTRIES = ("row", "column", "value", "stderr", "demotion")
_PARAMETERS = ("series", "charging", "ratio", "in_service", "shunt")
_LEARNED = ("r_stderr", "x_stderr", "b_stderr", "voltage")
_OPTIONAL = ("voltage_stderr", "open_ends", "measured", "watched", "flow", "ties_closed")
_CALIBRATION = ("state", "noise", "ratio_error", "ratio_stderr", "phase_error", "phase_stderr")


@dataclass(frozen=True)
class Published:
    """An area's result as the API reads it, with its time."""

    result: AreaResult
    time_us: int  # the newest frame that went into it
    frames_shed: int  # that left the window before they were read


def pack_result(published: Published, fingerprint: str) -> bytes:
    value = result_value(published, fingerprint)
    return pack(value.fields, value.arrays)


def result_value(published: Published, fingerprint: str) -> Value:
    result, learned = published.result, published.result.learned
    fields: dict[str, Any] = {
        "fingerprint": fingerprint,
        "time_us": published.time_us,
        "frames_shed": published.frames_shed,
        "refits_shed": int(result.refits_shed),
        "advice": [asdict(advice) for advice in result.advice],
        "jacobians": {method: int(jacobian.time_us) for method, jacobian in result.jacobians.items()},
        "learned": learned and {"time_us": int(learned.time_us), "branch_ids": learned.topology.branch_ids},
    }
    arrays: State = {
        f"{method}.{name}": getattr(jacobian, name)
        for method, jacobian in result.jacobians.items()
        for name in _ENTRIES
    }
    if learned:
        arrays["ends"] = learned.topology.ends  # they may have been discovered
        arrays |= {name: getattr(learned.parameters, name) for name in _PARAMETERS}
        arrays |= {name: getattr(learned, name) for name in _LEARNED + _OPTIONAL}
        if learned.calibration:
            arrays |= {f"calibration.{name}": getattr(learned.calibration, name) for name in _CALIBRATION}
    return Value(fields, {name: array for name, array in arrays.items() if array is not None})


def unpack_result(value: Value, topology: Topology) -> Published:
    """An optional array that the value lacks, as one from an earlier version does, is None."""
    fields = value.fields
    arrays: dict[str, Any] = dict.fromkeys([*_OPTIONAL, *(f"{method}.demotion" for method in fields["jacobians"])])
    arrays |= value.arrays
    labels = topology.row_labels, topology.column_labels
    jacobians = {
        method: Jacobian(time_us, method, *labels, *(arrays[f"{method}.{name}"] for name in _ENTRIES))
        for method, time_us in fields["jacobians"].items()
    }
    learned = fields["learned"] and LearnedGrid(
        time_us=fields["learned"]["time_us"],
        topology=replace(topology, branch_ids=tuple(fields["learned"]["branch_ids"]), ends=arrays["ends"]),
        parameters=Parameters(**{name: arrays[name] for name in _PARAMETERS}),
        calibration=_calibration(value.arrays),
        **{name: arrays[name] for name in _LEARNED + _OPTIONAL},
    )
    advice = tuple(Advice(one["kind"], one["message"], tuple(one["buses"])) for one in fields["advice"])
    result = AreaResult(jacobians, learned, advice, fields["refits_shed"])
    return Published(result, fields["time_us"], fields["frames_shed"])


def _calibration(arrays: State) -> Calibration | None:
    if "calibration.state" not in arrays:
        return None
    return Calibration(**{name: arrays[f"calibration.{name}"] for name in _CALIBRATION})
