"""pandapower's JSON. Nothing that the file names is imported or run.

powerio passes over the switches, three-winding transformers, impedances and ward equivalents. They are added here, as
the "Datastructure and Elements" chapter of pandapower's manual defines them.
"""

import cmath
import json
import math
import re
from statistics import median

from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.exchange.conversion import to_case
from estimators.grid.exchange.network import Network, Record, parse

KM_PER_DEGREE = 111.2
_ADDED = ("switch", "trafo3w", "impedance", "ward", "xward")
_BOOKKEEPING = re.compile(r"measurement|group|\w*_cost|\w*_geodata|res_\w*|substation|loadcases")
_WINDINGS = ("hv", "mv", "lv")

Table = dict[int, Record]  # the rows by their index, without the cells that are empty


def read_pandapower(text: str, name: str) -> Case:
    """A bus's id is its index. A branch's is its table and index, such as line-3, and its circuit id is its name."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise EstimationError(f"line {error.lineno}, column {error.colno}: this is not JSON ({error.msg})") from None
    except RecursionError:
        raise EstimationError("its brackets are nested too deeply") from None
    network = parse(text.encode(), "pandapower-json", "case.json")
    try:
        _Net(document["_object"], network).complete()
    except KeyError as error:
        raise EstimationError(
            f"a table lacks the value {error}, or names a row of that index that is missing"
        ) from None
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise EstimationError(f"a table holds a value that cannot be used ({error})") from None
    return to_case(network, name)


class _Net:
    """A pandapower network's own tables, from which a `Network` is completed."""

    def __init__(self, frames: Record | str, network: Network) -> None:
        self._frames: Record = json.loads(frames) if isinstance(frames, str) else frames
        self._network = network
        self._buses = dict(zip(self._table("bus"), network["buses"], strict=True))

    def complete(self) -> None:
        network = self._network
        for index, bus in self._buses.items():
            bus["label"] = str(index)
        rows = [(kind, index, row) for kind in ("line", "trafo") for index, row in self._table(kind).items()]
        for (kind, index, row), branch in zip(rows, network["branches"], strict=True):
            branch |= _labels(kind, index, row)
            if kind == "trafo":
                _centre_core(branch, row)
        self._keep_only_true_places()
        for row in self._running("ext_grid").values():
            self._buses[row["bus"]]["va"] = row.get("va_degree", 0.0)
        for index, row in self._table("trafo3w").items():
            network["transformers_3w"].append(self._three_windings(row) | _labels("trafo3w", index, row))
        for index, row in self._table("impedance").items():
            self._add_impedance(index, row)
        for kind in ("ward", "xward"):
            for index, row in self._running(kind).items():
                self._add_ward(kind, index, row)
        self._apply_switches()
        self._note_what_is_left_out()

    def _table(self, name: str) -> Table:
        frame = self._frames.get(name, {}).get("_object", "{}")
        frame = json.loads(frame) if isinstance(frame, str) else frame
        return {
            int(index): {column: cell for column, cell in zip(frame["columns"], row) if cell is not None}
            for index, row in zip(frame.get("index", ()), frame.get("data", ()))
        }

    def _running(self, name: str) -> Table:
        return {index: row for index, row in self._table(name).items() if row.get("in_service", True)}

    def _keep_only_true_places(self) -> None:
        """The same columns hold a drawing's coordinates. Read as degrees, those make the lines far too long."""
        for index, row in self._table("bus_geodata").items():  # before pandapower 3
            if index in self._buses and {"x", "y"} <= row.keys():
                self._buses[index]["location"] = row
        stretches = []
        for row in self._table("line").values():
            start, end = (self._buses[row[side]].get("location") for side in ("from_bus", "to_bus"))
            if start and end and row.get("length_km"):
                east = (end["x"] - start["x"]) * math.cos(math.radians(start["y"]))
                stretches.append(KM_PER_DEGREE * math.hypot(east, end["y"] - start["y"]) / row["length_km"])
        if stretches and median(stretches) > 2:
            self._network.notes.append("The coordinates are left out: as degrees, they do not fit the lines' lengths.")
            for bus in self._buses.values():
                bus["location"] = None

    def _three_windings(self, row: Record) -> Record:
        """vk_hv is measured from hv to mv, vk_mv from mv to lv and vk_lv from lv to hv, each on the smaller rating."""
        base, windings, pairs = self._network.base_mva, [], []
        for side, other in zip(_WINDINGS, (*_WINDINGS[1:], "hv")):
            bus = self._buses[row[f"{side}_bus"]]
            ratio = row[f"vn_{side}_kv"] / bus["base_kv"] * (_tap(row) if row.get("tap_side") == side else 1)
            shift = math.degrees(cmath.phase(ratio)) - row.get(f"shift_{side}_degree", 0)
            windings.append({"bus": bus["id"], "tap": abs(ratio), "shift": shift})
            scale = base / min(row[f"sn_{side}_mva"], row[f"sn_{other}_mva"]) / 100
            size, r = scale * row[f"vk_{side}_percent"], scale * row[f"vkr_{side}_percent"]
            pairs.append({"r": r, "x": math.sqrt(size**2 - r**2)})
        y = _core(row, row["sn_hv_mva"]) * row["sn_hv_mva"] / base
        core = {"mag_g": y.real, "mag_b": y.imag}
        extras = {"winding_in_service": [True] * 3}
        return core | {"windings": windings, "z": pairs, "in_service": row.get("in_service", True), "extras": extras}

    def _add_impedance(self, index: int, row: Record) -> None:
        scale, labels = self._network.base_mva / row["sn_mva"], _labels("impedance", index, row)
        forward, back = (complex(row[f"r{way}_pu"], row[f"x{way}_pu"]) for way in ("ft", "tf"))
        if forward != back:
            self._network.notes.append(f"{labels['label']} differs by direction, and is given the mean.")
        cells = {"g_fr": "gf_pu", "b_fr": "bf_pu", "g_to": "gt_pu", "b_to": "bt_pu"}
        self._network.add_branch(
            start=self._buses[row["from_bus"]]["id"],
            end=self._buses[row["to_bus"]]["id"],
            impedance=scale * (forward + back) / 2,
            charging={key: row.get(column, 0) / scale for key, column in cells.items()},
            in_service=row.get("in_service", True),
            **labels,
        )

    def _add_ward(self, kind: str, index: int, row: Record) -> None:
        """A load and a shunt. An extended one also has a voltage source behind an impedance."""
        network, bus = self._network, self._buses[row["bus"]]
        network.add_load(bus["id"], complex(row["ps_mw"], row["qs_mvar"]))
        network.add_shunt(bus["id"], complex(row["pz_mw"], -row["qz_mvar"]) / network.base_mva)
        if kind == "xward":
            source = network.add_bus(f"xward-{index}", bus, name=row.get("name"), kind="PV")["id"]
            impedance = complex(row["r_ohm"], row["x_ohm"]) * network.base_mva / bus["base_kv"] ** 2
            network.add_branch(start=bus["id"], end=source, impedance=impedance, **_labels(kind, index, row))
            idle = dict.fromkeys(("pg", "qg", "pmin", "pmax"), 0.0) | {"qmin": -math.inf, "qmax": math.inf}
            network["generators"].append(idle | {"bus": source, "vg": row["vm_pu"], "in_service": True})

    def _apply_switches(self) -> None:
        network = self._network
        by_label = {record["label"]: record for record in (*network["branches"], *network["transformers_3w"])}
        open_ends: dict[str, set[int]] = {}
        for index, row in self._table("switch").items():
            bus, is_closed = self._buses[row["bus"]], row.get("closed", True)
            if row["et"] == "b":
                # pandapower's power flow gives a switch's impedance an R/X of 2.
                impedance = row.get("z_ohm", 0) * (2 + 1j) / 5**0.5 * network.base_mva / bus["base_kv"] ** 2
                ends = {"start": bus["id"], "end": self._buses[row["element"]]["id"]}
                network.add_branch(impedance=impedance, in_service=is_closed, **ends, **_labels("switch", index, row))
            elif not is_closed:
                kind = {"l": "line", "t": "trafo", "t3": "trafo3w"}[row["et"]]
                open_ends.setdefault(f"{kind}-{int(row['element'])}", set()).add(bus["id"])
        for label, buses in open_ends.items():
            record = by_label[label]
            if "windings" in record:
                record["extras"]["winding_in_service"] = [winding["bus"] not in buses for winding in record["windings"]]
            else:
                network.open(record, buses)

    def _note_what_is_left_out(self) -> None:
        notes = self._network.notes
        for _, message in self._network.findings:
            if table := re.match(r"`(\w+)` table ignored \((\d+)", message):
                if table[1] not in _ADDED and not _BOOKKEEPING.fullmatch(table[1]):
                    notes.append(f"The table {table[1]} is left out (rows: {table[2]}).")
            elif "cost" not in message:
                notes.append(f"{message.rstrip('.')}.")
        unusual = [
            f"trafo3w-{index}"
            for index, row in self._table("trafo3w").items()
            if row.get("tap_at_star_point") or row.get("tap_dependency_table") or row.get("tap_changer_type") == "Ideal"
        ]
        self._network.note("These tap changers are read as plain ones at the winding's terminal", unusual)


