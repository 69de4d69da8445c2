from dataclasses import replace

import numpy as np
import pytest

from estimators import read_matpower, solve_power_flow
from service.cases import load_case
from service.simulator import CLASS_0_3, Currents, Simulation, Wire, placed, tile
from service.simulator.records import matpower_text, numbered


@pytest.mark.parametrize("case", [load_case("case300"), tile(load_case("case14"), 2)], ids=["taps", "copies"])
def test_written_records_read_back_as_the_same_grid(case):
    case = numbered(case)
    read = read_matpower(matpower_text(case), "records")
    assert (read.topology.bus_ids, read.topology.branch_ids) == (case.topology.bus_ids, case.topology.branch_ids)
    assert solve_power_flow(read) == pytest.approx(solve_power_flow(case), abs=1e-8)


def test_the_site_file_describes_the_grid_that_the_arrays_do(tmp_path):
    case = load_case("case39")
    instruments = placed(replace(CLASS_0_3, currents=Currents.BOTH), case, share=0.4, line_side=0.5)
    wire = Wire(Simulation(case, instruments, record_error=0.04))
    ours, read = wire.simulation.grid, wire.site(**wire.write_records(tmp_path / "records.m")).grid()
    for field in ("voltage", "injection", "current", "line_voltage"):
        names = (np.array([*grid.channels, ""])[getattr(grid, field)].tolist() for grid in (ours, read))
        assert next(names) == next(names)
    assert read.zero_injection.tolist() == ours.zero_injection.tolist()
    assert read.prior.series == pytest.approx(ours.prior.series)
    assert read.prior_voltage == pytest.approx(ours.prior_voltage)
