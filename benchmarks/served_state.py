"""`/v1/state` on PMUs alone, against power-grid-model's iterative linear estimator and one sparse solve.

python -m benchmarks.served_state [CASE] [--repeats 50]

All start from the same frame of every bus's voltage and every branch end's current, and a new frame is taken for each
repeat. gridjac uses the parameters that it has learned in a minute, and also gives standard errors and tests for bad
data. The peers are given the true parameters, and their models are built beforehand.
"""

import argparse
import time
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import power_grid_model as pgm
from scipy.sparse import csr_array, diags_array, eye_array, vstack
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from benchmarks.live import verdict
from estimators import BusType, Case, Frames, MeteredGrid, Monitor, Settings
from estimators.grid.admittance import branch_admittances
from estimators.state.tracked import tracked_state
from service.cases import load_case
from service.documents.state import StateDocument
from service.simulator import CLASS_0_3, Currents, Simulation

LEARNING_SECONDS = 60
LEAST_CURRENT = 0.1  # per unit; a smaller one is trusted no further than this one
VOLTS = 1e5  # power-grid-model works in SI units; with every bus on one base, any will do


def sigmas(phasors: np.ndarray) -> np.ndarray:
    return CLASS_0_3.error * np.maximum(abs(phasors), LEAST_CURRENT)


class PowerGridModel:
    def __init__(self, case: Case, grid: MeteredGrid) -> None:
        self._grid, self._next_id = grid, 0
        self._amps = case.base_mva * 1e6 / (3**0.5 * VOLTS)
        ohms, topology, values = VOLTS**2 / (case.base_mva * 1e6), case.topology, case.parameters
        buses, impedance = np.arange(topology.buses), ohms / values.series
        self._input = {}
        self._add("node", len(buses), u_rated=VOLTS)
        branches = self._add(
            "generic_branch",
            topology.branches,
            from_node=topology.ends[:, 0],
            to_node=topology.ends[:, 1],
            from_status=values.in_service,
            to_status=values.in_service,
            r1=impedance.real,
            x1=impedance.imag,
            g1=0,
            b1=values.charging / ohms,
            k=abs(values.ratio),
            theta=np.angle(values.ratio),
        )
        self._add("source", 1, node=np.argmax(topology.bus_types == BusType.SLACK), status=1, u_ref=1)
        self._add("sym_load", len(buses), node=buses, status=1, type=0)  # so that no injection is taken to be zero
        self._voltages = self._add("sym_voltage_sensor", len(buses), measured_object=buses)
        self._currents = self._add(
            "sym_current_sensor",
            2 * len(branches),
            measured_object=branches.repeat(2),
            measured_terminal_type=np.tile([0, 1], len(branches)),
            angle_measurement_type=pgm.AngleMeasurementType.global_angle,
        )
        self._model = pgm.PowerGridModel(self._input)

    def __call__(self, frame: Frames) -> np.ndarray:
        voltage, current = frame.phasors[-1, self._grid.voltage], frame.phasors[-1, self._grid.current.ravel()]
        voltages = pgm.initialize_array("update", "sym_voltage_sensor", len(voltage))
        currents = pgm.initialize_array("update", "sym_current_sensor", len(current))
        voltages["id"], currents["id"] = self._voltages, self._currents
        voltages["u_measured"], voltages["u_angle_measured"] = VOLTS * abs(voltage), np.angle(voltage)
        currents["i_measured"], currents["i_angle_measured"] = self._amps * abs(current), np.angle(current)
        voltages["u_sigma"], currents["i_sigma"] = VOLTS * sigmas(voltage), self._amps * sigmas(current)
        currents["i_angle_sigma"] = np.minimum(sigmas(current) / abs(current), 1)
        self._model.update(update_data={"sym_voltage_sensor": voltages, "sym_current_sensor": currents})
        nodes = self._model.calculate_state_estimation(
            calculation_method=pgm.CalculationMethod.iterative_linear, output_component_types=["node"]
        )["node"]
        return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])

    def _add(self, component: str, count: int, **fields) -> np.ndarray:
        self._input[component] = array = pgm.initialize_array("input", component, count)
        array["id"], self._next_id = self._next_id + np.arange(count), self._next_id + count
        for name, values in fields.items():
            array[name] = values
        return array["id"]


def sparse_solver(case: Case, grid: MeteredGrid):
    """Weighted least squares for z = H V, factorised for each frame, since the weights follow the readings."""
    topology, blocks = case.topology, branch_admittances(case.parameters)
    places = np.arange(blocks.size) // 2, topology.ends[:, [0, 1, 0, 1]].ravel()
    model = vstack([eye_array(topology.buses), csr_array((blocks.ravel(), places))], "csr")
    adjoint, columns = model.conj().T.tocsr(), np.append(grid.voltage, grid.current)

    def solve(frame: Frames) -> np.ndarray:
        weighted = adjoint @ diags_array(sigmas(readings := frame.phasors[-1, columns]) ** -2)
        return splu((weighted @ model).tocsc()).solve(weighted @ readings)

    return solve


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", nargs="?", default="case118")
    parser.add_argument("--repeats", type=int, default=50)
    options = parser.parse_args()
    threadpool_limits(1)
    case = load_case(options.case)
    simulation = Simulation(case, replace(CLASS_0_3, currents=Currents.BRANCHES))
    grid, monitor = simulation.grid, Monitor(simulation.grid)
    monitor.update(simulation.run(LEARNING_SECONDS))

    def served(frame: Frames) -> np.ndarray:
        return tracked_state(grid, learned, frame, Settings.instrument_error).voltage

    def as_json(frame: Frames) -> np.ndarray:
        state = tracked_state(grid, learned, frame, Settings.instrument_error)
        StateDocument.of(state).model_dump_json()
        return state.voltage

    peer = f"power-grid-model {version('power-grid-model')}"
    methods = {"gridjac": served, "gridjac, with its JSON": as_json, peer: PowerGridModel(case, grid)}
    methods["one sparse solve"] = sparse_solver(case, grid)
    figures = {name: [] for name in methods}
    for _ in range(options.repeats):
        truth = simulation.physics.advance(1)
        monitor.update(frame := simulation.meters.measure(truth))
        learned = monitor.learned()
        for name, method in methods.items():
            began = time.process_time()
            ratio = method(frame) / truth.voltage[0]
            spent = time.process_time() - began
            figures[name].append([spent, np.std(ratio) / abs(ratio.mean())])  # less the common turn and scale

    print(f"{case.name}, {len(grid.channels)} phasors; CPU time and rms voltage error, medians of {options.repeats}")
    medians = {name: np.median(rows, axis=0) for name, rows in figures.items()}
    for name, (spent, error) in medians.items():
        print(f"  {name:28}{1e3 * spent:7.2f} ms  {error:.1e}")
    ratio = medians[peer][0] / medians["gridjac"][0]
    print(f"  {ratio:.2f} times as fast as power-grid-model: {verdict(ratio >= 1)}")


if __name__ == "__main__":
    main()
