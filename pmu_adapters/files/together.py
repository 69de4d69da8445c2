"""Opens several files as the recordings that they make together."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.errors import InputError, NoPhasors
from pmu_adapters.files.members import Member, OptionsOf, members_of
from pmu_adapters.files.namesakes import Preview, stations_by_file
from pmu_adapters.files.reader import Reader
from pmu_adapters.tables.layouts.split import part_in


def open_together(
    paths: Sequence[Path], options_of: OptionsOf, decoding: Decoding | None = None, in_use: Collection[str] = ()
) -> list[Reader]:
    """A reader for each recording in the files, and in the archives and workbooks among them.

    Tables that lack magnitudes or angles are joined. Tables of different PMUs under the same headings get a station
    from their files' names, unless one of those headings is among the channels `in_use`.
    """
    members = [member for path in dict.fromkeys(paths) for member in members_of(path, options_of)]
    if len(members) < 2:
        return [Reader([member], decoding) for member in members]
    previews, left_out = _preview(members, decoding)
    stations = stations_by_file(previews)
    kept_alike = any(name in in_use for preview in stations for name in preview.first.layout.phasors)
    readers = []
    for preview in previews:
        own, station = preview.members, stations.get(preview)
        if station and not kept_alike:
            own = [replace(one, options=one.options.model_copy(update={"station": station})) for one in own]
        readers.append(reader := Reader(own, decoding))
        if station:
            fact = "other files have the same headings and other values at the same times"
            reader.tally.warn(
                f"{fact}, and the first is used; if they are different PMUs, give each a station in [[table]]"
                if kept_alike
                else f"{fact}, so this one is taken as the station {station!r}; station in [[table]] can name it"
            )
    for error in left_out:
        readers[0].tally.warn(f"left out {error}")
    return readers


def _preview(members: list[Member], decoding: Decoding | None) -> tuple[list[Preview], list[InputError]]:
    """The recordings in the order given, and why other members of archives and workbooks are none."""
    previews: list[Preview] = []
    failures: list[tuple[Member, InputError]] = []
    halves: dict[str, Member] = {}
    for member in members:
        try:
            previews.append(Preview([member], decoding))
        except NoPhasors:
            halves[member.name] = member
        except InputError as error:
            failures.append((member, error))
    for group in _completing(list(halves.values())):
        try:
            previews.append(Preview(group, decoding))
        except InputError as error:
            failures.append((max(group, key=lambda member: member.is_named), error))
    if fatal := [failure for failure in failures if failure[0].is_named or not previews]:
        raise max(fatal, key=lambda failure: failure[0].path.stat().st_size)[1]
    order = {member.name: place for place, member in enumerate(members)}
    return sorted(previews, key=lambda preview: order[preview.members[0].name]), [error for _, error in failures]


def _completing(halves: list[Member]) -> list[list[Member]]:
    """Tables whose names differ only in the word for their part go together, and so do all the rest."""
    by_name: defaultdict[tuple[Path, str], list[Member]] = defaultdict(list)
    for member in halves:
        by_name[Path(member.name).parent, part_in(member.title)[1].casefold()].append(member)
    groups = [group for group in by_name.values() if len(group) > 1]
    rest = [group[0] for group in by_name.values() if len(group) == 1]
    return groups + [rest] * bool(rest)
