"""Distribution factors."""

from typing import Self

from estimators.outages.factors import lodf, ptdf, slack_of
from estimators.outages.point import OperatingPoint
from service.documents.base import Document, Time, iso_time, numbers
from service.documents.outages.parts import RestsOn

ByBranch = dict[str, float | None]


class Sensitivities(Document):
    """The distribution factors of the branches.

    A branch whose impedance or voltages are not known has null for its factor.
    """

    time: Time
    """That of the estimate which gave the answer."""
    bus: str | None = None
    """The bus that was asked about."""
    slack: str | None = None
    """The bus at which the power into `bus` is taken out."""
    ptdf: ByBranch | None = None
    """By branch: the MW into its from end for a MW into `bus`. Null when a branch was asked about."""
    ptdf_stderr: ByBranch | None = None
    """The standard errors of `ptdf`, from those of the impedances."""
    branch: str | None = None
    """The branch that was asked about."""
    lodf: ByBranch | None = None
    """By branch: the MW that its from end gains for each MW that `branch` carried before it opened."""
    lodf_stderr: ByBranch | None = None
    """The standard errors of `lodf`, from those of the impedances."""
    rests_on: RestsOn
    """How much of the answer rests on weak rows and on records."""
    notes: tuple[str, ...]
    """Reasons for caution, in words."""

    @classmethod
    def of(cls, point: OperatingPoint, bus: str | None, branch: str | None) -> Self:
        """For `bus` if it is given, and otherwise for `branch`."""
        topology, slack = point.case.topology, None
        if bus is not None:
            index = topology.bus_ids.index(bus)
            name, factors, slack = "ptdf", ptdf(point, index), topology.bus_ids[slack_of(point, index)]
        else:
            name, factors = "lodf", lodf(point, topology.branch_ids.index(branch))
        columns = {name: factors.value, f"{name}_stderr": factors.stderr}
        return cls(
            time=iso_time(point.time_us),
            bus=bus,
            slack=slack,
            branch=branch,
            rests_on=RestsOn.of(factors.reliance),
            notes=point.case.notes,
            **{key: dict(zip(topology.branch_ids, numbers(values))) for key, values in columns.items()},
        )
