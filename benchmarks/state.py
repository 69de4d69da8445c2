"""State estimation of case118 from a full measurement set, against pandapower's; and Nor et al.'s examples.

python -m benchmarks.state [--repeats 15]
"""

import argparse
import logging
import time
import warnings
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.grid.admittance import Parameters, admittance_matrix, branch_admittances
from estimators.grid.case import Case
from estimators.grid.matpower.builtin import builtin_case
from estimators.grid.matpower.tables import case_from_tables
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType, Topology
from estimators.metering import ABSENT
from estimators.state import Measurements, Quantity, estimate_state
from estimators.state.model import MeasurementModel

TIMES_PANDAPOWER, SAME_ANSWER = 20, 1e-6  # the targets
SIGMA_V, SIGMA_FLOW, SIGMA_INJECTION = 0.004, 0.008, 0.01  # Nor et al.'s table III
V, P, Q = Quantity.V, Quantity.P, Quantity.Q
PUBLISHED_H = [  # at the flat start, by theta 2 and 3 and V 1, 2 and 3
    [0, 0, 1, 0, 0],
    [0, 0, 0, 1, 0],
    [-30, 0, 10, -10, 0],
    [0, -17.24, 6.89, 0, -6.89],
    [10, 0, 30, -30, 0],
    [0, 6.89, 17.24, 0, -17.24],
    [40.96, -10.96, -10, 14.11, -4.11],
    [-14.11, 4.11, -30, 40.96, -10.96],
]


