"""What has been learned about each branch, beside what is on record."""

import numpy as np
from pydantic import Field

from estimators.arrays import Bools
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.results import LearnedGrid
from service.documents.base import Document, number

# A value disagrees with its record when it is further from it than both of these.
DISAGREEMENT_STDERRS = 4.0
DISAGREEMENT_SHARE = 0.05  # of the recorded |r + jx|, or of the recorded b


class Record(Document):
    """A branch in the case that the site file names."""

    in_service: bool
    r: float | None
    x: float | None
    b: float | None
    disagrees: tuple[str, ...]
    """Which of `in_service`, `r`, `x` and `b` the measurements contradict."""


class Link(Document):
    id: str
    from_bus: str = Field(serialization_alias="from", validation_alias="from")
    to_bus: str = Field(serialization_alias="to", validation_alias="to")
    in_service: bool


class Branch(Link):
    """A value that the measurements cannot determine is null."""

    r: float | None
    x: float | None
    b: float | None
    r_stderr: float | None
    x_stderr: float | None
    b_stderr: float | None
    tap: float | None
    shift_deg: float | None
    record: Record | None = None


def links_of(topology: Topology, in_service: Bools) -> list[Link]:
    buses = topology.bus_ids
    return [
        Link(id=branch, from_bus=buses[start], to_bus=buses[end], in_service=closed)
        for branch, (start, end), closed in zip(topology.branch_ids, topology.ends.tolist(), in_service.tolist())
    ]


def branches_of(learned: LearnedGrid, records: Parameters | None = None) -> list[Branch]:
    topology, parameters = learned.topology, learned.parameters
    values = _r_x_b(parameters)
    stderrs = np.stack([learned.r_stderr, learned.x_stderr, learned.b_stderr], axis=1).tolist()
    on_record = _compare(learned, records, stderrs) if records else [None] * topology.branches
    return [
        Branch(
            id=topology.branch_ids[branch],
            from_bus=topology.bus_ids[start],
            to_bus=topology.bus_ids[end],
            in_service=bool(parameters.in_service[branch]),
            r=number(values[branch][0]),
            x=number(values[branch][1]),
            b=number(values[branch][2]),
            r_stderr=number(stderrs[branch][0]),
            x_stderr=number(stderrs[branch][1]),
            b_stderr=number(stderrs[branch][2]),
            tap=number(abs(parameters.ratio[branch])),
            shift_deg=number(np.angle(parameters.ratio[branch], deg=True)),
            record=on_record[branch],
        )
        for branch, (start, end) in enumerate(topology.ends.tolist())
    ]


def _r_x_b(parameters: Parameters) -> list[list[float]]:
    with np.errstate(divide="ignore", invalid="ignore"):
        impedance = 1 / parameters.series
    values: list[list[float]] = np.stack([impedance.real, impedance.imag, parameters.charging], axis=1).tolist()
    return values


def _compare(learned: LearnedGrid, records: Parameters, stderrs: list[list[float]]) -> list[Record | None]:
    if len(records.series) != learned.topology.branches:  # a discovered topology has no records
        return [None] * learned.topology.branches
    compared: list[Record | None] = []
    for branch, (found, (r, x, b)) in enumerate(zip(_r_x_b(learned.parameters), _r_x_b(records))):
        in_service = bool(records.in_service[branch])
        disagrees = ["in_service"] if in_service != learned.parameters.in_service[branch] else []
        size = abs(complex(r, x))
        for name, value, stderr, recorded, scale in zip("rxb", found, stderrs[branch], (r, x, b), (size, size, b)):
            distance = abs(value - recorded)
            if distance > DISAGREEMENT_STDERRS * stderr and distance > DISAGREEMENT_SHARE * abs(scale):
                disagrees.append(name)
        record = Record(in_service=in_service, r=number(r), x=number(x), b=number(b), disagrees=tuple(disagrees))
        compared.append(None if record.x is None else record)
    return compared
