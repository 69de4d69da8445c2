"""Decides the `[[bus]]` and `[[branch]]` tables of a draft."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.arrays import Complexes
from estimators.grid.case import Case
from service.site.draft.lines import End, account_for, sort_currents
from service.site.draft.stations import Station, find_stations
from service.site.grid.records import case_branches, case_buses

Keys = dict[str, Any]

_USUAL_KV = (0.208, 0.4, 0.48, 0.69, 4.16, 6.6, 11, 12.47, 13.8, 20, 22, 25, 33, 34.5, 46, 66, 69, 110, 115, 132, 138,
             150, 161, 220, 230, 275, 330, 345, 400, 500, 735, 765)  # fmt: skip


@dataclass
class Draft:
    buses: list[Keys]
    branches: list[Keys]
    case: Case | None
    unused: list[str] = field(default_factory=list)  # phasor channels that no table names
    doubts: list[str] = field(default_factory=list)  # what the user should check


def draft_site(case: Case | None, phasors: Mapping[str, Complexes]) -> Draft:
    draft = Draft(case_buses(case) if case else [], case_branches(case) if case else [], case)
    if not phasors:
        for bus in draft.buses:
            bus |= {"voltage": f"BUS{bus['id']}/V", "injection": f"BUS{bus['id']}/I"}
        draft.doubts.append("The channel names are placeholders. Put in yours: `gridjac inspect` lists them.")
        return draft
    stations = find_stations(phasors)
    bus_of = _match_buses(stations, draft) if case else _make_buses(stations, draft)
    levels = np.array([_measured_kv(station) for station in bus_of])
    for (station, bus), measured in zip(bus_of.items(), levels):
        if "base_kv" not in bus:
            bus["base_kv"] = _nominal_kv(float(np.median(levels[abs(levels - measured) <= 0.07 * measured])))
        bus["voltage"] = station.voltage.key
    _place_currents(bus_of, draft)
    if not case and stations:
        _choose_slack(bus_of, draft)
    used = {name for keys in draft.buses + draft.branches for value in keys.values() for name in _channels_in(value)}
    draft.unused = [name for name in phasors if name not in used]
    if draft.unused:
        draft.doubts.append(f"Of {len(phasors)} phasors, {len(draft.unused)} are not used; they are listed at the end.")
    return draft


def _channels_in(value: object) -> Sequence[str]:
    return value["phases"] if isinstance(value, dict) else [value] if isinstance(value, str) else []


def _number_in(name: str) -> str | None:
    return found[1] if (found := re.search(r"0*(\d+)", name)) else None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _match_buses(stations: Sequence[Station], draft: Draft) -> dict[Station, Keys]:
    """A station is the case's bus of that name, or else the one with the first number in its name."""
    names = [_plain(name) for name in draft.case.bus_names] if draft.case else []
    counts = Counter(names)
    by_name = {name: bus for name, bus in zip(names, draft.buses) if counts[name] == 1}
    by_id = {bus["id"]: bus for bus in draft.buses}
    bus_of = {}
    for station in stations:
        bus = by_name.get(_plain(station.name)) or by_id.get(_number_in(station.name))
        if bus and by_id.pop(bus["id"], None):
            bus_of[station] = bus
    draft.doubts.append(
        f"By name or number, {len(bus_of)} of {len(stations)} stations were matched to the case's buses: check each."
    )
    off_level = [
        bus["id"]
        for station, bus in bus_of.items()
        if "base_kv" in bus and not 0.8 < _measured_kv(station) / bus["base_kv"] < 1.2
    ]
    if off_level:
        draft.doubts.append(
            f"The voltage is far from base_kv at bus {', '.join(off_level[:10])}: it may need a ratio or line_to_line."
        )
    return bus_of


def _make_buses(stations: Sequence[Station], draft: Draft) -> dict[Station, Keys]:
    numbers = [_number_in(station.name) for station in stations]
    numbered = all(numbers) and len(set(numbers)) == len(numbers)
    ids = numbers if numbered else [station.name or "PMU" for station in stations]
    draft.buses = [{"id": name, "type": "pq"} for name in ids]
    return dict(zip(stations, draft.buses))


def _measured_kv(station: Station) -> float:
    return float(station.voltage.size * 3**0.5 / 1e3)


def _nominal_kv(measured: float) -> float:
    nearest = min(_USUAL_KV, key=lambda kv: abs(measured / kv - 1.01))  # grids run a little high
    return nearest if abs(measured / nearest - 1) < 0.1 else float(f"{measured:.3g}") or 1.0


def _place_currents(bus_of: Mapping[Station, Keys], draft: Draft) -> None:
    between: defaultdict[frozenset[str], list[Keys]] = defaultdict(list)
    for branch in draft.branches:
        between[frozenset((branch["from"], branch["to"]))].append(branch)

    def circuits(one: Station, other: Station) -> list[Keys]:
        return between[frozenset((bus_of[one]["id"], bus_of[other]["id"]))]

    injections, lines = sort_currents(list(bus_of), (lambda *ends: bool(circuits(*ends))) if draft.case else None)
    if lines and not draft.case and not account_for(lines, injections):
        # A list of branches must hold all that an injection flows into, so one of the two has to go.
        injections, lines = (injections, []) if 2 * len(injections) > len(bus_of) else ([], lines)
    for end in injections:
        bus_of[end.station].setdefault("injection", end.current.key)
    for line in lines:
        ends = {bus_of[end.station]["id"]: end for end in line}
        if not draft.case:
            draft.branches.append({"id": f"L{len(draft.branches) + 1}"} | dict(zip(("from", "to"), ends)))
        if free := circuits(line[0].station, line[1].station) if draft.case else draft.branches[-1:]:
            _meter(free, ends)
    if lines:
        draft.doubts.append(
            "Currents were paired as a branch's two ends where their powers balance; check parallel ones."
        )
    if injections:
        draft.doubts.append("Check that each injection is the whole current that the bus sends into its branches.")


def _meter(circuits: list[Keys], ends: Mapping[str, End]) -> None:
    """Takes, of parallel circuits, the one whose number is in the channel's name, or else the first."""
    numbers = {_number_in(end.current.label) for end in ends.values()}
    branch = next((keys for keys in circuits if _number_in(keys["id"]) in numbers), circuits[0])
    circuits.remove(branch)
    branch |= {f"{side}_current": ends[branch[side]].current.key for side in ("from", "to")}


def _choose_slack(bus_of: Mapping[Station, Keys], draft: Draft) -> None:
    def sent(station: Station) -> float:
        return sum(End(station, current).power.real for current in station.currents)

    slack = bus_of[max(bus_of, key=sent)]
    slack["type"] = "slack"
    draft.doubts.append(
        f'Bus {slack["id"]} sends the most power and was made the slack. Give type = "pv" to buses that hold their '
        "voltage, and check each base_kv, which was rounded from the measured voltage."
    )
