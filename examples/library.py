"""The estimators on plain numpy arrays, with no service, no Redis and no site file.

python examples/library.py
"""

from dataclasses import replace

import numpy as np

from estimators import Frames, MeteredGrid, Monitor, PowerFlow, builtin_case, model_jacobian
from estimators.batch import batch_jacobian

RATE = 30  # frames a second
rng = np.random.default_rng(0)


def record(case, start_second, seconds):
    """Stands in for your own data: per-unit voltages, then injected currents, one row a frame."""
    flow, shape = PowerFlow(case), (seconds * RATE, case.topology.buses)
    voltage = flow.solve(flow.power + 0.02 * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)))
    phasors = np.hstack([voltage, voltage @ flow.admittance.T])
    phasors *= 1 + 1e-5 * (rng.standard_normal(phasors.shape) + 1j * rng.standard_normal(phasors.shape))
    time_us = (start_second * RATE + np.arange(len(phasors))) * 1_000_000 // RATE
    truth = model_jacobian(case.topology, case.parameters, voltage[-1])
    return Frames(time_us, phasors, breakers=np.zeros((len(phasors), 0))), truth


def show(estimate, truth):
    error = np.linalg.norm((estimate.matrix() - truth.matrix()).toarray()) / np.linalg.norm(truth.value)
    print(f"{estimate.method}: {error:.2%} off, {estimate.row_status.count('good')} of {len(estimate.rows)} rows good")


# The grid says which column of the phasors is measured where. The estimators never see an impedance.
case = builtin_case("case14")
topology = case.topology
grid = MeteredGrid.at_every_bus(topology)

# A batch method takes one window of frames.
frames, truth = record(case, start_second=0, seconds=30)
show(batch_jacobian(grid, frames, "tls", neighbours_only=True), truth)

# A monitor takes frames as they come, and returns the events that it finds in them.
monitor = Monitor(grid, methods=["network", "wls"])
monitor.update(frames)

without_l5 = replace(case, parameters=replace(case.parameters, in_service=np.array(topology.branch_ids) != "L5"))
frames, truth = record(without_l5, start_second=30, seconds=5)
for event in monitor.update(frames):
    print(f"{event.kind}: {event.message}")
show(monitor.jacobian(), truth)
show(monitor.jacobian("wls"), truth)
