"""Joins the buses and branches of a site file to those of the case that it names."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from estimators.arrays import Complexes
from estimators.errors import EstimationError
from estimators.grid.admittance import Parameters
from estimators.grid.case import Case
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType
from pmu_adapters.text import did_you_mean
from service.site.grid.keys import Branch, Bus, SiteMistake

_UNKNOWN = complex(np.nan, np.nan)


def case_buses(case: Case) -> list[dict[str, object]]:
    """The keys of a `[[bus]]` for each of a case's buses."""
    topology = case.topology
    places = np.full((topology.buses, 2), np.nan) if case.coordinates is None else case.coordinates
    return [
        {"id": bus, "type": BusType(kind).name.lower()}
        | ({"base_kv": float(kv)} if kv > 0 else {})
        | ({"latitude": north, "longitude": east} if abs(north) <= 90 and abs(east) <= 180 else {})
        for bus, kind, kv, (north, east) in zip(
            topology.bus_ids, topology.bus_types.tolist(), case.base_kv.tolist(), places.tolist()
        )
    ]


def case_branches(case: Case) -> list[dict[str, object]]:
    """The keys of a `[[branch]]` for each of a case's branches."""
    buses = case.topology.bus_ids
    shifts = np.angle(case.parameters.ratio).tolist()
    return [
        {"id": branch, "from": buses[start], "to": buses[end]} | ({"phase_shifter": True} if shift else {})
        for branch, (start, end), shift in zip(case.topology.branch_ids, case.topology.ends.tolist(), shifts)
    ]


def join_buses(listed: Sequence[Bus], case: Case) -> list[Bus]:
    """The case's buses in its order, with the keys of those that are listed; then the listed buses that it lacks."""
    remaining = {bus.id: bus for bus in listed}
    joined = []
    for record in map(Bus.model_validate, case_buses(case)):
        bus = remaining.pop(record.id, record)
        joined.append(record.model_copy(update={key: getattr(bus, key) for key in bus.model_fields_set}))
    for index, bus in enumerate(listed):
        if bus.id in remaining and not {"type", "base_kv"} <= bus.model_fields_set:
            hint = did_you_mean(bus.id, case.topology.bus_ids) or "."
            raise SiteMistake(
                f"the case has no such bus{hint} To add one, give its type and base_kv", "bus", index, "id"
            )
    return joined + list(remaining.values())


def join_branches(listed: Sequence[Branch], case: Case) -> list[Branch]:
    """As `join_buses`. A listed branch is the case's of that id, or else its next one between the same buses."""
    joined = [Branch.model_validate(keys) for keys in case_branches(case)]
    by_id = {record.id: position for position, record in enumerate(joined)}
    named = {branch.id for branch in listed}
    unclaimed: dict[frozenset[str], list[int]] = defaultdict(list)
    for position, record in enumerate(joined):
        if record.id not in named:
            unclaimed[_ends(record)].append(position)
    for index, branch in enumerate(listed):
        if branch.id in by_id or unclaimed[_ends(branch)]:
            position = by_id[branch.id] if branch.id in by_id else unclaimed[_ends(branch)].pop(0)
            joined[position] = _join_branch(branch, joined[position], index)
        elif branch.from_bus and branch.to_bus:
            joined.append(branch)
        else:
            hint = did_you_mean(branch.id, by_id) or "."
            raise SiteMistake(
                f"the case has no such branch{hint} To add one, give its from and to", "branch", index, "id"
            )
    return joined


def _ends(branch: Branch) -> frozenset[str]:
    return frozenset((branch.from_bus, branch.to_bus))


def _join_branch(branch: Branch, record: Branch, index: int) -> Branch:
    """Keeps the case's direction, since its transformer sits at the from end."""
    if not _ends(branch) - {""} <= _ends(record) or (branch.from_bus and branch.from_bus == branch.to_bus):
        raise SiteMistake(f"in the case it joins buses {record.from_bus!r} and {record.to_bus!r}", "branch", index)
    keys = {key: getattr(branch, key) for key in branch.model_fields_set - {"from_bus", "to_bus"}}
    if branch.from_bus == record.to_bus or branch.to_bus == record.from_bus:
        for quantity in ("current", "voltage", "breaker"):
            near, far = f"from_{quantity}", f"to_{quantity}"
            keys |= {near: getattr(branch, far), far: getattr(branch, near)}
    return record.model_copy(update=keys)


def on_record(case: Case, base_mva: float, buses: int, branches: int) -> Parameters:
    """The case's values on the site's base, and NaN for the buses and branches that the site adds."""
    values, scale = case.parameters, case.base_mva / base_mva
    return Parameters(
        series=_padded(values.series * scale, branches),
        charging=_padded(values.charging * complex(scale), branches).real,
        ratio=_padded(values.ratio, branches),
        in_service=np.concatenate([values.in_service, np.ones(branches - len(values.in_service), bool)]),
        shunt=_padded(values.shunt * scale, buses),
    )


def voltage_on_record(case: Case, buses: int) -> Complexes:
    """The case's power flow, or the voltages stored in it where it has no solution. NaN at a dead or an added bus."""
    try:
        voltage = solve_power_flow(case)
    except EstimationError:
        voltage = case.voltage
    return _padded(np.where(voltage == 0, _UNKNOWN, voltage), buses)


def _padded(known: Complexes, size: int) -> Complexes:
    return np.concatenate([known, np.full(size - len(known), _UNKNOWN)])
