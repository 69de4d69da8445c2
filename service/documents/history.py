"""Figures over time, and the gaps in them."""

from typing import Self

from service.documents.base import Document, Time, iso_time, number


class Gap(Document):
    """A span with no frames."""

    since: Time
    """The last frame before it."""
    until: Time
    """The first frame after it."""

    @classmethod
    def of(cls, since_us: int, until_us: int) -> Self:
        return cls(since=iso_time(since_us), until=iso_time(until_us))


class HistoryDocument(Document):
    """What the history holds: its span, its gaps and its size."""

    since: Time | None
    """The earliest time that `at` can answer for in whole; null while the history is empty."""
    until: Time | None
    """The time of the latest stored estimate."""
    gaps: list[Gap]
    """The newest 1,000, oldest first."""
    bytes: int
    """What the history holds now, with the alerts' traces."""


class Points(Document):
    """What every series over time carries beside its points."""

    gaps: list[Gap]
    """Those that end within the span, up to the newest 1,000. Draw no line across one."""
    truncated: bool
    """Whether older points were left out to keep within `limit`. Ask again with an earlier `until` for them."""


class BranchPoint(Document):
    """A branch's values at one time. A value that was not known then is null."""

    time: Time
    """The newest frame that went into it."""
    in_service: bool
    """Whether it carried through both ends."""
    p_mw: float | None
    """The active power into its from end."""
    q_mvar: float | None
    """The reactive power into its from end."""
    r: float | None
    """The series resistance."""
    x: float | None
    """The series reactance."""
    b: float | None
    """The total charging susceptance."""
    r_stderr: float | None
    """The standard error of `r`."""
    x_stderr: float | None
    """The standard error of `x`."""
    b_stderr: float | None
    """The standard error of `b`."""
    tap: float | None
    """The off-nominal ratio at its from end; 1 for a line."""

    @classmethod
    def of(cls, time_us: int, values: dict[str, float], base_mva: float) -> Self:
        """`values` has these fields, but the flow as `p` and `q` in per unit. They were stored in single precision."""
        scaled = values | {"p_mw": values["p"] * base_mva, "q_mvar": values["q"] * base_mva}
        fields = {name: number(float(f"{value:.7g}")) for name, value in scaled.items()}
        return cls.model_validate({"time": iso_time(time_us), **fields})


class BranchHistory(Points):
    """One branch's values over time."""

    id: str
    """The branch's."""
    points: list[BranchPoint]
    """Oldest first. Each switching has a point, from when it was decided."""


class MarginPoint(Document):
    """The stability margin at one time. Each figure falls to zero at collapse."""

    time: Time
    """That of the Jacobian."""
    min_singular_value: float | None
    """The Jacobian's smallest singular value."""
    min_singular_value_stderr: float | None
    """Its standard error."""
    min_eigenvalue: float | None
    """The Jacobian's smallest eigenvalue."""
    min_qv_eigenvalue: float | None
    """That of dQ/dV at constant P."""


class MarginHistory(Points):
    """The stability margin over time."""

    points: list[MarginPoint]
    """Oldest first."""
