"""One seeded run: a grid, its instruments and all that befalls them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.trials.data_events import DataEvent, DataEvents
from benchmarks.trials.grid_events import GridEvent, GridEvents
from service.cases import load_case
from service.simulator import CLASS_0_3, Currents, PmuClass, Simulation, placed
from service.simulator.records import RECORD_ERROR

CASES = ("case14", "case39", "case57", "case118", "case24_ieee_rts")
METERINGS = ("injections", "branches", "sparse")
QUIET_SECONDS = 60  # before the first event
SLOT_SECONDS = 30  # each has an event in the grid, and may have one in the data
DATA_EVENT_SHARE = 0.35
SPARSE_SHARES = 0.3, 0.5


@dataclass
class Scenario:
    metering: str
    title: str
    seconds: float
    simulation: Simulation
    grid_events: list[GridEvent]
    data_events: list[DataEvent]


def scenario(
    seed: int, number: int, seconds: float, cases: Sequence[str] = CASES, meterings: Sequence[str] = METERINGS
) -> Scenario:
    """The runs take each metering of each case in turn. A shorter run is the start of a longer one."""
    choices, in_grid, in_data = np.random.default_rng([seed, number]).spawn(3)
    metering, case = meterings[number % len(meterings)], load_case(cases[number // len(meterings) % len(cases)])
    sparse = metering == "sparse"
    instruments = replace(
        CLASS_0_3,
        currents=Currents.INJECTIONS if metering == "injections" else Currents.BRANCHES,
        error=CLASS_0_3.error * choices.choice([1, 2]),
        autocorrelation=choices.choice([0, 0.5, 0.9]),
        noise_spread=2,
        pmu_class=PmuClass(choices.choice(["P", "M"])),
    )
    share = choices.uniform(*SPARSE_SHARES) if sparse else 1
    line_side = 0 if metering == "injections" else choices.choice([0, 0.3])
    record_error = RECORD_ERROR if sparse or choices.random() < 0.5 else None

    slots = np.arange(QUIET_SECONDS, seconds - SLOT_SECONDS + 1, SLOT_SECONDS)
    source = GridEvents(case, in_grid)
    grid_events = [source.draw(slot + in_grid.uniform(0, 6)) for slot in slots]
    simulation = Simulation(
        case,
        placed(instruments, case, share, line_side, choices.integers(2**32)),
        seed=choices.integers(2**32),
        operations=[operation for event in grid_events for operation in event.operations],
        record_error=record_error,
    )
    troubles = DataEvents(simulation.grid, in_data)
    data_events = [
        troubles.draw(slot + in_data.uniform(-8, 14)) for slot in slots if in_data.random() < DATA_EVENT_SHARE
    ]
    title = (
        f"{case.name}, {metering}, PMUs at {share:.0%} of buses, {line_side:.0%} line-side, filter "
        f"{instruments.pmu_class}, errors {instruments.error:.2%}, lag one {instruments.autocorrelation:g}, "
        f"{'records' if record_error else 'no records'}"
    )
    return Scenario(metering, title, seconds, simulation, grid_events, data_events)
