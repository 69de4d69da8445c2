"""A Network from the tables of a pypowsybl network."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from estimators.errors import EstimationError
from estimators.grid.exchange.network import Network, Record

BASE_MVA = 100.0  # the tables are in ohms, and have none


class Model:
    """A pypowsybl network, as the source of a `Network`.

    pypowsybl's tables are in kV, ohms and siemens. Its p and q are a solved state's, into the equipment.
    """

    def __init__(self, source: Any, places: Mapping[str, Record]) -> None:
        """`places` holds the longitude `x` and latitude `y` of substations or voltage levels, by their ids."""
        self._source, self._places, self._network = source, places, Network({"base_mva": BASE_MVA})
        self._buses: dict[str, Record] = {}
        self._is_solved = False

    def network(self) -> Network:
        network = self._network
        self._add_buses()
        self._is_solved = any(bus["va"] for bus in network["buses"])
        self._add_branches()
        self._add_three_windings()
        self._add_demand()
        self._add_units()
        self._add_converters()
        self._choose_slacks()
        used = {branch[end] for branch in network["branches"] for end in ("from", "to")}
        network["buses"][:] = [bus for bus in network["buses"] if bus["id"] in used]  # a boundary set has hundreds more
        for table in ("loads", "shunts", "generators"):
            network[table][:] = [record for record in network[table] if record["bus"] in used]
        if not used:
            raise EstimationError("the model has no branches")
        _label(network["buses"])
        _label(network["branches"])
        return network

    def _rows(self, table: str) -> list[Record]:
        frame = getattr(self._source, f"get_{table}")(all_attributes=True)
        return [{"id": key} | row for key, row in frame.to_dict("index").items()]

    def _connected(self, table: str) -> list[tuple[Record, Record]]:
        """Each piece of equipment that is connected, with its bus."""
        return [(row, self._buses[row["bus_breaker_bus_id"]]) for row in self._rows(table) if row["connected"]]

    def _add_buses(self) -> None:
        levels = {level["id"]: level for level in self._rows("voltage_levels")}
        for number, row in enumerate(self._rows("bus_breaker_view_buses"), 1):
            level = levels[row["voltage_level_id"]]
            kv, place = level["nominal_v"], self._places.get(level["id"]) or self._places.get(level["substation_id"])
            bus = {"id": number, "label": row["id"], "name": row["name"], "kind": "PQ", "base_kv": kv}
            bus |= {"vm": _known(row["v_mag"] / kv, 1.0), "va": _known(row["v_angle"], 0.0)}
            bus |= {"vmin": _known(level["low_voltage_limit"] / kv, 0.9), "island": row["synchronous_component"]}
            bus |= {"vmax": _known(level["high_voltage_limit"] / kv, 1.1)}
            self._buses[row["id"]] = bus | {"location": place}
        self._network["buses"].extend(self._buses.values())

    def _add_branch(self, row: Record, ends: Sequence[Record], closed: Sequence[bool], side: str = "") -> None:
        """An ideal ratio rho e^(j alpha) sits at the first end; the impedance and the shunts come after it."""
        start, end = ends
        ohms = end["base_kv"] ** 2 / BASE_MVA
        if f"rho{side}" in row:
            r, x, g, b = (row[f"{key}{side}_at_current_tap"] for key in "rxgb")
            shunts = [g, b, 0.0, 0.0]
        else:  # a line, or a switch with none of these
            r, x, *shunts = (row.get(key, 0.0) for key in ("r", "x", "g1", "b1", "g2", "b2"))
        suffix = f"-w{side}" if side else ""
        self._network.add_branch(
            row["id"] + suffix,
            start["id"],
            end["id"],
            complex(r, x) / ohms,
            name=row["name"] and row["name"] + suffix,
            circuit=row["id"],
            tap=end["base_kv"] / start["base_kv"] / row.get(f"rho{side}", 1.0),
            shift=-row.get(f"alpha{side}", 0.0),
            charging={key: value * ohms for key, value in zip(("g_fr", "b_fr", "g_to", "b_to"), shunts)},
        )
        if not all(closed):
            self._network.open(self._network["branches"][-1], {bus["id"] for bus, on in zip(ends, closed) if not on})

    def _add_branches(self) -> None:
        switches = [row for row in self._rows("switches") if row["bus_breaker_bus1_id"] != row["bus_breaker_bus2_id"]]
        for row in (*self._rows("lines"), *self._rows("2_windings_transformers"), *switches):
            ends = [self._buses[row[f"bus_breaker_bus{side}_id"]] for side in "12"]
            if ends[0] is not ends[1]:  # otherwise closed switches bypass it
                self._add_branch(row, ends, [row.get(f"connected{side}", not row.get("open")) for side in "12"])

    def _add_three_windings(self) -> None:
        rows = self._rows("3_windings_transformers")
        for row in rows:
            first, kv = self._buses[row["bus_breaker_bus1_id"]], row["rated_u0"]
            start = {"vm": first["vm"] * first["base_kv"] * row["rho1"] / kv, "va": first["va"] + row["alpha1"]}
            star = self._network.add_bus(row["id"], first, name=row["name"], base_kv=kv, **start)
            for side in "123":
                ends = self._buses[row[f"bus_breaker_bus{side}_id"]], star
                self._add_branch(row, ends, (row[f"connected{side}"], True), side)
        self._network.note_stars([row["name"] or row["id"] for row in rows])

    def _drawn(self, row: Record, scheduled: complex) -> complex:
        """What a piece of equipment draws. An export that was never solved may hold zeros as its solved powers."""
        p, q = _known(scheduled.real, 0.0), _known(scheduled.imag, 0.0)
        return complex(_known(row["p"], p), _known(row["q"], q)) if self._is_solved else complex(p, q)

    def _add_demand(self) -> None:
        for row, bus in self._connected("loads"):
            self._network.add_load(bus["id"], self._drawn(row, complex(row["p0"], row["q0"])))
        for row, bus in self._connected("batteries"):
            self._network.add_load(bus["id"], self._drawn(row, -complex(row["target_p"], row["target_q"])))
        for row, bus in self._connected("shunt_compensators"):
            self._network.add_shunt(bus["id"], complex(row["g"], row["b"]) * bus["base_kv"] ** 2 / BASE_MVA)
            self._network["shunts"][-1]["control"] = row["voltage_regulation_on"]

    def _add_units(self) -> None:
        for row, bus in self._connected("generators"):
            power = -self._drawn(row, -complex(row["target_p"], row["target_q"]))
            self._add_unit(row, bus, power, row["voltage_regulator_on"])
        for row, bus in self._connected("static_var_compensators"):
            scheduled = row["target_q"] if row["regulating"] else 0.0
            regulates = row["regulating"] and row["regulation_mode"] == "VOLTAGE"
            self._add_unit(row, bus, -self._drawn(row, complex(0, scheduled)), regulates)

    def _add_converters(self) -> None:
        """A DC line's set point is the power that its rectifier draws. Without a solved state it has no losses."""
        drawn: dict[str, float] = {}
        lines = self._rows("hvdc_lines")
        for line in lines:
            first = line["target_p"] * (1 if line["converters_mode"].startswith("SIDE_1_RECTIFIER") else -1)
            first *= line["connected1"] and line["connected2"]
            drawn |= {line["converter_station1_id"]: first, line["converter_station2_id"]: -first}
        for row, bus in self._connected("vsc_converter_stations"):
            power = -self._drawn(row, complex(drawn.get(row["id"], 0.0), -row["target_q"]))
            self._add_unit(row, bus, power, row["voltage_regulator_on"])
        for row, bus in self._connected("lcc_converter_stations"):
            p = drawn.get(row["id"], 0.0)
            q = abs(p) * math.tan(math.acos(row["power_factor"]))
            self._network.add_load(bus["id"], self._drawn(row, complex(p, q)))
        self._network.note_dc_lines([line["name"] or line["id"] for line in lines])

    def _add_unit(self, row: Record, bus: Record, power: complex, regulates: bool) -> None:
        regulated = self._buses.get(row["regulated_bus_breaker_bus_id"], bus)
        if regulates:
            bus["kind"] = "PV"
        self._network["generators"].append(
            {
                "uid": row["id"],
                "bus": bus["id"],
                "pg": power.real,
                "qg": power.imag,
                "pmin": row.get("min_p", power.real),
                "pmax": row.get("max_p", power.real),
                "qmin": _known(row.get("min_q_at_target_p", math.nan), -math.inf),
                "qmax": _known(row.get("max_q_at_target_p", math.nan), math.inf),
                "vg": row["target_v"] / regulated["base_kv"] if regulates else bus["vm"],
                "voltage_regulation_on": regulates,
                "regulated_bus": regulated["id"],
                "in_service": True,
            }
        )

    def _choose_slacks(self) -> None:
        """In each island: the unit of the highest reference priority, or else the regulating one that gives most."""
        priority = self._source.get_extensions("referencePriorities")["priority"].to_dict()
        buses, units = {bus["id"]: bus for bus in self._network["buses"]}, defaultdict(list)
        for unit in self._network["generators"]:
            if unit["voltage_regulation_on"] or priority.get(unit["uid"]):
                units[buses[unit["bus"]]["island"]].append(unit)
        for candidates in units.values():
            slack = min(candidates, key=lambda unit: (priority.get(unit["uid"]) or math.inf, -unit["pg"]))
            buses[slack["bus"]]["kind"] = "REF"
        if not units:
            raise EstimationError("no generator regulates a voltage, so there is no slack bus")


def _known(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


def _label(records: Sequence[Record]) -> None:
    names = [" ".join((record.get("name") or "").split()) for record in records]
    counts = Counter(names)
    for record, name in zip(records, names):
        if name and counts[name] == 1:
            record["label"] = name
