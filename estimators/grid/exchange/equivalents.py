"""Equipment that a Case has no place for, as buses, branches, loads and shunts."""

from estimators.grid.exchange.network import Network, Record, end_admittances


def add_equivalents(network: Network) -> None:
    buses = {bus["id"]: bus for bus in network["buses"]}
    for switch in network["switches"]:
        keys = {"in_service": switch["closed"], "circuit": switch.get("circuit", "")}
        network.add_branch(
            switch["label"], switch["from"], switch["to"], 1j * switch["extras"].get("psse_xpu", 0), **keys
        )
    for transformer in network["transformers_3w"]:
        _add_star(network, transformer, buses)
    for branch in network["branches"]:
        _move_end_shunts(network, branch, buses)
    for unit in _running(network["storage"]):
        network.add_load(unit["bus"], complex(unit["ps"], unit["qs"]))
    for line in _running(network["hvdc"]):
        network.add_load(line["from"], complex(line["pf"], -line["qf"]))
        network.add_load(line["to"], -complex(line["pt"], line["qt"]))
    network.note_dc_lines(
        [f"bus {buses[dc['from']]['label']} to {buses[dc['to']]['label']}" for dc in _running(network["hvdc"])]
    )
    network.note_stars([transformer["label"] for transformer in network["transformers_3w"]])
    network.note(
        "Static var compensators are left out, at these buses",
        [buses[unit["bus"]]["label"] for unit in _running(network["static_var_compensators"])],
    )


def _running(records: list[Record]) -> list[Record]:
    return [record for record in records if record["in_service"]]


def _add_star(network: Network, transformer: Record, buses: dict[int, Record]) -> None:
    """With z12, z23 and z31 measured between pairs of windings, winding 1 has (z12 + z31 - z23) / 2, and so on."""
    label, windings = transformer["label"], transformer["windings"]
    pairs = [complex(pair["r"], pair["x"]) for pair in transformer["z"]]
    closed = [
        transformer["in_service"] and winding_closed and buses[winding["bus"]]["kind"] != "ISOLATED"
        for winding, winding_closed in zip(windings, transformer["extras"].get("winding_in_service", [True] * 3))
    ]
    first = windings[closed.index(True) if any(closed) else 0]
    beside = buses[first["bus"]]
    start = {"vm": beside["vm"] / (first["tap"] or 1), "va": beside["va"] - first["shift"]}
    kind = "ISOLATED" if beside["kind"] == "ISOLATED" else "PQ"
    star = network.add_bus(label, beside, name=transformer.get("name"), kind=kind, **start)
    buses[star["id"]] = star
    for index, winding in enumerate(windings):
        impedance = (pairs[index] + pairs[index - 1] - pairs[index - 2]) / 2
        if abs(impedance) < 1e-12 * max(map(abs, pairs)):  # what is left of a zero after rounding
            impedance = 0j
        keys = {"tap": winding["tap"], "shift": winding["shift"], "circuit": transformer.get("circuit", "")}
        network.add_branch(
            f"{label}-w{index + 1}", winding["bus"], star["id"], impedance, in_service=closed[index], **keys
        )
    network.add_shunt(star["id"], complex(transformer["mag_g"], transformer["mag_b"]))


def _move_end_shunts(network: Network, branch: Record, buses: dict[int, Record]) -> None:
    """A Case's branch has the same charging at both ends. What an end has beyond that becomes its bus's shunt."""
    start, end = end_admittances(branch)
    half = min(start.imag, end.imag, key=abs)
    branch["b"], branch["charging"] = 2 * half, None
    if branch["in_service"] and "ISOLATED" not in (buses[branch["from"]]["kind"], buses[branch["to"]]["kind"]):
        network.add_shunt(branch["from"], (start - 1j * half) / (branch["tap"] or 1) ** 2)
        network.add_shunt(branch["to"], end - 1j * half)
