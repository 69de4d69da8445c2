"""The flows and voltages after branches open."""

from collections.abc import Sequence
from itertools import compress
from typing import Self

import numpy as np

from estimators.arrays import Floats
from estimators.grid.case import Case
from estimators.grid.names import listed
from estimators.grid.topology import BusType
from estimators.outages.factors import Spread, spread
from estimators.outages.linear import Linearised
from estimators.outages.opening import Aftermath, Outcome, lost_power
from estimators.outages.point import OperatingPoint
from estimators.outages.violations import Stresses, values_of
from service.documents.analysis import BusResponse
from service.documents.base import Document, Time, iso_time, numbers
from service.documents.branches import Link
from service.documents.outages.parts import LimitViolation, RestsOn, lumped_notes

NO_SOLUTION = "The power flow finds no solution: the grid that is left could probably not carry this load."


class BranchAfter(Link):
    """One branch after the opening. A branch whose impedance or voltages are not known has null for its flows."""

    p_mw: float | None
    """The active power into its from end."""
    q_mvar: float | None
    """The reactive power into its from end."""
    p_mw_before: float | None
    """The active power into its from end now."""
    p_mw_stderr: float | None
    """The standard error of the change of `p_mw`, from those of the impedances."""
    mva: float | None
    """The apparent power at the end that carries more."""
    loading: float | None
    """`mva` as a share of its rating; null if it has none."""


class BusAfter(BusResponse):
    """One bus after the opening. A bus that is dead, cut off or not known has null for all of these."""

    vm_after: float | None
    """The voltage magnitude."""
    kv_after: float | None
    """The same in kV, line to line; null if the bus has no `base_kv`."""


class AftermathDocument(Document):
    """The steady state after the branches open, by an AC power flow of the learned grid."""

    time: Time
    """That of the estimate which gave the answer."""
    outcome: Outcome
    """`solved`; `split`, where some buses are cut off and the rest is solved; or `no_solution`."""
    cut_off_buses: tuple[str, ...]
    """Those that would be parted from the larger part of their grid. They are taken to go dead."""
    lost_load_mw: float
    """The net load of the buses that are cut off."""
    lost_generation_mw: float
    """Their net generation."""
    violations: Sequence[LimitViolation] = ()
    """Every rating and voltage limit that would be passed, worst first, with any that are passed now."""
    branches: Sequence[BranchAfter] = ()
    """All of them, in the order of `/v1/branches`; none with no solution."""
    buses: Sequence[BusAfter] = ()
    """All of them; none with no solution."""
    rests_on: RestsOn | None = None
    """How much of the answer rests on weak rows and on records; null with no solution."""
    notes: tuple[str, ...]
    """What happened and reasons for caution, in words."""

    @classmethod
    def of(cls, point: OperatingPoint, after: Aftermath) -> Self:
        case, solved = point.case, after.solved
        cut_off = tuple(compress(case.topology.bus_ids, after.cut_off))
        load, generation = lost_power(point, after.cut_off)
        split = [f"The grid would split, and these buses would be cut off: {listed(cut_off)}."] if cut_off else []
        document = cls(
            time=iso_time(point.time_us),
            outcome=after.outcome,
            cut_off_buses=cut_off,
            lost_load_mw=load * case.base_mva,
            lost_generation_mw=generation * case.base_mva,
            notes=(
                *split,
                *(_new_slacks(case, solved) if solved else [NO_SOLUTION]),
                *lumped_notes(point, after.opened),
                *case.notes,
            ),
        )
        if not solved:
            return document
        flow, stresses = point.flow_in(solved), Stresses(point)
        values, errors = values_of(flow, solved.voltage), spread(point, Linearised(solved), flow - point.flow)
        violations = stresses.violations(values, stresses.of(values))
        return document.model_copy(
            update={
                "violations": [LimitViolation.of(violation, point) for violation in violations],
                "branches": _branches(point, solved, errors),
                "buses": _buses(case, solved, errors),
                "rests_on": RestsOn.of(point.reliance((flow - point.flow)[:, 0])),
            }
        )


def _new_slacks(case: Case, solved: Case) -> list[str]:
    is_new = (solved.topology.bus_types == BusType.SLACK) & (case.topology.bus_types != BusType.SLACK)
    names = list(compress(case.topology.bus_ids, is_new))
    return [f"The slack bus would be cut off, so bus {listed(names)} takes its place."] if names else []


def _branches(point: OperatingPoint, solved: Case, errors: Spread) -> list[BranchAfter]:
    topology, base, flow, ratings = solved.topology, solved.base_mva, point.flow_in(solved), point.limits.ratings
    larger = abs(flow).max(axis=1)
    columns = {
        "p_mw": flow[:, 0].real * base,
        "q_mvar": flow[:, 0].imag * base,
        "p_mw_before": point.flow[:, 0].real * base,
        "p_mw_stderr": errors.flow * base,
        "mva": larger * base,
        "loading": np.where(np.isfinite(ratings), larger / ratings, np.nan),
    }
    closed, buses = (solved.parameters.in_service | point.unknown).tolist(), topology.bus_ids
    return [
        BranchAfter(id=name, from_bus=buses[start], to_bus=buses[end], in_service=is_closed, **figures)
        for name, (start, end), is_closed, figures in zip(
            topology.branch_ids, topology.ends.tolist(), closed, _rows(columns, np.where(point.unknown, np.nan, 0))
        )
    ]


def _buses(case: Case, solved: Case, errors: Spread) -> list[BusAfter]:
    magnitude = abs(solved.voltage)
    columns = {
        "theta": np.angle(solved.voltage * case.voltage.conj()),
        "vm": magnitude - abs(case.voltage),
        "theta_stderr": errors.angle,
        "vm_stderr": errors.magnitude,
        "vm_after": magnitude,
        "kv_after": magnitude * case.base_kv,
    }
    rows = _rows(columns, np.where(magnitude > 0, 0, np.nan))
    return [BusAfter(id=name, **figures) for name, figures in zip(case.topology.bus_ids, rows)]


def _rows(columns: dict[str, Floats], blank: Floats) -> list[dict[str, float | None]]:
    """`blank` is NaN for a row that has no figures, and otherwise zero."""
    return [dict(zip(columns, row)) for row in zip(*(numbers(values + blank) for values in columns.values()))]
