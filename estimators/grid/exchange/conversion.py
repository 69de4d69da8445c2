"""A Case from a Network, by way of MATPOWER's tables."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from estimators.arrays import Complexes, Floats
from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.exchange.equivalents import add_equivalents
from estimators.grid.exchange.network import Network, Record
from estimators.grid.matpower.tables import ISOLATED, Labels, TableError, case_from_tables
from estimators.grid.names import printable
from estimators.grid.topology import BusType

AT_LIMIT_MVAR = 0.01  # files give reactive power to two or three decimals
_TYPES = {"PQ": BusType.PQ, "PV": BusType.PV, "REF": BusType.SLACK, "ISOLATED": ISOLATED}


def to_case(network: Network, name: str) -> Case:
    """Taps and switched shunts stay where the file has them."""
    is_solved = any(bus["va"] for bus in network["buses"] if bus["kind"] in ("PQ", "PV"))
    add_equivalents(network)
    buses, branches = network["buses"], network["branches"]
    held = _set_points(network, is_solved)
    coordinates = np.array([_place(bus) for bus in buses])
    labels = Labels(
        bus_names=[bus.get("name") or "" for bus in buses],
        bus_ids=[bus["label"] for bus in buses],
        branch_ids=[branch["label"] for branch in branches],
        circuit_ids=[branch.get("circuit") or "" for branch in branches],
        coordinates=coordinates if np.isfinite(coordinates).any() else None,
    )
    tables = _bus_table(network, held), _gen_table(network, held), _branch_table(network)
    try:
        case = case_from_tables(name, network.base_mva, *tables, labels)
    except TableError as error:
        label = {bus["id"]: bus["label"] for bus in buses}
        places = {
            "bus": [f"bus {bus}" for bus in labels.bus_ids],
            "branch": [f"branch {branch}" for branch in labels.branch_ids],
            "gen": [f"a generator at bus {label.get(unit['bus'])}" for unit in network["generators"]],
        }
        raise EstimationError(f"{places[error.table][error.row]}: {error.problem}") from None
    notes = tuple(map(printable, dict.fromkeys((*network.notes, *case.notes))))
    return replace(case, notes=notes, voltage=case.voltage if is_solved else _turned(case))


def _place(bus: Record) -> tuple[float, float]:
    place = bus.get("location")
    return (place["y"], place["x"]) if place and abs(place["y"]) <= 90 and abs(place["x"]) <= 180 else (np.nan, np.nan)


def _set_points(network: Network, is_solved: bool) -> dict[int, float]:
    """The magnitude that is held at each bus with a regulating unit.

    Our power flow knows neither reactive limits nor control from afar. Where either acts, the voltage that a solved
    file stores for the unit's own bus gives the file's solution, and the set point does not.
    """
    buses, regulating = {bus["id"]: bus for bus in network["buses"]}, defaultdict(list)
    for unit in network["generators"]:
        kind = buses[unit["bus"]]["kind"]
        if unit["in_service"] and (kind == "REF" or (kind == "PV" and unit.get("voltage_regulation_on", True))):
            regulating[unit["bus"]].append(unit)
    held, moved = {}, []
    for number, units in regulating.items():
        bus = buses[number]
        leader = next((unit for unit in units if unit.get("voltage_regulation_on", True)), units[0])
        is_remote = leader.get("regulated_bus") not in (None, number)
        is_limited = is_solved and bus["kind"] != "REF" and all(map(_is_at_limit, units))
        held[number] = bus["vm"] if is_solved and (is_remote or is_limited) and bus["vm"] > 0 else leader["vg"]
        if is_remote or held[number] != leader["vg"]:
            moved.append(bus["label"])
    voltage = "the voltage that the file stores for it" if is_solved else "their set point"
    network.note(f"Units that regulate another bus, or are at a reactive limit, hold their own bus at {voltage}", moved)
    return held


def _is_at_limit(unit: Record) -> bool:
    return min(abs(float(unit["qg"]) - float(unit[limit])) for limit in ("qmin", "qmax")) < AT_LIMIT_MVAR


def _demand(load: Record, magnitude: float) -> complex:
    """What a load draws at a voltage. Its constant current part grows as V, and its constant impedance part as V²."""
    parts = load.get("voltage_model") or {}
    if parts.get("kind") != "zip":
        return complex(load["p"], load["q"])
    kinds = enumerate(("constant_power", "constant_current", "constant_impedance"))
    return sum((complex(parts[f"p_{kind}"], parts[f"q_{kind}"]) * magnitude**power for power, kind in kinds), 0j)


def _bus_table(network: Network, held: dict[int, float]) -> Floats:
    buses = {bus["id"]: bus for bus in network["buses"]}
    demand, shunt = dict.fromkeys(buses, 0j), dict.fromkeys(buses, 0j)
    varying = {}
    for load in network["loads"]:
        if load["in_service"]:
            demand[load["bus"]] += _demand(load, buses[load["bus"]]["vm"] or 1.0)
            if abs(_demand(load, 2.0) - _demand(load, 1.0)):
                varying[load["bus"]] = buses[load["bus"]]["label"]
    for unit in network["shunts"]:
        if unit["in_service"]:
            shunt[unit["bus"]] += complex(unit["g"], unit["b"])
    switched = [buses[unit["bus"]]["label"] for unit in network["shunts"] if unit.get("control")]
    network.note("Loads that vary with voltage are fixed at the file's voltage, at these buses", [*varying.values()])
    network.note("Switched shunts stay at their present step, at these buses", switched)

    def row(number: int, bus: Record) -> list[float]:
        kind = _TYPES[bus["kind"]]
        if kind in (BusType.PQ, BusType.PV):
            kind = BusType.PV if number in held else BusType.PQ
        powers = demand[number].real, demand[number].imag, shunt[number].real, shunt[number].imag
        return [number, kind, *powers, 0, bus["vm"], bus["va"], bus["base_kv"], 0, bus["vmax"], bus["vmin"]]

    return np.array([row(number, bus) for number, bus in buses.items()], float)


def _gen_table(network: Network, held: dict[int, float]) -> Floats:
    columns = ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "in_service", "pmax", "pmin")
    units = (unit | {"vg": held.get(unit["bus"], 1.0), "mbase": 0} for unit in network["generators"])
    return np.array([[float(unit[column]) for column in columns] for unit in units])


def _branch_table(network: Network) -> Floats:
    columns = ("from", "to", "r", "x", "b", "rate_a", "rate_b", "rate_c", "tap", "shift", "in_service")
    return np.array([[float(branch.get(column, 0)) for column in columns] for branch in network["branches"]])


def _turned(case: Case) -> Complexes:
    """A flat start, turned by the phase shifts on the way from a slack bus: Newton's method cannot cross 150°."""
    steps = defaultdict(list)
    closed = case.parameters.in_service
    for (start, end), shift in zip(case.topology.ends[closed].tolist(), np.angle(case.parameters.ratio[closed])):
        steps[start].append((end, -shift))
        steps[end].append((start, shift))
    reached = np.flatnonzero(case.topology.bus_types == BusType.SLACK).tolist()
    angle, seen = np.angle(case.voltage), set(reached)
    for bus in reached:
        for neighbour, turn in steps[bus]:
            if neighbour not in seen:
                angle[neighbour] = angle[bus] + turn
                seen.add(neighbour)
                reached.append(neighbour)
    turned: Complexes = abs(case.voltage) * np.exp(1j * angle)
    return turned
