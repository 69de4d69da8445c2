"""Lists what a site measures, in the order of the columns of `Frames`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from service.site.grid.keys import Branch, Breaker, Bus, Phasor, Tie

Role = Literal[
    "voltage", "injection", "from_current", "to_current", "from_voltage", "to_voltage", "tie_current", "tie_voltage"
]
BreakerRole = Literal["breaker", "from_breaker", "to_breaker", "tie_breaker"]


@dataclass(frozen=True, slots=True)
class Meter:
    """One voltage or current that the site measures, and where."""

    phasor: Phasor
    role: Role
    owner: int  # the position of its bus, its branch or its tie
    bus: int  # where it stands
    place: str  # for messages

    @property
    def is_voltage(self) -> bool:
        return self.role.endswith("voltage")


@dataclass(frozen=True, slots=True)
class Contact:
    """A breaker's status contact."""

    breaker: Breaker
    role: BreakerRole
    owner: int  # the position of its branch or its tie
    place: str


def list_meters(buses: Sequence[Bus], branches: Sequence[Branch], ties: Sequence[Tie]) -> list[Meter]:
    position = {bus.id: index for index, bus in enumerate(buses)}
    meters = []

    def add(phasor: Phasor | None, role: Role, owner: int, bus: str, table: str) -> None:
        if phasor:
            meters.append(Meter(phasor, role, owner, position[bus], _place(role, table)))

    for index, bus in enumerate(buses):
        for phasor in bus.voltages:
            add(phasor, "voltage", index, bus.id, f"bus {bus.id!r}")
        for phasor in bus.injections:
            add(phasor, "injection", index, bus.id, f"bus {bus.id!r}")
    for index, branch in enumerate(branches):
        table = f"branch {branch.id!r}"
        add(branch.from_current, "from_current", index, branch.from_bus, table)
        add(branch.to_current, "to_current", index, branch.to_bus, table)
        add(branch.from_voltage, "from_voltage", index, branch.from_bus, table)
        add(branch.to_voltage, "to_voltage", index, branch.to_bus, table)
    for index, tie in enumerate(ties):
        add(tie.current, "tie_current", index, tie.bus, f"tie {tie.id!r}")
        add(tie.voltage, "tie_voltage", index, tie.bus, f"tie {tie.id!r}")
    return meters


def list_contacts(branches: Sequence[Branch], ties: Sequence[Tie]) -> list[Contact]:
    contacts = []

    def add(breaker: Breaker | None, role: BreakerRole, owner: int, table: str) -> None:
        if breaker:
            contacts.append(Contact(breaker, role, owner, _place(role, table)))

    for index, branch in enumerate(branches):
        table = f"branch {branch.id!r}"
        add(branch.breaker, "breaker", index, table)
        add(branch.from_breaker, "from_breaker", index, table)
        add(branch.to_breaker, "to_breaker", index, table)
    for index, tie in enumerate(ties):
        add(tie.breaker, "tie_breaker", index, f"tie {tie.id!r}")
    return contacts


def voltages_beside(meters: Sequence[Meter]) -> list[int | None]:
    """For each meter, the column of the voltage where it stands: its own line's, or else its bus's first."""
    first: dict[tuple[str, int], int] = {}
    for column, meter in enumerate(meters):
        first.setdefault((meter.role, meter.owner), column)
    line_side = {"from_current": "from_voltage", "to_current": "to_voltage", "tie_current": "tie_voltage"}
    return [
        first.get((line_side.get(meter.role, ""), meter.owner), first.get(("voltage", meter.bus))) for meter in meters
    ]


def _place(role: str, table: str) -> str:
    return f"the {role.removeprefix('tie_')} of {table}"
