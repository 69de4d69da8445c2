"""Tells tables of different PMUs with the same headings from the parts or copies of one recording."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.files.members import Member
from pmu_adapters.files.reader import Reader
from pmu_adapters.tables.layouts.split import part_in

_ROUNDING = 1e-3  # of a phasor: two exports of one channel agree more closely than this
_STARTED_TOGETHER_US = 300_000_000


class Preview:
    """A recording's first batch. Raises InputError if it has none."""

    def __init__(self, members: Sequence[Member], decoding: Decoding | None) -> None:
        self.members, self._decoding = members, decoding
        reader = Reader(members, decoding)
        self.has_headings = reader.format.has_headings
        self.first = next(batch for batch in reader if len(batch))
        self.start_us = int(self.first.time_us[0])
        self._end_us = math.inf
        title = part_in(members[0].title)[1] if members[1:] else members[0].title
        self.words = _words(title)
        self.folder_words = _words(" ".join(Path(members[0].name).parent.parts))

    def around(self, time_us: int) -> Batch | None:
        """The batch that reaches a time, if the recording lasts until then."""
        if time_us <= self.first.time_us[-1]:
            return self.first
        if time_us <= self._end_us:
            for batch in Reader(self.members, self._decoding):
                if batch.time_us[-1] >= time_us:
                    return batch
            self._end_us = int(batch.time_us[-1])
        return None


def stations_by_file(previews: Sequence[Preview]) -> dict[Preview, str]:
    """A station for each table that shares its headings with another PMU's: what tells its file's name from theirs."""
    tables = [one for one in previews if one.has_headings and not one.members[0].options.station]
    rivals: defaultdict[Preview, list[Preview]] = defaultdict(list)
    for earlier, later in combinations(sorted(tables, key=lambda one: one.start_us), 2):
        if _disagree(earlier, later):
            rivals[earlier].append(later)
            rivals[later].append(earlier)
    labels = {one: _label(one, others) for one, others in rivals.items()}
    shared = {name for one in rivals for name in one.first.layout.phasors}
    known = sorted(labels.values(), key=len, reverse=True)
    for one in tables:  # a PMU's file of a time that no other covers
        if one not in labels and not shared.isdisjoint(one.first.layout.phasors):
            labels[one] = next((label for label in known if {*label} <= {*one.words, *one.folder_words}), one.words)
    stations = {one: "_".join(label)[:200] or "PMU" for one, label in labels.items()}
    for place, one in enumerate(tables, 1):
        if any(stations[one] == stations[other] for other in rivals.get(one, ())):
            stations[one] += f"_{place}"
    return stations


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


def _label(one: Preview, others: list[Preview]) -> list[str]:
    """The words of its name that not all the others have. Numbers, which may be times, count only if they must."""

    def telling(own: list[str], theirs: list[list[str]]) -> list[str]:
        if own in theirs:
            return []
        return [word for word in own if not all(word in words for words in theirs)] or own

    def spelled(words: list[str]) -> list[str]:
        return [word for word in words if not re.fullmatch(r"\d+(?:T\d+Z?)?", word)]

    return (
        telling(spelled(one.words), [spelled(other.words) for other in others])
        or telling(one.words, [other.words for other in others])
        or telling(one.folder_words + one.words, [other.folder_words + other.words for other in others])
    )


def _disagree(earlier: Preview, later: Preview) -> bool:
    """Whether a channel that both have takes different values at the same times."""
    theirs = {name: column for column, name in enumerate(later.first.layout.phasors)}
    columns = np.array([(c, theirs[name]) for c, name in enumerate(earlier.first.layout.phasors) if name in theirs])
    # A series of numbered files is not read through just to find that each ends before the next.
    in_series = len({re.sub(r"\d", "", one.members[0].name) for one in (earlier, later)}) == 1
    if not len(columns) or (in_series and later.start_us - earlier.start_us > _STARTED_TOGETHER_US):
        return False
    if not (batch := earlier.around(later.start_us)):
        return False
    rate = batch.layout.rate
    slots, their_slots = (np.rint((one.time_us - later.start_us) * rate / 1e6) for one in (batch, later.first))
    _, rows, their_rows = np.intersect1d(slots, their_slots, return_indices=True)
    own, other = batch.phasors[rows][:, columns[:, 0]], later.first.phasors[their_rows][:, columns[:, 1]]
    apart = abs(own - other)
    return bool((2 * (apart > _ROUNDING * abs(own)).sum(axis=0) > np.isfinite(apart).sum(axis=0)).any())
