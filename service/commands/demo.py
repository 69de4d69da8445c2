"""`gridjac demo`."""

import asyncio
import logging
from typing import Annotated

import typer

from service.cases import load_case
from service.demo.run import run_demo
from service.simulator import tile
from service.stopping import until_signalled


def demo(
    port: Annotated[
        int, typer.Option(help="Of the dashboard and the API; 0 picks a free one.", min=0, max=65535)
    ] = 8000,
    case: Annotated[str, typer.Option(help="A MATPOWER file, or a built-in name such as case118.")] = "case14",
    copies: Annotated[int, typer.Option(help="Tie together this many copies of the case.", min=1, max=100)] = 1,
    manual: Annotated[bool, typer.Option("--manual", help="Switch only the lines that are clicked.")] = False,
    seconds: Annotated[int | None, typer.Option(help="Stop after so long.", min=1)] = None,
    seed: Annotated[int, typer.Option(help="Of the loads and the noise.", min=0)] = 0,
) -> None:
    """Simulated PMUs, the service and its dashboard, with lines that trip."""
    logging.getLogger("gridjac").setLevel(logging.ERROR)  # the narrator tells the alerts
    asyncio.run(until_signalled(run_demo(tile(load_case(case), copies), port, seed, manual, seconds)))
