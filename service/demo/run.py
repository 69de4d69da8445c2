"""Starts the demo's parts, and stops them."""

import asyncio
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from estimators.grid.case import Case
from estimators.metering import ABSENT
from service.demo.narrator import Narrator
from service.demo.routes import demo_router
from service.demo.switchboard import Switchboard
from service.roles.service import running
from service.roles.supervision import together
from service.simulator import Broadcast, Instruments, Simulation, Wire, seconds_ago
from service.simulator.dynamics.grid import Dynamics

BACKLOG_SECONDS = 120


def demo_simulation(case: Case, instruments: Instruments, seed: int, record_error: float | None) -> Simulation:
    """A simulation with dynamics, which begins with the backlog."""
    start_us = seconds_ago(BACKLOG_SECONDS)
    return Simulation(case, instruments, seed=seed, operations=(), record_error=record_error, start_us=start_us)


async def run_demo(simulation: Simulation, port: int, manual: bool, seconds: float | None) -> None:
    """Goes on for `seconds`, or until it is cancelled or a part fails."""
    assert isinstance(simulation.physics, Dynamics)
    wire = Wire(simulation)
    switchboard = Switchboard(simulation.physics, (simulation.grid.current != ABSENT).any(axis=1))
    narrator = Narrator(switchboard)
    routers = [demo_router(switchboard, narrator)]
    with narrator.progress, TemporaryDirectory(prefix="gridjac-") as folder:
        records = wire.write_records(Path(folder, "records.m"))
        async with (
            Broadcast(wire, backlog=BACKLOG_SECONDS) as broadcast,
            running(wire.site(broadcast.urls, **records), data_dir=Path(folder), port=port, routers=routers) as service,
        ):
            narrator.introduce(service.url, wire, broadcast.urls, BACKLOG_SECONDS)
            parts = [broadcast.run(), service.wait(), narrator.follow(service.url)]
            if not manual:
                parts.append(switchboard.run(narrator.ready))
            with suppress(TimeoutError):
                await asyncio.wait_for(together(*parts), seconds)
