from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from pypower.api import ppoption, runpf

from estimators.errors import EstimationError
from estimators.grid.admittance import admittance_matrix
from estimators.grid.jacobian import model_jacobian
from estimators.grid.matpower.builtin import BUILTIN_CASES, builtin_case
from estimators.grid.matpower.tables import case_from_tables
from estimators.grid.power_flow import PowerFlow, scheduled_power, solve_power_flow
from estimators.results import RowStatus


def pypower_tables(name):
    tables = getattr(import_module(f"pypower.{name}"), name)()
    return tables | {"gen": tables["gen"].astype(float)}


def pypower_voltage(tables):
    solved, converged = runpf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return solved["bus"][:, 7] * np.exp(1j * np.deg2rad(solved["bus"][:, 8]))


def with_a_shifter_and_an_open_branch():
    tables = pypower_tables("case14")
    tables["branch"][7, 9], tables["branch"][4, 10], tables["bus"][3, 4] = 8.0, 0, 5.0
    return tables, case_from_tables("shifted", 100.0, tables["bus"], tables["gen"], tables["branch"])


@pytest.mark.filterwarnings("ignore:::pypower")
@pytest.mark.parametrize("name", BUILTIN_CASES)
def test_each_built_in_case_solves_as_in_pypower(name):
    assert solve_power_flow(builtin_case(name)) == pytest.approx(pypower_voltage(pypower_tables(name)), abs=1e-7)


def test_a_phase_shifter_and_an_open_branch_solve_as_in_pypower():
    tables, case = with_a_shifter_and_an_open_branch()
    assert solve_power_flow(case) == pytest.approx(pypower_voltage(tables), abs=1e-7)


def test_the_jacobian_matches_finite_differences():
    case = with_a_shifter_and_an_open_branch()[1]
    topology, voltage = case.topology, solve_power_flow(case)
    admittance = admittance_matrix(topology, case.parameters)

    def power(step):
        angle, magnitude = np.angle(voltage), abs(voltage)
        angle[topology.angle_buses] += step[:13]
        magnitude[topology.magnitude_buses] += step[13:]
        moved = magnitude * np.exp(1j * angle)
        injected = moved * (admittance @ moved).conj()
        return np.concatenate([injected.real[topology.angle_buses], injected.imag[topology.magnitude_buses]])

    differences = np.transpose([(power(step) - power(-step)) / 2e-6 for step in 1e-6 * np.eye(22)])
    assert model_jacobian(topology, case.parameters, voltage).matrix().toarray() == pytest.approx(differences, abs=1e-7)


def test_a_bus_that_is_cut_off_is_dead_and_has_no_rows():
    case = builtin_case("case14")
    case.parameters.in_service[13] = False
    voltage = solve_power_flow(case)
    assert np.flatnonzero(voltage == 0).tolist() == [7]
    jacobian = model_jacobian(case.topology, case.parameters, voltage)
    assert [row for row, status in zip(jacobian.rows, jacobian.row_status) if status != RowStatus.GOOD] == ["P:8"]


def test_near_and_far_operating_points_solve_as_they_would_alone():
    case = builtin_case("case14")
    loaded = [replace(case, load=factor * case.load) for factor in (1.01, 3.5)]
    voltages = PowerFlow(case).solve(np.array([scheduled_power(each) for each in loaded]))
    assert voltages == pytest.approx(np.array([solve_power_flow(each) for each in loaded]), abs=1e-8)


def test_too_much_load_is_reported():
    case = builtin_case("case9")
    with pytest.raises(EstimationError, match="does not converge: the load may be more"):
        solve_power_flow(replace(case, load=10 * case.load))
