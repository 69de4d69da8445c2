"""The list of the worst single outages."""

from typing import Self

import numpy as np

from estimators.outages.collapse import Margin
from estimators.outages.opening import Outcome
from estimators.outages.point import OperatingPoint
from estimators.outages.screening import Contingency, Screening
from service.documents.base import Document, Time, iso_time, number
from service.documents.outages.parts import LimitViolation, RestsOn, lumped_notes

MOST_PRESENT = 100  # violations that are listed
NO_GENERATOR_LIMITS = "Generators' limits are not enforced, so the voltages and the margin to collapse are hopeful."


class ContingencyDocument(Document):
    """What one branch's outage would do."""

    branch: str
    """The branch that opens."""
    buses: tuple[str, str]
    """Its from bus and its to bus."""
    p_mw: float
    """The active power into its from end now."""
    outcome: Outcome
    """`solved`; `split`, where some buses are cut off and the rest is solved; or `no_solution`."""
    severity: float | None
    """The sum of what it adds past the limits: 0.1 for each 10% of a rating or 0.01 per unit. Null with no solution."""
    violation_count: int
    """How many limits it would pass, or pass further than now."""
    violations: list[LimitViolation]
    """The ten worst of those."""
    most_loaded_branch: str | None
    """The rated branch that ends up fullest, of those whose loading it raises by 1% of their rating or more."""
    max_loading: float | None
    """That branch's MVA as a share of its rating."""
    lowest_bus: str | None
    """The live bus with the lowest voltage afterwards."""
    lowest_vm: float | None
    """That voltage."""
    rough_voltages: bool
    """True when the branch's charging and tap are not known, so that the voltages and Mvar after it are rough."""
    cut_off_count: int
    """How many buses it would cut off."""
    lost_load_mw: float
    """Their net load."""
    lost_generation_mw: float
    """Their net generation."""
    rests_on: RestsOn | None
    """How much of the answer rests on weak rows and on records; null with no solution."""

    @classmethod
    def of(cls, found: Contingency, point: OperatingPoint) -> Self:
        topology, base = point.case.topology, point.case.base_mva
        start, end = topology.ends[found.branch]
        return cls(
            branch=topology.branch_ids[found.branch],
            buses=(topology.bus_ids[start], topology.bus_ids[end]),
            p_mw=found.flow * base,
            outcome=found.outcome,
            severity=number(found.severity),
            violation_count=found.violation_count,
            violations=[LimitViolation.of(violation, point) for violation in found.violations],
            most_loaded_branch=None if found.most_loaded is None else topology.branch_ids[found.most_loaded],
            max_loading=number(found.loading),
            lowest_bus=None if found.lowest_bus is None else topology.bus_ids[found.lowest_bus],
            lowest_vm=number(found.lowest_voltage),
            rough_voltages=bool(point.lumped[found.branch]),
            cut_off_count=found.cut_off,
            lost_load_mw=found.lost_load * base,
            lost_generation_mw=found.lost_generation * base,
            rests_on=RestsOn.of(found.reliance) if found.reliance else None,
        )


class Collapse(Document):
    """How far all loads could grow together, with no outage, before the voltages collapse."""

    margin_mw: float
    """How much more load that is."""
    load_mw: float
    """The present load: the sum over the buses that take more than they give."""
    weakest_buses: tuple[str, ...]
    """Those whose voltage falls fastest at the collapse."""
    rests_on: RestsOn
    """How much of the answer rests on weak rows and on records."""

    @classmethod
    def of(cls, margin: Margin, point: OperatingPoint) -> Self:
        return cls(
            margin_mw=margin.margin * point.case.base_mva,
            load_mw=margin.load * point.case.base_mva,
            weakest_buses=tuple(point.case.topology.bus_ids[bus] for bus in margin.buses),
            rests_on=RestsOn.of(margin.reliance),
        )


class Contingencies(Document):
    """The single outages, worst first."""

    time: Time
    """That of the estimate which the pass started from."""
    contingencies: list[ContingencyDocument]
    """Worst first: those with no solution, then by `severity`, by the load lost, by `max_loading` and by flow."""
    closed_branches: int
    """How many branches are closed and live."""
    checked: int
    """How many of their outages were solved. `notes` says why if that is not all."""
    harmful: int
    """How many of those have no solution, pass a limit or cut off buses."""
    present_violations: list[LimitViolation]
    """The limits that are passed now, with no outage: the hundred worst."""
    collapse: Collapse | None
    """The margin to voltage collapse; null where there is no load, or none was found."""
    notes: tuple[str, ...]
    """Reasons for caution, in words."""

    @classmethod
    def of(cls, screening: Screening, point: OperatingPoint, limit: int) -> Self:
        found, closed = screening.contingencies, int(point.closed.sum())
        notes = [*lumped_notes(point, point.closed), *point.case.notes, NO_GENERATOR_LIMITS]
        if unrated := np.count_nonzero(point.closed & np.isinf(point.limits.ratings)):
            notes.insert(0, f"Branches with no rating ({unrated} of {closed}) are never overloaded; give `rating_mva`.")
        if len(found) < closed:
            notes.insert(0, f"The pass ran out of time before the {closed - len(found)} branches that carry least.")
        return cls(
            time=iso_time(point.time_us),
            contingencies=[ContingencyDocument.of(one, point) for one in found[:limit]],
            closed_branches=closed + int(point.unknown.sum()),
            checked=len(found),
            harmful=sum(bool(one.severity or one.cut_off) for one in found),
            present_violations=[LimitViolation.of(one, point) for one in screening.present[:MOST_PRESENT]],
            collapse=Collapse.of(screening.margin, point) if screening.margin else None,
            notes=tuple(notes),
        )