def full_set(case: Case, voltage: np.ndarray, rng: np.random.Generator) -> Measurements:
    """V, P and Q at every bus, and P and Q at both ends of every branch, with noise."""
    topology, buses = case.topology, np.arange(case.topology.buses)
    flows = np.einsum("kij,kj->ki", branch_admittances(case.parameters), voltage[topology.ends]).ravel()
    bus = np.concatenate([buses, topology.ends.ravel()])
    branch = np.concatenate([np.full(len(buses), ABSENT), np.arange(len(flows)) // 2])
    power = voltage[bus] * np.concatenate([admittance_matrix(topology, case.parameters) @ voltage, flows]).conj()
    place, quantity = np.r_[buses, : len(bus), : len(bus)], np.repeat([V, P, Q], [len(buses), len(bus), len(bus)])
    sigma = np.select([quantity == V, branch[place] == ABSENT], [SIGMA_V, SIGMA_INJECTION], SIGMA_FLOW)
    value = rng.normal(np.concatenate([abs(voltage), power.real, power.imag]), sigma)
    return Measurements(quantity, bus[place], branch[place], value, sigma)


def nor_figures(seeds: int) -> list[tuple[str, float, float]]:
    """What each figure is, the published one or NaN, and ours: a median over seeds where there is noise."""
    ends, types = np.array([[0, 1], [0, 2], [1, 2]]), np.array([BusType.SLACK, BusType.PQ, BusType.PQ])
    topology = Topology(("1", "2", "3"), types, ("1-2", "1-3", "2-3"), ends)
    series = 1 / np.array([0.01 + 0.03j, 0.02 + 0.05j, 0.03 + 0.08j])
    parameters = Parameters(series, np.zeros(3), np.ones(3, complex), np.ones(3, bool), np.zeros(3, complex))
    measurements = Measurements(
        quantity=np.array([V, V, P, P, Q, Q, P, Q]),
        bus=np.array([0, 1, 0, 0, 0, 0, 1, 1]),
        branch=np.array([ABSENT, ABSENT, 0, 1, 0, 1, ABSENT, ABSENT]),
        value=np.array([1.006, 0.968, 0.888, 1.173, 0.568, 0.663, -0.501, -0.286]),
        sigma=np.repeat([SIGMA_V, SIGMA_FLOW, SIGMA_INJECTION], [2, 4, 2]),
    )
    h = MeasurementModel(topology, parameters, measurements).linearise(np.ones(3, complex), np.ones(8))[1].toarray()
    voltage = estimate_state(topology, parameters, measurements).voltage
    magnitude_error, angle_error = np.median([_ieee_14_errors(seed) for seed in range(seeds)], axis=0)
    return [
        ("Three buses: H, furthest from the printed one", np.nan, abs(h[:, [2, 4, 1, 3, 5]] - PUBLISHED_H).max()),
        *((f"Three buses: V{k + 1}", v, abs(voltage[k])) for k, v in enumerate((0.9996, 0.9741, 0.9439))),
        *((f"Three buses: angle {k + 1}, rad", a, np.angle(voltage[k])) for k, a in ((1, -0.022), (2, -0.048))),
        ("IEEE 14, with our choice of meters: largest error in V", 0.0008, magnitude_error),
        ("IEEE 14, with our choice of meters: largest error in angle, rad", 0.0003, angle_error),
    ]


def _ieee_14_errors(seed: int) -> tuple[float, float]:
    """The paper gives neither meters nor noise for this grid: take a full set, with the sigmas of its table III."""
    case = builtin_case("case14")
    truth = solve_power_flow(case)
    found = estimate_state(case.topology, case.parameters, full_set(case, truth, np.random.default_rng(seed))).voltage
    return abs(abs(found) - abs(truth)).max(), abs(np.angle(found / truth)).max()


def pandapower_problem():
    """pandapower's case118 with a full set of measurements, and the very same grid and values for gridjac."""
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case118()
    net.trafo["i0_percent"] = 0.0  # it would give them a shunt conductance, which MATPOWER's tables cannot hold
    pandapower.runpp(net, numba=False)
    tables = net._ppc  # its lines and then its transformers, as pi models
    case = case_from_tables("case118", tables["baseMVA"], tables["bus"], tables["gen"], tables["branch"].real)
    # pandapower counts a shunt's power in its bus's injection, so leave the shunts out of the grid that is estimated.
    voltage, case = solve_power_flow(case), replace(case, parameters=replace(case.parameters, shunt=0 * case.load))
    net.shunt["in_service"] = False
    measured = full_set(case, voltage, np.random.default_rng(0))
    for quantity, bus, branch, value, sigma in zip(
        measured.quantity, measured.bus, measured.branch, measured.value, measured.sigma
    ):
        scale, end = 1 if quantity == V else case.base_mva, int(case.topology.ends[branch, 1] == bus)
        if branch == ABSENT:  # there, a load is positive
            element, index, side, value = "bus", bus, None, value if quantity == V else -value
        elif branch < len(net.line):
            element, index, side = "line", branch, ("from", "to")[end]
        else:
            element, index, side = "trafo", branch - len(net.line), ("hv", "lv")[end]
        kind = Quantity(quantity).name.lower()
        pandapower.create_measurement(net, kind, element, scale * value, scale * sigma, index, side)
    return net, case, measured


def cpu_seconds(work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    from pandapower.estimation import estimate

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    logging.disable(logging.WARNING)
    warnings.filterwarnings("ignore", module="pandapower")
    threadpool_limits(1)
    net, case, measured = pandapower_problem()
    slack_angle = np.deg2rad(net.ext_grid.va_degree.iloc[0])

    def ours():  # also checks observability, tests for bad data and gives standard errors
        return estimate_state(case.topology, case.parameters, measured, slack_angle=slack_angle, remove_bad_data=False)

    def theirs():
        return estimate(net, init="flat", tolerance=1e-7)

    our_time, their_time = np.median([[cpu_seconds(ours), cpu_seconds(theirs)] for _ in range(repeats)], axis=0)
    their_voltage = (net.res_bus_est.vm_pu * np.exp(1j * np.deg2rad(net.res_bus_est.va_degree))).to_numpy()
    ratio, distance = their_time / our_time, abs(ours().voltage - their_voltage).max()
    print(f"case118, {len(measured)} measurements, from a flat start; CPU time, median of {repeats}")
    print(f"  gridjac    {1e3 * our_time:7.1f} ms\n  pandapower {1e3 * their_time:7.1f} ms")
    print(
        f"  {ratio:.1f} times as fast (target {TIMES_PANDAPOWER}: {'met' if ratio >= TIMES_PANDAPOWER else 'MISSED'})"
    )
    print(
        f"  voltages within {distance:.1e} pu (target {SAME_ANSWER}: {'met' if distance < SAME_ANSWER else 'MISSED'})"
    )


if __name__ == "__main__":
    main()
