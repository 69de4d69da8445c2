"""Exact measurements of a solved case, computed without the state estimator's model."""

from dataclasses import replace

import numpy as np

from estimators.grid.admittance import admittance_matrix, branch_admittances
from estimators.metering import ABSENT
from estimators.state import Measurements, Quantity

SCADA = (Quantity.V, Quantity.P, Quantity.Q)


def currents(case, voltage):
    """The injections, and the currents into each branch's two ends."""
    flows = np.einsum("kij,kj->ki", branch_admittances(case.parameters), voltage[case.topology.ends])
    return admittance_matrix(case.topology, case.parameters) @ voltage, flows


def measure(case, voltage, quantities=SCADA, sigma=0.01):
    """Each quantity at every bus and, if it flows, at both ends of every branch."""
    topology, (injections, flows) = case.topology, currents(case, voltage)
    bus = np.concatenate([np.arange(topology.buses), topology.ends.ravel()])
    branch = np.concatenate([np.full(topology.buses, ABSENT), np.repeat(np.arange(topology.branches), 2)])
    current = np.concatenate([injections, flows.ravel()])
    power = voltage[bus] * current.conj()
    values = [abs(voltage), np.angle(voltage), power.real, power.imag, abs(current), np.angle(current)]
    places = np.concatenate([np.arange(len(values[quantity])) for quantity in quantities])
    return Measurements(
        quantity=np.concatenate([np.full(len(values[quantity]), quantity) for quantity in quantities]),
        bus=bus[places],
        branch=branch[places],
        value=np.concatenate([values[quantity] for quantity in quantities]),
        sigma=np.full(len(places), sigma),
    )


def noisy(measurements, rng):
    return replace(measurements, value=measurements.value + rng.normal(0, measurements.sigma))


def only(measurements, kept):
    fields = ("quantity", "bus", "branch", "value", "sigma")
    return Measurements(*(getattr(measurements, field)[kept] for field in fields))
