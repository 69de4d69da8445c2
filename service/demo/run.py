"""Starts the demo's parts, and stops them."""

import asyncio
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from estimators.grid.case import Case
from service.demo.narrator import Narrator
from service.demo.routes import demo_router
from service.demo.switchboard import Switchboard
from service.roles import running
from service.roles.duty import together
from service.simulator import Broadcast, Currents, Instruments, Simulation, Wire, seconds_ago

BACKLOG_SECONDS = 120


async def run_demo(case: Case, port: int, seed: int, manual: bool, seconds: float | None) -> None:
    """Goes on for `seconds`, or until it is cancelled or a part fails."""
    instruments = Instruments(currents=Currents.BOTH)
    simulation = Simulation(case, instruments, seed=seed, start_us=seconds_ago(BACKLOG_SECONDS))
    wire, switchboard = Wire(simulation), Switchboard(simulation.physics)
    narrator = Narrator(switchboard)
    routers = [demo_router(switchboard, narrator)]
    with TemporaryDirectory(prefix="gridjac-") as folder:
        async with (
            Broadcast(wire, backlog=BACKLOG_SECONDS) as broadcast,
            running(wire.site(broadcast.urls), data_dir=Path(folder), port=port, routers=routers) as service,
        ):
            narrator.introduce(service.url, broadcast.urls, BACKLOG_SECONDS)
            parts = [broadcast.run(), service.wait(), narrator.follow(service.url)]
            if not manual:
                parts.append(switchboard.run(narrator.ready))
            with suppress(TimeoutError):
                await asyncio.wait_for(together(*parts), seconds)
