"""A utility's planning case: the true grid with errors in it."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Floats
from estimators.errors import EstimationError
from estimators.grid.case import Case
from estimators.grid.matpower.writer import are_bus_numbers, write_matpower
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
    plain = are_bus_numbers(topology.bus_ids)
    buses = topology.bus_ids if plain else tuple(str(bus + 1) for bus in range(topology.buses))
    branches = tuple(f"L{branch + 1}" for branch in range(topology.branches))
    return replace(case, topology=replace(topology, bus_ids=buses, branch_ids=branches))


def matpower_text(case: Case) -> str:
    """A `numbered` case as a MATPOWER file."""
    return write_matpower(case, "records")