def _labels(kind: str, index: int, row: Record) -> Record:
    return {"label": f"{kind}-{index}", "circuit": str(row.get("name", ""))}


def _centre_core(transformer: Record, row: Record) -> None:
    """pandapower's T, with the core's y between two halves of z, as a pi of zk and y / 2k, where k = 1 + zy/4."""
    z = complex(transformer["r"], transformer["x"])
    y = _core(row, row["sn_mva"]) * abs(row["vk_percent"] / 100 / z) if z else 0j  # zy is the same on any base
    series, end = z * (1 + z * y / 4), y / 2 / (1 + z * y / 4)
    ends = {"g_fr": end.real, "b_fr": end.imag, "g_to": end.real, "b_to": end.imag}
    transformer.update(r=series.real, x=series.imag, charging=ends)


def _core(row: Record, rating_mva: float) -> complex:
    """A transformer's magnetising admittance, in per unit of its own rating."""
    g, size = row.get("pfe_kw", 0) / 1e3 / rating_mva, row.get("i0_percent", 0) / 100
    return complex(g, -math.sqrt(max(size**2 - g**2, 0)))


def _tap(row: Record) -> complex:
    """A winding's voltage at its present step, over its rated one."""
    steps = row.get("tap_pos", 0) - row.get("tap_neutral", 0) if "tap_pos" in row else 0
    return 1 + cmath.rect(steps * row.get("tap_step_percent", 0) / 100, math.radians(row.get("tap_step_degree", 0)))
