"""The station of each phasor, where a table shows it in some other way than STATION/CHANNEL."""

import re
from collections.abc import Sequence

from pmu_adapters.tables.channels.pairing import Pair
from pmu_adapters.tables.channels.screening import Mark
from pmu_adapters.tables.channels.tags import tagged_stations
from pmu_adapters.tables.channels.units import without_units
from pmu_adapters.tables.table import Heading


def stations_of(pairs: Sequence[Pair], headings: Sequence[Heading], marks: Sequence[Mark]) -> list[str]:
    """As the file states it, or from a point tag, or from a status column that several phasors share, or from what
    comes before the quantity in a name that holds a unit. Empty where there is only the name to go by."""
    tagged, magnitudes = tagged_stations(list(headings)), {pair.first for pair in pairs}
    shared = (mark for mark in marks if mark.kind == "status" and len(magnitudes.intersection(mark.scope)) > 1)
    owners = {column: mark.owner for mark in shared for column in mark.scope if mark.owner in headings[column].name}

    def by_name(pair: Pair) -> str:
        plain = without_units(pair.name)
        return owners.get(pair.first) or (before_last_word(plain) if plain != pair.name else "")

    return [
        headings[pair.first].station or tagged.get(pair.first) or ("" if "/" in pair.name else by_name(pair))
        for pair in pairs
    ]


def before_last_word(name: str) -> str:
    """ASHBY, of ASHBY/V and of ASHBY_V."""
    return name.partition("/")[0] if "/" in name else re.sub(r"[_:. -]*[^_:. -]*$", "", name)
