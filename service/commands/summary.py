"""A report, for a person at a terminal."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from rich.console import Console
from rich.table import Table
from rich.text import Text

from estimators.results import RowReason, RowStatus
from service.commands.terminal import named, table
from service.documents.analysis import StabilityDocument
from service.documents.branches import Branch
from service.documents.jacobian import JacobianDocument
from service.documents.report import Report

MOST_LINES = 20  # of a list or a table
LARGEST_PRINTED = 6  # rows of a Jacobian that is printed whole


def print_summary(report: Report, console: Console) -> None:
    def section(title: str, lines: Sequence[str]) -> None:
        console.print(Text(f"\n{title}", "bold"))
        for line in _shortened(lines):
            console.print(Text(f"  {line}"), soft_wrap=True)

    seconds = (datetime.fromisoformat(report.last_time) - datetime.fromisoformat(report.first_time)).total_seconds()
    console.print(Text(f"{report.frames:,} frames over {seconds:,.1f} s, from {report.first_time}", "bold"))
    for line in _shortened([source.described() for source in report.sources]):
        console.print(Text(f"  {line}"), soft_wrap=True)
    jacobian = report.jacobian
    section(f"Jacobian by {jacobian.method} at {jacobian.time}", _about_the_rows(jacobian))
    if 0 < len(jacobian.rows) <= LARGEST_PRINTED:
        console.print(_matrix(jacobian))
    if report.stability:
        section("Stability", _about_the_margin(report.stability))
    if report.branches:
        section("Branches, per unit", _about_the_branches(report.branches))
        console.print(_branch_table(report.branches))
    section("Alerts", [f"{alert.time}  {alert.kind}  {alert.message}" for alert in report.alerts] or ["None."])
    if report.advice:
        section("Advice", [advice.message for advice in report.advice])


def _shortened(lines: Sequence[str]) -> Sequence[str]:
    more = len(lines) - MOST_LINES
    return [*lines[:MOST_LINES], f"and {more} more; --json gives them all"] if more > 0 else lines


def _rounded(value: float | None, stderr: float | None) -> str:
    """To two digits of its standard error."""
    if value is None:
        return "-"
    if not stderr or not 1e-7 < stderr < 1e4:
        return f"{value:.4g}"
    return f"{value:z.{max(1 - math.floor(math.log10(stderr)), 0)}f}"


def _about_the_rows(jacobian: JacobianDocument) -> list[str]:
    counts = Counter(jacobian.row_status)
    lines = [f"{len(jacobian.rows)} rows: {', '.join(f'{counts[status]} {status}' for status in RowStatus)}"]
    for status in (RowStatus.WEAK, RowStatus.UNOBSERVABLE):
        if 0 < counts[status] < len(jacobian.rows):
            rows = (row for row, its in zip(jacobian.rows, jacobian.row_status) if its == status)
            lines.append(f"{status.capitalize()}: {named(rows)}")
    if reasons := Counter(filter(None, jacobian.row_reason)):
        lines.append(f"Why weak: {', '.join(f'{count} {reason}' for reason, count in reasons.most_common())}")
    if reasons[RowReason.IMPRECISE]:
        lines.append("An imprecise row is uncertain by over 5%. A longer recording, or one with more movement, helps.")
    return lines


def _matrix(jacobian: JacobianDocument) -> Table:
    entries = jacobian.entries
    cells = dict(zip(zip(entries.row, entries.column), map(_rounded, entries.value, entries.stderr)))
    columns = range(len(jacobian.columns))
    rows = [[label, *(cells.get((row, column), "") for column in columns)] for row, label in enumerate(jacobian.rows)]
    return table(["", *jacobian.columns], rows)


def _about_the_margin(margin: StabilityDocument) -> list[str]:
    value, stderr = margin.min_singular_value, margin.min_singular_value_stderr
    return [
        f"Smallest singular value {_rounded(value, stderr)}" + (f" ± {stderr:.2g}" if stderr else ""),
        f"Weakest buses: {named(weak.bus for weak in margin.weakest_buses[:5])}",
        *margin.notes,
    ]


def _disagreements(branch: Branch) -> tuple[str, ...]:
    return branch.record.disagrees if branch.record else ()


def _about_the_branches(branches: Sequence[Branch]) -> list[str]:
    opened = [branch.id for branch in branches if not branch.in_service]
    lines = [f"{len(branches) - len(opened)} in service" + (f"; open: {named(opened)}" if opened else "")]
    if disputed := [f"{branch.id} ({', '.join(keys)})" for branch in branches if (keys := _disagreements(branch))]:
        lines.append(f"Disagree with the records: {named(disputed)}")
    return lines


def _branch_table(branches: Sequence[Branch]) -> Table:
    shown = sorted(branches, key=lambda branch: branch.in_service and not _disagreements(branch))[:MOST_LINES]
    rows = [
        [
            branch.id if branch.in_service else f"{branch.id} (open)",
            branch.from_bus,
            branch.to_bus,
            *map(_rounded, (branch.r, branch.x, branch.b), (branch.r_stderr, branch.x_stderr, branch.b_stderr)),
            f"{branch.x_stderr / abs(branch.x):.1%}" if branch.x and branch.x_stderr is not None else "",
        ]
        for branch in shown
    ]
    printed = table(["branch", "from", "to", "r", "x", "b", "error of x"], rows)
    if more := len(branches) - len(shown):
        printed.caption, printed.caption_justify = f"  and {more} more; --json gives them all", "left"
    return printed
