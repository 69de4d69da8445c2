"""Tables that each hold a part of the phasors, such as the magnitudes in one file and the angles in another."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmu_adapters.tables.channels.headings import heading_of
from pmu_adapters.tables.channels.status import status_kind
from pmu_adapters.tables.layouts.spool import records_of, sorted_runs
from pmu_adapters.tables.table import Heading, Run, check_columns

_PART_IN_TITLE = re.compile(
    r"(?<![a-z])(?:(?P<magnitude>magnitudes?|amplitudes?|mags?)|(?P<angle>(?:phase.?)?angles?|angs?|theta)"
    r"|(?P<real>real)|(?P<imaginary>imaginary|imag))(?![a-z])",
    re.I,
)
_SHORT_PART = re.compile(r"(?<![a-z])([vi])(m|a|mag|ang)(?![a-z])", re.I)  # as in Vm.csv and Va.csv


def part_in(title: str) -> tuple[str, str]:
    """The part of a phasor that the name of a file or sheet states, if any, and the name without it."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", title)
    if not _PART_IN_TITLE.search(title):
        title = _SHORT_PART.sub(lambda word: word[1] + ("_mag" if word[2][0] in "mM" else "_ang"), title)
    words = list(_PART_IN_TITLE.finditer(title))
    if not words:
        return "", title
    return words[-1].lastgroup or "", title[: words[-1].start()] + title[words[-1].end() :]


def join_tables(tables: Sequence[tuple[str, list[Heading], Iterator[Run]]]) -> tuple[list[Heading], Iterator[Run]]:
    """Lays tables side by side, matching their rows by time. Each comes with the name of its file or sheet."""
    headings = [_titled(heading, title) for title, own, _ in tables for heading in own]
    check_columns(len(headings))
    firsts = np.cumsum([0, *(len(own) for _, own, _ in tables)])
    records = (
        records_of(run.time_us.astype(float), first + np.arange(len(own)), run.values)
        for first, (_, own, runs) in zip(firsts, tables)
        for run in runs
    )
    return headings, sorted_runs(records, headings)


def _titled(heading: Heading, title: str) -> Heading:
    if heading.name.casefold() == "value":  # a file for each tag
        named = heading_of([title], heading.unit, heading.numeric)
        return replace(named, written=f"{title} {heading.written}")
    if heading.part or status_kind(heading):
        return heading
    return replace(heading, table_part=part_in(title)[0])
