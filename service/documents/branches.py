"""What has been learned about each branch, beside what is on record."""

from typing import Literal

import numpy as np
from pydantic import Field

from estimators.arrays import Bools
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.results import LearnedGrid
from service.documents.base import Document, number, numbers
from service.site import Site

# A value disagrees with its record when it is further from it than both of these.
DISAGREEMENT_STDERRS = 4.0
DISAGREEMENT_SHARE = 0.05  # of the recorded |r + jx|, or of the recorded b


class Record(Document):
    """A branch in the case that the site file names."""

    in_service: bool
    """Its status in the case."""
    r: float | None
    """The recorded series resistance."""
    x: float | None
    """The recorded series reactance."""
    b: float | None
    """The recorded total charging susceptance."""
    tap: float | None = None
    """The recorded turns ratio."""
    r_ohm: float | None = None
    """`r` in ohms, referred to the to end; null if that bus has no `base_kv`."""
    x_ohm: float | None = None
    """`x` in ohms, likewise."""
    deviation: float | None = None
    """The distance of the learned r + jx from the recorded, as a share of the recorded; null unless it is measured."""
    disagrees: tuple[str, ...]
    """Which of `in_service`, `r`, `x` and `b` the measurements contradict. Values on a `record` basis never do."""


class Link(Document):
    """A branch's two buses, and whether it is in service."""

    id: str
    """Its name in the site file, or the one given to it when it was discovered."""
    from_bus: str = Field(serialization_alias="from", validation_alias="from")
    """The bus at its from end, which is a transformer's tapped side."""
    to_bus: str = Field(serialization_alias="to", validation_alias="to")
    """The bus at its to end."""
    in_service: bool
    """Whether it carries through both ends."""


class Tie(Document):
    """A metered line or unit that leaves the site."""

    id: str
    """Its name in the site file, which its alerts have as `branch`."""
    bus: str
    """The bus that it leaves from."""
    in_service: bool
    """True until the phasors say otherwise."""


class Branch(Link):
    """What has been learned about one branch. A value that the measurements cannot determine is null."""

    r: float | None
    """The series resistance."""
    x: float | None
    """The series reactance."""
    b: float | None
    """The total charging susceptance, half of it at each end."""
    r_stderr: float | None
    """The standard error of `r`."""
    x_stderr: float | None
    """The standard error of `x`."""
    b_stderr: float | None
    """The standard error of `b`."""
    tap: float | None
    """The off-nominal turns ratio at the from end; 1 for a line."""
    shift_deg: float | None
    """The phase shift at the from end, in degrees."""
    r_ohm: float | None = None
    """`r` in ohms, referred to the to end; null if that bus has no `base_kv`."""
    x_ohm: float | None = None
    """`x` in ohms, likewise."""
    r_ohm_stderr: float | None = None
    """The standard error of `r_ohm`."""
    x_ohm_stderr: float | None = None
    """The standard error of `x_ohm`."""
    basis: Literal["measured", "record"] | None = None
    """Whether its values rest mostly on the measurements or on the case; null if on neither."""
    watched: bool | None = None
    """Whether its switching would be noticed now."""
    open_ends: tuple[str, ...] = ()
    """The buses at which it is known to be open. An open branch may have none listed."""
    p_mw: float | None = None
    """The active power into its from end."""
    q_mvar: float | None = None
    """The reactive power into its from end."""
    from_kv: float | None = None
    """The voltage of its from bus now, line to line."""
    to_kv: float | None = None
    """The voltage of its to bus now."""
    rating_mva: float | None = None
    """From the site file or the case; null if it has none."""
    record: Record | None = None
    """Its values in the case; null if the site file names no case, or the case lacks this branch."""


def links_of(topology: Topology, in_service: Bools) -> list[Link]:
    buses = topology.bus_ids
    return [
        Link(id=branch, from_bus=buses[start], to_bus=buses[end], in_service=closed)
        for branch, (start, end), closed in zip(topology.branch_ids, topology.ends.tolist(), in_service.tolist())
    ]


def ties_of(learned: LearnedGrid | None, site: Site) -> list[Tie]:
    closed = learned.ties_closed if learned else None
    return [
        Tie(id=tie.id, bus=tie.bus, in_service=closed is None or bool(closed[index]))
        for index, tie in enumerate(site.ties)
    ]


