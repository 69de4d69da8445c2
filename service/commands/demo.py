"""`gridjac demo`."""

import logging
from dataclasses import replace
from typing import Annotated

import typer

from service.cases import load_case_in_volts
from service.demo.run import demo_simulation, run_demo
from service.process import run_until_signalled
from service.simulator import CLASS_0_3, Currents, placed, tile
from service.simulator.records import numbered, usual_record_error

PMU_SHARE = 0.5


def demo(
    port: Annotated[
        int, typer.Option(help="Of the dashboard and the API; 0 picks a free one.", min=0, max=65535)
    ] = 8000,
    case: Annotated[str, typer.Option(help="A MATPOWER file, or a built-in name such as case118.")] = "case14",
    copies: Annotated[int, typer.Option(help="Tie together this many copies of the case.", min=1, max=100)] = 1,
    manual: Annotated[bool, typer.Option("--manual", help="Switch only the lines that are clicked.")] = False,
    seconds: Annotated[int | None, typer.Option(help="Stop after so long.", min=1)] = None,
    seed: Annotated[int, typer.Option(help="Of the loads and the noise.", min=0)] = 0,
    pmu_share: Annotated[float, typer.Option(help="The share of buses with a PMU.", min=0, max=1)] = PMU_SHARE,
    line_side: Annotated[
        float, typer.Option(help="The share of PMUs whose voltages are on the lines' side.", min=0, max=1)
    ] = 0,
    record_error: Annotated[
        float | None,
        typer.Option(help="Give the service a case this far off.", min=0, max=0.5, show_default="0.04 if PMUs are few"),
    ] = None,
    instrument_error: Annotated[float, typer.Option(help="In ratio and phase.", min=0, max=0.1)] = CLASS_0_3.error,
) -> None:
    """Simulated PMUs, the service and its dashboard, with lines that trip."""
    logging.getLogger("gridjac").setLevel(logging.ERROR)  # the narrator tells the alerts
    grid = tile(load_case_in_volts(case), copies)
    record_error = usual_record_error(pmu_share) if record_error is None else record_error
    grid = grid if record_error is None else numbered(grid)
    instruments = replace(CLASS_0_3, currents=Currents.BOTH, error=instrument_error)
    simulation = demo_simulation(grid, placed(instruments, grid, pmu_share, line_side, seed), seed, record_error)
    run_until_signalled(run_demo(simulation, port, manual, seconds))
