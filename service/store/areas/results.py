"""An area's result as a stored value."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from estimators.arrays import State
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.results import Advice, Jacobian, LearnedGrid
from service.pipeline import AreaResult
from service.store.packing import Value, pack

_ENTRIES = ("row", "column", "value", "stderr")
_PARAMETERS = ("series", "charging", "ratio", "in_service", "shunt")
_LEARNED = ("r_stderr", "x_stderr", "b_stderr", "voltage")


@dataclass(frozen=True)
class Published:
    result: AreaResult
    time_us: int  # the newest frame that went into it
    frames_shed: int  # that left the window before they were read


def pack_result(published: Published, fingerprint: str) -> bytes:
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
        arrays |= {name: getattr(learned, name) for name in _LEARNED}
    return pack(fields, arrays)


def unpack_result(value: Value, topology: Topology) -> Published:
    fields, arrays = value.fields, value.arrays
    labels = topology.row_labels, topology.column_labels
    jacobians = {
        method: Jacobian(time_us, method, *labels, *(arrays[f"{method}.{name}"] for name in _ENTRIES))
        for method, time_us in fields["jacobians"].items()
    }
    learned = fields["learned"] and LearnedGrid(
        time_us=fields["learned"]["time_us"],
        topology=replace(topology, branch_ids=tuple(fields["learned"]["branch_ids"]), ends=arrays["ends"]),
        parameters=Parameters(**{name: arrays[name] for name in _PARAMETERS}),
        **{name: arrays[name] for name in _LEARNED},
    )
    advice = tuple(Advice(one["kind"], one["message"], tuple(one["buses"])) for one in fields["advice"])
    result = AreaResult(jacobians, learned, advice, fields["refits_shed"])
    return Published(result, fields["time_us"], fields["frames_shed"])
