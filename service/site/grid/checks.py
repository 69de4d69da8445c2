"""The rules that hold between the tables of a site file."""

import math
from collections.abc import Iterable, Sequence

from pmu_adapters.text import did_you_mean
from service.site.grid.keys import Branch, Bus, SiteMistake, Tie
from service.site.grid.meters import Meter, voltages_beside


def check_unique(table: str, key: str, values: Iterable[str]) -> None:
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            raise SiteMistake(f"an earlier [[{table}]] has the same {key}", table, index, key)
        seen.add(value)


def check_ends(listed: Sequence[Branch], buses: Sequence[Bus], required: bool) -> None:
    ids = {bus.id for bus in buses}
    for index, branch in enumerate(listed):
        for key, end in (("from", branch.from_bus), ("to", branch.to_bus)):
            if required and not end:
                raise SiteMistake(f"the key {key!r} is missing", "branch", index)
            if end and end not in ids:
                raise SiteMistake(f"there is no bus {end!r}{did_you_mean(end, ids)}", "branch", index, key)
        if branch.from_bus and branch.from_bus == branch.to_bus:
            raise SiteMistake("it joins a bus to itself", "branch", index, "to")


def check_buses(buses: Sequence[Bus]) -> None:
    if len(buses) < 2:
        raise SiteMistake(
            "a site needs at least two [[bus]] tables, or a [case]; `gridjac init` writes one to start from"
        )


def check_ties(ties: Sequence[Tie], buses: Sequence[Bus], branches: Sequence[Branch]) -> None:
    bus_ids, branch_ids = {bus.id for bus in buses}, {branch.id for branch in branches}
    for index, tie in enumerate(ties):
        if tie.bus not in bus_ids:
            raise SiteMistake(f"there is no bus {tie.bus!r}{did_you_mean(tie.bus, bus_ids)}", "tie", index, "bus")
        if tie.id in branch_ids:
            raise SiteMistake("a branch has the same id, and alerts could not tell the two apart", "tie", index, "id")


def check_meters(meters: Sequence[Meter], buses: Sequence[Bus]) -> None:
    users: dict[str, Meter] = {}
    for meter, voltage in zip(meters, voltages_beside(meters)):
        bus, phasor = buses[meter.bus], meter.phasor
        if math.isnan(bus.base_kv):
            raise SiteMistake(f"bus {bus.id!r} needs a base_kv, to turn {meter.place} into per unit")
        if phasor.p and voltage is None:
            raise SiteMistake(f"{meter.place} is given by p and q, so bus {bus.id!r} needs a voltage")
        if phasor.line_to_line and not meter.is_voltage:
            raise SiteMistake(f"{meter.place} cannot be line_to_line; only a voltage can")
        for name in (*phasor.phasor_names, *phasor.analog_names):
            if name in users:
                raise SiteMistake(f"channel {name!r} is given twice: for {users[name].place} and for {meter.place}")
            users[name] = meter
