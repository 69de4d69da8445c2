"""What the answers about outages share."""

from itertools import compress
from typing import Literal, Self

from estimators.arrays import Bools
from estimators.grid.names import listed
from estimators.outages.point import OperatingPoint, Reliance
from estimators.outages.violations import Violation
from service.documents.base import Document


class RestsOn(Document):
    """The shares, from 0 to 1, of an answer's changes of flow that fall on branches which are less well known."""

    weak_rows: float
    """On branches that end at a bus with a row that is not `good`."""
    records: float
    """On branches whose `basis` is `record`."""

    @classmethod
    def of(cls, reliance: Reliance) -> Self:
        return cls(weak_rows=reliance.weak, records=reliance.record)


def lumped_notes(point: OperatingPoint, opened: Bools) -> list[str]:
    names = list(compress(point.case.topology.branch_ids, opened & point.lumped))
    caution = "The voltages and Mvar after these branches open are rough, since their charging and tap are not known"
    return [f"{caution}: {listed(names)}."] if names else []


class LimitViolation(Document):
    """A branch past its rating, or a bus past a voltage limit."""

    kind: Literal["overload", "low_voltage", "high_voltage"]
    """Which limit is passed."""
    branch: str | None
    """The branch that is overloaded; null for a voltage."""
    bus: str | None
    """The bus whose voltage it is; null for an overload."""
    value: float
    """MVA at the end that carries more, or the voltage in per unit."""
    limit: float
    """The rating or the voltage limit, in the same unit."""
    present: float
    """The value now."""

    @classmethod
    def of(cls, violation: Violation, point: OperatingPoint) -> Self:
        topology, is_branch = point.case.topology, violation.is_branch
        scale = point.case.base_mva if is_branch else 1
        return cls(
            kind="overload" if is_branch else "low_voltage" if violation.value < violation.limit else "high_voltage",
            branch=topology.branch_ids[violation.index] if is_branch else None,
            bus=None if is_branch else topology.bus_ids[violation.index],
            value=violation.value * scale,
            limit=violation.limit * scale,
            present=violation.present * scale,
        )
