"""Small sites written out by hand, and frames for them that come from no simulator."""

from dataclasses import replace

import numpy as np

from estimators.grid.admittance import Parameters
from estimators.grid.topology import BusType, Topology
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.network.model.measurement import MeasurementModel

SERIES, CHARGING = 1 / (0.01 + 0.1j), 0.2


def site(branches, channels=None, **more):
    """`branches` such as "12 23" are L1, L2 and so on. V1 and I1 are the voltage and the injection of bus 1, and L2@3
    is the current into L2 at bus 3. With no `channels`, every voltage and branch end is metered."""
    pairs = branches.split()
    buses, ids = tuple(sorted(set("".join(pairs)))), tuple(f"L{k + 1}" for k in range(len(pairs)))
    at_ends = [f"{branch}@{bus}" for branch, pair in zip(ids, pairs) for bus in pair]
    names = channels.split() if channels else [*(f"V{bus}" for bus in buses), *at_ends]

    def columns(wanted):
        return np.array([names.index(name) if name in names else ABSENT for name in wanted])

    types = np.array([BusType.SLACK, *[BusType.PQ] * (len(buses) - 1)])
    grid = MeteredGrid(
        topology=Topology(buses, types, ids, np.array([[buses.index(bus) for bus in pair] for pair in pairs])),
        channels=tuple(names),
        voltage=columns(f"V{bus}" for bus in buses),
        injection=columns(f"I{bus}" for bus in buses),
        current=columns(at_ends).reshape(-1, 2),
        breaker=np.full(len(ids), ABSENT),
        zero_injection=np.zeros(len(buses), bool),
        phase_shifter=np.zeros(len(ids), bool),
    )
    return replace(grid, **more)


def model_of(branches, channels=None, **more):
    return MeasurementModel(site(branches, channels, **more))


def all_closed(model):
    return np.ones((model.circuits, 2), bool)


def records(branches, buses):
    """Every branch is the same line."""
    ones = np.ones(branches)
    return Parameters(SERIES * ones, CHARGING * ones, ones + 0j, ones > 0, np.zeros(buses, complex))


def readings(grid, voltage, series=SERIES, charging=CHARGING):
    """By Ohm's law, from (..., buses) to (..., channels)."""
    topology, voltage = grid.topology, np.asarray(voltage, complex)
    named = {f"V{bus}": voltage[..., k] for k, bus in enumerate(topology.bus_ids)}
    named |= {f"I{bus}": 0 * voltage[..., 0] for bus in topology.bus_ids}
    for branch, ends, y, b in zip(
        topology.branch_ids, topology.ends, *(np.broadcast_to(x, topology.branches) for x in (series, charging))
    ):
        for own, other in ends, ends[::-1]:
            current = y * (voltage[..., own] - voltage[..., other]) + 0.5j * b * voltage[..., own]
            named[f"{branch}@{topology.bus_ids[own]}"] = current
            named[f"I{topology.bus_ids[own]}"] += current
    return np.stack([named[name] for name in grid.channels], axis=-1)


def noise(shape, size, seed=0):
    """Of this standard deviation along each axis."""
    return size * (np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j])


def moving(count, buses, size=3e-3, seed=1):
    """(count, buses): voltages that fall in angle from each bus to the next, and move at random."""
    return np.exp(-0.1j * np.arange(buses)) + noise((count, buses), size, seed)


def frames_of(phasors, first=0, rate=30, breakers=None):
    time_us = np.round((first + np.arange(len(phasors))) * 1e6 / rate).astype(np.int64) + 10**9
    return Frames(time_us, phasors, np.zeros((len(phasors), 0)) if breakers is None else breakers)
