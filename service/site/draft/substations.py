"""Joins the stations that stand on one bus, as where each line's PMU is sent as a station of its own."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from service.site.draft.stations import Reading, Station, stretch_means, typical

_WORD = re.compile(r"[^\W_]+")
_EQUIPMENT = re.compile(r"(ln|line|ckt|circuit|bay|fdr|feeder|gen|unit|tr|xf|xfmr|pmu)\d*|[lgt]\d+", re.I)
# Two transformers on one bus differ by their errors, and a protection class allows 3%.
_SAME_BUS = 0.03
_SAME_LEVEL = 0.7  # the next voltage level down is seldom above this share
_DEAD = 0.01
_STEADY = 3  # standard deviations of what noise alone would do


def join_substations(stations: Sequence[Station], is_a_bus: Callable[[Station], bool]) -> list[Station]:
    """Stations share a bus when their names begin alike and their voltages agree.

    That is enough where the names go on to name equipment, as `Hill:Ln:7` and `Hill:Gen:1` do. Otherwise the ratio of
    the voltages must also stand still, which across a line it does not. What all the names share says nothing.
    """
    named: defaultdict[str, list[Station]] = defaultdict(list)
    for station in stations:
        for prefix in () if is_a_bus(station) else _prefixes(station.name):
            named[prefix].append(station)
    joined: dict[Station, Station] = {}
    for prefix in sorted(named, key=len, reverse=True):
        members = named[prefix]
        if not 1 < len(members) < len(stations):
            continue
        levels = _by_level(members)
        by_name = all(_before_equipment(member.name) for member in members)
        if all(_agree(level, steadily=not by_name) for level in levels) and len(levels) < len(members):
            for level in levels:
                kv = f" {level[0].kv:.0f} kV" if len(levels) > 1 else ""
                joined |= dict.fromkeys(level, _joined(prefix, prefix + kv, level))
    has_bays = any(current.bay for bus in joined.values() for current in bus.currents)
    taken = {station.name for station in (*stations, *joined.values())}
    for station in stations if has_bays else ():  # then a substation with one bay is named in the same way
        name = _before_equipment(station.name)
        if name and name not in taken and len(named[name]) == 1:
            joined[station] = _joined(name, name, [station])
    return list(dict.fromkeys(joined.get(station, station) for station in stations))


def _before_equipment(name: str) -> str | None:
    words = list(_WORD.finditer(name))
    return next((name[: word.end()] for word, after in pairwise(words) if _EQUIPMENT.fullmatch(after[0])), None)


def _prefixes(name: str) -> list[str]:
    """What its substation may be called."""
    known = _before_equipment(name)
    return [known] if known else [name[: word.end()] for word in _WORD.finditer(name)][:-1]


def _by_level(stations: Sequence[Station]) -> list[list[Station]]:
    """The highest level first, and with it the stations whose line is dead. Each level begins with a live one."""
    levels: list[list[Station]] = []
    for station in sorted(stations, key=lambda station: -station.kv):
        if levels and station.kv < _DEAD * levels[0][0].kv:
            levels[0].append(station)
        elif levels and station.kv >= _SAME_LEVEL * levels[-1][0].kv:
            levels[-1].append(station)
        else:
            levels.append([station])
    return [sorted(level, key=lambda one: (one.kv < _DEAD * level[0].kv, stations.index(one))) for level in levels]


def _agree(stations: Sequence[Station], steadily: bool) -> bool:
    first = stations[0]
    for station in stations[1:]:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = station.voltage.values / first.voltage.values
        ratio = ratio[np.isfinite(ratio)]
        if station.kv < _DEAD * first.kv and not steadily:
            continue
        if abs(typical(ratio) - 1) > _SAME_BUS:
            return False
        if steadily:
            means = stretch_means(ratio[None])[0]
            if not len(means) or means.std() > _STEADY * np.diff(ratio).std() * (len(means) / len(ratio) / 2) ** 0.5:
                return False
    return True


def _joined(prefix: str, name: str, members: Sequence[Station]) -> Station:
    """A member with one current is a bay, whose voltage is on its line's side unless other bays send the same one."""
    bus = Station(name, members[0].voltage, [], [], {})

    def copies(voltage: Reading) -> list[Reading]:
        voltages = (member.voltage for member in members)
        return [other for other in voltages if np.array_equal(other.values, voltage.values, equal_nan=True)]

    for member in members:
        if len(member.currents) == 1:
            current = replace(member.currents[0], bay=member.name[len(prefix) + 1 :])
            bus.currents.append(current)
            shared = copies(member.voltage)
            if len(shared) == 1 or not member.kv:
                bus.line_voltages[current] = member.voltage
            elif shared[0] is member.voltage:
                bus.bus_voltages.append(member.voltage)
        else:
            bus.currents.extend(member.currents)
            bus.bus_voltages.extend(member.bus_voltages)
            bus.line_voltages.update(member.line_voltages)
    return bus
