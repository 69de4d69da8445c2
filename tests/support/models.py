"""Small grid models in other programs' formats."""

import json
import logging

import numpy as np

from estimators import solve_power_flow

SECTIONS = (
    "bus", "load", "shunt", "generator", "branch", "transformer", "area", "dc", "vsc", "correction", "multi_terminal",
    "multi_section", "zone", "transfer", "owner", "facts", "switched_shunt", "gne",
)  # fmt: skip
THREE_BUSES = {
    "bus": "1,'NORTH',230,3,1,1,1,1.02,0\n2,'SÜD',230,1,1,1,1,1,0\n3,'TOWN',115,1,1,1,1,1,0",
    "load": "3,'1',1,1,1,50,10,0,0,0,0,1,1",
    "generator": "1,'1',50,0,99,-99,1.02,0,100,0,1,0,0,1,1,100,100,0",
    "branch": "1,2,'A',0.01,0.1,0.2,0,0,0,0,0,0,0,1\n1,-2,'B',0.02,0.2,0,0,0,0,0,0,0,0,1",
    "transformer": "2,3,0,'T1',1,1,1,0,0,2,'',1\n0,0.1,100\n1.05,0,0\n1,0",
}


def raw(**sections):
    """A RAW file of version 33 with no comments. A keyword's records replace those of `THREE_BUSES`."""
    records = THREE_BUSES | sections
    lines = [line for name in SECTIONS for line in (records.get(name), "0") if line]
    return "\n".join(["0, 100.0, 33, 0, 0, 60.0", "A title", "", *lines, "Q", ""])


def pandapower_json(**tables):
    """Each keyword is a table, as a list of rows."""

    def frame(rows):
        columns = list(dict.fromkeys(key for row in rows for key in row))
        data = [[row.get(column) for column in columns] for row in rows]
        split = {"columns": columns, "index": list(range(len(rows))), "data": data}
        return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(split), "orient": "split"}

    net = {name: frame(rows) for name, rows in tables.items()} | {"sn_mva": 100, "f_hz": 50}
    return json.dumps({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": net})


def pypowsybl():
    logging.getLogger("powsybl").setLevel(logging.CRITICAL)
    import pypowsybl

    return pypowsybl


def solved(case):
    return dict(zip(case.topology.bus_ids, solve_power_flow(case)))


def polar(magnitude, degrees):
    return magnitude * np.exp(1j * np.deg2rad(degrees))
