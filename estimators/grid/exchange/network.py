"""A grid as lists of records, with powers in MW and Mvar and impedances in per unit."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from estimators.errors import EstimationError
from estimators.grid.names import listed

Record = dict[str, Any]


@dataclass
class Network:
    """A model on its way to becoming a Case. The records have the keys of PowerIO IR, version 2.

    A format's reader gives each bus, branch, switch and three-winding transformer a `label`, which becomes its id. It
    may give the last three a `circuit`.
    """

    tables: Record
    findings: list[tuple[str, str]] = field(default_factory=list)  # powerio's remarks: a code's end, and the text
    notes: list[str] = field(default_factory=list)  # for `Case.notes`
    _last_bus: int = 0

    def __getitem__(self, table: str) -> list[Record]:
        records: list[Record] = self.tables.setdefault(table, [])
        return records

    @property
    def base_mva(self) -> float:
        return float(self.tables["base_mva"])

    def add_bus(self, label: str, beside: Record, **keys: object) -> Record:
        """Adds a bus inside a piece of equipment, at the place and voltage of the bus `beside`."""
        self._last_bus = (self._last_bus or max(bus["id"] for bus in self["buses"])) + 1
        self["buses"].append(beside | {"id": self._last_bus, "label": label, "kind": "PQ"} | keys)
        return self["buses"][-1]

    def add_load(self, bus: int, power: complex) -> None:
        self["loads"].append({"bus": bus, "p": power.real, "q": power.imag, "in_service": True})

    def add_shunt(self, bus: int, admittance: complex) -> None:
        """`admittance` is in per unit."""
        at_one_volt = admittance * self.base_mva
        self["shunts"].append({"bus": bus, "g": at_one_volt.real, "b": at_one_volt.imag, "in_service": True})

    def add_branch(self, label: str, start: int, end: int, impedance: complex, **keys: object) -> None:
        line = {"b": 0.0, "tap": 0.0, "shift": 0.0, "in_service": True}
        ends = {"label": label, "from": start, "to": end, "r": impedance.real, "x": impedance.imag}
        self["branches"].append(line | ends | keys)

    def open(self, branch: Record, buses: set[int]) -> None:
        """Opens a branch at the given ends. What it still draws at an end that stays closed becomes a shunt there."""
        if branch["in_service"] and len(buses) == 1:
            near, far = end_admittances(branch)
            bus, tap = branch["from"], branch["tap"] or 1
            if bus in buses:
                near, far, bus, tap = far, near, branch["to"], 1
            self.add_shunt(bus, (near + far / (1 + far * complex(branch["r"], branch["x"]))) / tap**2)
        branch["in_service"] = False

    def note(self, remark: str, names: Sequence[str]) -> None:
        """Says something of the named things, if there are any."""
        if names:
            self.notes.append(f"{remark}: {listed(names)}.")

    def note_stars(self, names: Sequence[str]) -> None:
        self.note("Three-winding transformers are three branches to a bus at the star point", names)

    def note_dc_lines(self, names: Sequence[str]) -> None:
        self.note("DC lines are left out, but for a fixed power at each end", names)


def parse(data: bytes, token: str, name: str) -> Network:
    """Reads a file by powerio. `token` is its word for the format, and `name` the file name that its messages use."""
    try:
        import powerio
    except ImportError:
        raise EstimationError(
            "reading this format needs the package powerio, which has no build for this platform; "
            "save the model as a MATPOWER case"
        ) from None
    try:
        module = powerio.parse(data, format=token, name=name)
        tables = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except ValueError as error:
        raise EstimationError(re.sub(r"^[A-Z_.]+: (.{0,30} read error: )?", "", str(error))[:600]) from None
    if not tables.get("buses"):
        raise EstimationError("the model has no buses")
    # A transformer with one winding out of service comes in a wrapper.
    tables["transformers_3w"] = [unit.get("value", unit) for unit in tables.get("transformers_3w", ())]
    return Network(tables, [(found.code.rpartition(".")[2], found.message) for found in module.diagnostics])


def end_admittances(branch: Record) -> tuple[complex, complex]:
    """A branch's admittances to ground at its from and to ends, both on the inner side of its tap."""
    if ends := branch.get("charging"):
        return complex(ends["g_fr"], ends["b_fr"]), complex(ends["g_to"], ends["b_to"])
    return 0.5j * branch["b"], 0.5j * branch["b"]
