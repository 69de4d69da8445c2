"""Lists what a site measures, in the order of the columns of `Frames`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from service.site.grid.keys import Branch, Bus, Phasor

Role = Literal["voltage", "injection", "from_current", "to_current"]


@dataclass(frozen=True, slots=True)
class Meter:
    phasor: Phasor
    role: Role
    owner: int  # the position of its bus, or of its branch
    bus: int  # where it stands
    place: str  # for messages


def list_meters(buses: Sequence[Bus], branches: Sequence[Branch]) -> list[Meter]:
    position = {bus.id: index for index, bus in enumerate(buses)}
    meters = []

    def add(phasor: Phasor | None, role: Role, owner: int, bus: str, table: str) -> None:
        if phasor:
            meters.append(Meter(phasor, role, owner, position[bus], f"the {role} of {table}"))

    for index, bus in enumerate(buses):
        add(bus.voltage, "voltage", index, bus.id, f"bus {bus.id!r}")
        add(bus.injection, "injection", index, bus.id, f"bus {bus.id!r}")
    for index, branch in enumerate(branches):
        add(branch.from_current, "from_current", index, branch.from_bus, f"branch {branch.id!r}")
        add(branch.to_current, "to_current", index, branch.to_bus, f"branch {branch.id!r}")
    return meters
