"""A utility's planning case: the true grid with errors in it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from estimators.arrays import Floats
from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType
from estimators.metering import ABSENT, MeteredGrid
from service.errors import UsageError

RECORD_ERROR = 0.04
RESISTANCE_ERROR = 2.5  # times that of the rest, since resistance follows the conductor's temperature


def usual_record_error(share: float) -> float | None:
    """A grid with PMUs at only a share of its buses has records unless the user says otherwise."""
    return RECORD_ERROR if share < 1 else None


def misrecorded(case: Case, error: float, rng: np.random.Generator) -> Case:
    """A solved case whose reactances, charging and loads are each off by `error`, as a standard deviation."""

    def factors(count: int, spread: float = error) -> Floats:
        return np.exp(spread * rng.standard_normal(count))

    branches, true = case.topology.branches, case.parameters
    resistance = (1 / true.series).real * factors(branches, RESISTANCE_ERROR * error)
    reactance = (1 / true.series).imag * factors(branches)
    load = case.load * factors(case.topology.buses)
    if load.real.sum():  # the same total, or the slack bus of a large grid would have to make up the difference
        load *= case.load.real.sum() / load.real.sum()
    parameters = replace(true, series=1 / (resistance + 1j * reactance), charging=true.charging * factors(branches))
    records = replace(case, parameters=parameters, load=load)
    try:
        voltage = solve_power_flow(records)
    except EstimationError:
        raise UsageError(f"with errors of {error:g} in its records, {case.name} has no power flow solution") from None
    return replace(records, voltage=np.where(voltage == 0, case.voltage, voltage))


def with_records(grid: MeteredGrid, records: Case) -> MeteredGrid:
    """The grid as a site file describes it that names the records as its prior."""
    idle = (records.load == 0) & (records.topology.bus_types == BusType.PQ)
    idle[records.generators.bus] = False
    return replace(
        grid,
        prior=records.parameters,
        prior_voltage=records.voltage,
        base_kv=records.base_kv,
        zero_injection=idle & (grid.injection == ABSENT),
    )


def numbered(case: Case) -> Case:
    """With ids that a MATPOWER file can hold: buses by number, and the branches L1, L2 and so on with none left out."""
    topology = case.topology
    plain = all(bus.isdecimal() and bus == str(int(bus)) for bus in topology.bus_ids)
    buses = topology.bus_ids if plain else tuple(str(bus + 1) for bus in range(topology.buses))
    branches = tuple(f"L{branch + 1}" for branch in range(topology.branches))
    return replace(case, topology=replace(topology, bus_ids=buses, branch_ids=branches))


def matpower_text(case: Case) -> str:
    """A `numbered` case as a MATPOWER file."""
    topology, values, units, base = case.topology, case.parameters, case.generators, case.base_mva
    number = np.array(topology.bus_ids, float)
    load, shunt, impedance, ratio = case.load * base, values.shunt * base, 1 / values.series, values.ratio
    magnitude, angle, (lowest, highest) = abs(case.voltage), np.angle(case.voltage, deg=True), case.voltage_limits.T
    p, p_min, p_max = (power.real * base for power in (units.power, units.minimum, units.maximum))
    q, q_min, q_max = (power.imag * base for power in (units.power, units.minimum, units.maximum))
    tap, shift = np.where(ratio == 1, 0, abs(ratio)), np.angle(ratio, deg=True)
    draws = load.real, load.imag, shunt.real, shunt.imag
    pi = impedance.real, impedance.imag, values.charging
    return "\n".join(
        [
            "function mpc = records",
            "mpc.version = '2';",
            f"mpc.baseMVA = {base:.12g};",
            _table("bus", [number, topology.bus_types, *draws, 1, magnitude, angle, case.base_kv, 1, highest, lowest]),
            _table("gen", [number[units.bus], p, q, q_max, q_min, magnitude[units.bus], base, 1, p_max, p_min]),
            _table("branch", [*number[topology.ends.T], *pi, 0, 0, 0, tap, shift, values.in_service, -360, 360]),
        ]
    )


def _table(name: str, columns: Iterable[np.typing.ArrayLike]) -> str:
    rows = np.column_stack(np.broadcast_arrays(*columns)).tolist()
    lines = ("\t" + "\t".join(f"{value:.12g}".replace("inf", "Inf") for value in row) + ";\n" for row in rows)
    return f"mpc.{name} = [\n{''.join(lines)}];\n"
