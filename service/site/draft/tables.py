"""Decides the `[[bus]]`, `[[branch]]` and `[[tie]]` tables of a draft."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from estimators.arrays import Complexes
from estimators.grid.case import Case
from estimators.grid.matpower.tables import DEFAULT_BASE_KV
from estimators.grid.names import listed
from estimators.grid.topology import BusType
from service.site.draft.currents import Currents, match_currents, sort_currents
from service.site.draft.lines import End
from service.site.draft.stations import Reading, Station, find_stations, plain
from service.site.draft.substations import join_substations
from service.site.grid.records import case_branches, case_buses

Keys = dict[str, Any]

_USUAL_KV = (0.208, 0.4, 0.48, 0.69, 4.16, 6.6, 11, 12.47, 13.8, 20, 22, 25, 33, 34.5, 46, 66, 69, 110, 115, 132, 138,
             150, 161, 220, 230, 275, 330, 345, 400, 500, 735, 765)  # fmt: skip


@dataclass
class Draft:
    """The tables of a drafted site file, and what the user should check in them."""

    buses: list[Keys]
    branches: list[Keys]
    case: Case | None
    ties: list[Keys] = field(default_factory=list)
    prior: bool = False  # the case fills in for the buses with no PMU, and the tables hold only what it lacks
    pmus: int = 0  # buses with a voltage channel
    unused: list[str] = field(default_factory=list)  # phasor channels that no table names
    warnings: list[str] = field(default_factory=list)  # what the user should check


def draft_site(case: Case | None, phasors: Mapping[str, Complexes]) -> Draft:
    draft = Draft(case_buses(case) if case else [], case_branches(case) if case else [], case)
    if case and case.assumed_kv:
        draft.warnings.append(
            f"The case gives no base voltage for bus {listed(case.assumed_kv)}, so {DEFAULT_BASE_KV:g} kV is assumed: "
            "correct base_kv there."
        )
    if not phasors:
        for bus in draft.buses:
            bus |= {"voltage": f"BUS{bus['id']}/V", "injection": f"BUS{bus['id']}/I"}
        draft.pmus = len(draft.buses)
        draft.warnings.append("The channel names are placeholders. Put in yours: `gridjac inspect` lists them.")
        return draft
    bus_names = set(map(plain, case.bus_names if case else ()))
    stations = join_substations(find_stations(phasors), lambda station: plain(station.name) in bus_names)
    bus_of = _match_buses(stations, draft) if case else _make_buses(stations, draft)
    draft.pmus = len(bus_of)
    levels = np.array([station.kv for station in bus_of])
    for bus, measured in zip(bus_of.values(), levels):
        if "base_kv" not in bus:
            bus["base_kv"] = _nominal_kv(float(np.median(levels[abs(levels - measured) <= 0.07 * measured])))
    if case:
        position = {bus: index for index, bus in enumerate(case.topology.bus_ids)}
        currents = match_currents(case, {station: position[bus["id"]] for station, bus in bus_of.items()})
    else:
        currents = sort_currents(stations)
    _write_channels(currents, bus_of, draft)
    if case and 0 < len(bus_of) < len(draft.buses):
        _rest_on_the_case(case, draft)
    if not case and stations:
        _choose_slacks(currents, bus_of, draft)
    tables = draft.buses + draft.branches + draft.ties
    used = {name for keys in tables for value in keys.values() for name in _channels_in(value)}
    draft.unused = [name for name in phasors if name not in used]
    if draft.unused:
        draft.warnings.append(
            f"Of {len(phasors)} phasors, {len(draft.unused)} are not used; they are listed at the end."
        )
    return draft


def _channels_in(value: object) -> Sequence[str]:
    if isinstance(value, list):
        return [name for item in value for name in _channels_in(item)]
    return value["phases"] if isinstance(value, dict) else [value] if isinstance(value, str) else []


def _number_in(name: str) -> str | None:
    return found[1] if (found := re.search(r"0*(\d+)", name)) else None


def _match_buses(stations: Sequence[Station], draft: Draft) -> dict[Station, Keys]:
    """A station is the case's bus of that name, or else the one with the first number in its name."""
    names = [plain(name) for name in draft.case.bus_names] if draft.case else []
    counts = Counter(names)
    by_name = {name: bus for name, bus in zip(names, draft.buses) if counts[name] == 1}
    by_id = {bus["id"]: bus for bus in draft.buses}
    bus_of = {}
    for station in stations:
        bus = by_name.get(plain(station.name)) or by_id.get(_number_in(station.name))
        if bus and by_id.pop(bus["id"], None):
            bus_of[station] = bus
    draft.warnings.append(
        f"By name or number, {len(bus_of)} of {len(stations)} stations were matched to the case's buses: check each."
    )
    off_level = [
        bus["id"] for station, bus in bus_of.items() if "base_kv" in bus and not 0.8 < station.kv / bus["base_kv"] < 1.2
    ]
    if off_level:
        draft.warnings.append(
            f"The voltage is far from base_kv at bus {', '.join(off_level[:10])}: it may need a ratio or line_to_line."
        )
    return bus_of


