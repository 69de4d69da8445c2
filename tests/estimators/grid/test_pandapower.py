import json

import pytest

from estimators import EstimationError
from estimators.grid.exchange import read_pandapower
from tests.support.models import pandapower_json, polar, solved

ON = {"in_service": True}


def bus(name, kv, east):
    return {"name": name, "vn_kv": kv, "geo": json.dumps({"type": "Point", "coordinates": [east, 48.0]})} | ON


def line(start, end):
    per_km = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4, "c_nf_per_km": 200.0}
    return {"name": f"Cable {start}{end}", "from_bus": start, "to_bus": end, "length_km": 10.0} | per_km | ON


def by_winding(key, *values):
    return {key.format(side): value for side, value in zip(("hv", "mv", "lv"), values)}


TAP = {"tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.25, "tap_changer_type": "Ratio"} | ON
TABLES = {
    "bus": [
        bus("Grid", 110, 8),
        bus("East", 110, 8.1),
        bus("Bar", 110, 8.1),
        bus("Town", 20, 8.1),
        bus("Mill", 10, 8.1),
        bus("Farm", 20, 8),
    ],
    "ext_grid": [{"bus": 0, "vm_pu": 1.02, "va_degree": 10.0} | ON],
    "load": [{"bus": at, "p_mw": 8.0, "q_mvar": 2.0} | ON for at in (3, 4, 5)],
    "line": [line(0, 1), line(0, 2)],
    "switch": [
        {"bus": 1, "element": 2, "et": "b", "closed": True},
        {"bus": 2, "element": 1, "et": "l", "closed": False},
    ],
    "trafo": [
        {"hv_bus": 0, "lv_bus": 5, "sn_mva": 25, "vn_hv_kv": 110, "vn_lv_kv": 21, "vk_percent": 12, "vkr_percent": 0.3}
        | {"pfe_kw": 14, "i0_percent": 2, "shift_degree": 150, "tap_side": "hv"}
        | TAP
    ],
    "trafo3w": [
        by_winding("{}_bus", 2, 3, 4)
        | by_winding("vn_{}_kv", 110, 20.5, 10)
        | by_winding("sn_{}_mva", 40, 15, 25)
        | by_winding("vk_{}_percent", 10, 11, 12)
        | by_winding("vkr_{}_percent", 0.3, 0.2, 0.25)
        | {"pfe_kw": 0, "i0_percent": 0, "shift_mv_degree": 30, "shift_lv_degree": 150, "tap_side": "mv"}
        | TAP
    ],
    "impedance": [
        {"from_bus": 0, "to_bus": 1, "rft_pu": 0.01, "xft_pu": 0.05, "rtf_pu": 0.01, "xtf_pu": 0.05, "sn_mva": 50} | ON
    ],
    "xward": [
        {"bus": 1, "ps_mw": 5, "qs_mvar": 1, "pz_mw": 2, "qz_mvar": 3, "r_ohm": 0.0, "x_ohm": 20.0, "vm_pu": 1.03} | ON
    ],
}
# What pandapower 3.5 solves for these tables.
SOLUTION = [
    (1.02, 10.0),
    (1.019021, 9.6784),
    (1.019021, 9.6784),
    (1.047616, -24.2296),
    (1.002138, -143.384),
    (1.031554, -142.2378),
]


def read(**tables):
    return read_pandapower(pandapower_json(**TABLES | tables), "net")


def test_the_power_flow_is_pandapowers():
    assert list(solved(read()).values())[:6] == pytest.approx([polar(*voltage) for voltage in SOLUTION], abs=1e-5)


def test_names_and_places_are_kept_and_an_open_switch_opens_its_line():
    case = read()
    assert (case.topology.bus_ids[:2], case.bus_names[:2]) == (("0", "1"), ("Grid", "East"))
    assert (case.topology.branch_ids[:3], case.circuit_ids[1]) == (("line-0", "line-1", "trafo-0"), "Cable 02")
    assert (case.parameters.in_service[:2].tolist(), case.coordinates[1].tolist()) == ([True, False], [48.0, 8.1])


def test_a_drawings_coordinates_and_an_unknown_table_are_left_out_with_a_note():
    drawn = [bus(row["name"], row["vn_kv"], east) for east, row in enumerate(TABLES["bus"])]
    case = read(bus=drawn, motor=[{"bus": 3, "pn_mech_mw": 1.0} | ON])
    assert case.coordinates is None
    assert "coordinates are left out" in case.notes[0] and "The table motor is left out (rows: 1)." in case.notes


def test_a_damaged_file_is_refused_with_the_cause():
    with pytest.raises(EstimationError, match=r"^line 1, column \d+: this is not JSON"):
        read_pandapower(pandapower_json(**TABLES)[:500], "net")
    with pytest.raises(EstimationError, match="line-7"):
        read(switch=[{"bus": 2, "element": 7, "et": "l", "closed": False}])