def branches_of(learned: LearnedGrid, site: Site) -> list[Branch]:
    topology, parameters, records = learned.topology, learned.parameters, site.records()
    ohms = [bus.base_kv**2 / site.base_mva for bus in site.buses]
    power = (
        np.full(topology.branches, complex(np.nan, np.nan)) if learned.flow is None else learned.flow * site.base_mva
    )
    open_ends = np.zeros((topology.branches, 2), bool) if learned.open_ends is None else learned.open_ends
    kv = numbers(abs(learned.voltage) * [bus.base_kv for bus in site.buses])
    ratings = numbers(site.limits.ratings * site.base_mva) if site.branches else [None] * topology.branches
    has_prior = bool(site.case and site.case.prior)

    def basis(branch: int) -> Literal["measured", "record"] | None:
        if learned.measured is None or np.isnan(parameters.series[branch]):
            return None
        return "measured" if learned.measured[branch] else "record" if has_prior and on_record[branch] else None

    values = _r_x_b(parameters)
    stderrs = np.stack([learned.r_stderr, learned.x_stderr, learned.b_stderr], axis=1).tolist()
    on_record = _compare(learned, records, stderrs, ohms) if records else [None] * topology.branches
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
            r_ohm=number(values[branch][0] * ohms[end]),
            x_ohm=number(values[branch][1] * ohms[end]),
            r_ohm_stderr=number(stderrs[branch][0] * ohms[end]),
            x_ohm_stderr=number(stderrs[branch][1] * ohms[end]),
            basis=basis(branch),
            watched=None if learned.watched is None else bool(learned.watched[branch]),
            open_ends=tuple(topology.bus_ids[bus] for bus, is_open in zip((start, end), open_ends[branch]) if is_open),
            p_mw=number(power[branch].real),
            q_mvar=number(power[branch].imag),
            from_kv=kv[start],
            to_kv=kv[end],
            rating_mva=ratings[branch],
            record=on_record[branch],
        )
        for branch, (start, end) in enumerate(topology.ends.tolist())
    ]


def worst_first(branches: list[Branch]) -> list[Branch]:
    """A wrong status, then values that contradict the record, then the rest; within each, by `deviation`."""

    def fault(branch: Branch) -> tuple[bool, bool, float]:
        if not (record := branch.record):
            return False, False, -1
        return "in_service" in record.disagrees, bool(record.disagrees), record.deviation or 0

    return sorted(branches, key=fault, reverse=True)


def _r_x_b(parameters: Parameters) -> list[list[float]]:
    with np.errstate(divide="ignore", invalid="ignore"):
        impedance = 1 / parameters.series
    values: list[list[float]] = np.stack([impedance.real, impedance.imag, parameters.charging], axis=1).tolist()
    return values


def _compare(
    learned: LearnedGrid, records: Parameters, stderrs: list[list[float]], ohms: list[float]
) -> list[Record | None]:
    if len(records.series) != learned.topology.branches:  # a discovered topology has no records
        return [None] * learned.topology.branches
    compared: list[Record | None] = []
    for branch, (found, (r, x, b)) in enumerate(zip(_r_x_b(learned.parameters), _r_x_b(records))):
        in_service = bool(records.in_service[branch])
        disagrees = ["in_service"] if in_service != learned.parameters.in_service[branch] else []
        size = abs(complex(r, x))
        measured = learned.measured is None or learned.measured[branch]
        for name, value, stderr, recorded, scale in zip("rxb", found, stderrs[branch], (r, x, b), (size, size, b)):
            distance = abs(value - recorded)
            if measured and distance > DISAGREEMENT_STDERRS * stderr and distance > DISAGREEMENT_SHARE * abs(scale):
                disagrees.append(name)
        base = ohms[learned.topology.ends[branch, 1]]
        record = Record(
            in_service=in_service,
            r=number(r),
            x=number(x),
            b=number(b),
            tap=number(abs(records.ratio[branch])),
            r_ohm=number(r * base),
            x_ohm=number(x * base),
            deviation=number(abs(complex(found[0] - r, found[1] - x)) / size) if measured else None,
            disagrees=tuple(disagrees),
        )
        compared.append(None if record.x is None else record)
    return compared