def _make_buses(stations: Sequence[Station], draft: Draft) -> dict[Station, Keys]:
    numbers = [_number_in(station.name) for station in stations]
    numbered = all(numbers) and len(set(numbers)) == len(numbers)
    ids = numbers if numbered else [station.name or "PMU" for station in stations]
    draft.buses = [{"id": name, "type": "pq"} for name in ids]
    return dict(zip(stations, draft.buses))


def _nominal_kv(measured: float) -> float:
    nearest = min(_USUAL_KV, key=lambda kv: abs(measured / kv - 1.01))  # grids run a little high
    return nearest if abs(measured / nearest - 1) < 0.1 else float(f"{measured:.3g}") or 1.0


def _write_channels(currents: Currents, bus_of: Mapping[Station, Keys], draft: Draft) -> None:
    def write(keys: Keys, prefix: str, end: End) -> None:
        keys[f"{prefix}current"] = end.current.key
        if voltage := end.station.line_voltages.get(end.current):
            keys[f"{prefix}voltage"] = voltage.key
            on_lines.add(voltage)

    on_lines: set[Reading] = set()
    for end, (branch, side) in sorted(currents.placed.items(), key=lambda item: item[1]):
        write(draft.branches[branch], ("from_", "to_")[side], end)
    for number, (near, far) in enumerate(currents.lines, 1):
        draft.branches.append({"id": f"L{number}", "from": bus_of[near.station]["id"], "to": bus_of[far.station]["id"]})
        write(draft.branches[-1], "from_", near)
        write(draft.branches[-1], "to_", far)
    for end in currents.ties:
        bus = bus_of[end.station]["id"]
        draft.ties.append({"id": f"{bus} {end.current.label}", "bus": bus})
        write(draft.ties[-1], "", end)
    for station, bus in bus_of.items():
        # A voltage whose line was not found is the bus's only for want of another, since it dies with that line.
        if station.bus_voltages or on_lines.isdisjoint(station.line_voltages.values()):
            keys = [voltage.key for voltage in station.bus_voltages or [station.voltage]]
            bus["voltage"] = keys if len(keys) > 1 else keys[0]
    for end in currents.injections:
        bus_of[end.station].setdefault("injection", end.current.key)

    has_bays = any(current.bay for station in bus_of for current in station.currents)
    warnings = {
        "Stations whose names begin alike and whose voltages agree were made one bus. A voltage that several of them "
        "send is used once, as the bus's.": has_bays,
        "A voltage that goes with one current was put on the line's side of its breaker.": on_lines,
        "Currents were paired as a branch's two ends where their powers balance; check parallel ones.": currents.lines,
        "Currents were matched to the case's branches by their names or their flows: check each, and parallel "
        "circuits above all. One that fits no branch clearly is not used.": currents.placed,
        "A current with no far end was made a tie. If two ties are one line, make them a branch.": currents.ties,
        "Check that each injection is the whole current that the bus sends into its branches.": currents.injections,
    }
    draft.warnings += [warning for warning, applies in warnings.items() if applies]


def _rest_on_the_case(case: Case, draft: Draft) -> None:
    idle = (case.load == 0) & (case.topology.bus_types == BusType.PQ)
    idle[case.generators.bus] = False
    metered = {branch[side] for branch in draft.branches for side in ("from", "to") if f"{side}_current" in branch}
    buses = []
    for bus, is_idle in zip(draft.buses, idle.tolist()):
        zero = {"zero_injection": True} if is_idle and "injection" not in bus else {}
        if "voltage" in bus or bus["id"] in metered:
            buses.append(bus | zero)
        elif zero:
            buses.append({"id": bus["id"]} | zero)
    draft.prior, draft.buses = True, buses
    draft.branches = [branch for branch in draft.branches if branch.keys() & {"from_current", "to_current"}]
    draft.warnings.append(
        "Some buses have no PMU, so the case is the prior. A bus with no load or generation in it has zero_injection: "
        "take that off where it now has either."
    )


def _choose_slacks(currents: Currents, bus_of: Mapping[Station, Keys], draft: Draft) -> None:
    def sent(station: Station) -> float:
        return sum(End(station, current).power.real for current in station.currents)

    island = DisjointSet(bus_of)
    for near, far in currents.lines:
        island.merge(near.station, far.station)
    for stations in island.subsets() if currents.lines else [set(bus_of)]:
        bus_of[max(sorted(stations, key=lambda station: station.name), key=sent)]["type"] = "slack"
    draft.warnings.append(
        'In each island, the bus that sends the most power was made the slack. Give type = "pv" to buses that hold '
        "their voltage, and check each base_kv, which was rounded from the measured voltage."
    )
