"""A simulation on real sockets, in real time."""

import asyncio
import time
from contextlib import AsyncExitStack
from typing import Self

from pmu_adapters.c37118.device import Device
from service.errors import UsageError
from service.simulator.wire import Wire

LAST_PORT = 65535


def seconds_ago(seconds: float) -> int:
    """A `start_us` that makes so many seconds a backlog. Like a PMU's frames, it falls on a whole second."""
    return int(time.time() - seconds) * 1_000_000


class Broadcast:
    """A commanded TCP device for each stream, on consecutive ports, while inside `async with`.

    A frame is sent when the host's clock reaches its time. A new client first gets the last `backlog` seconds.
    """

    def __init__(self, wire: Wire, host: str = "127.0.0.1", port: int = 0, backlog: float = 0) -> None:
        if port + len(wire.encoders) - 1 > LAST_PORT:
            raise UsageError(f"{len(wire.encoders)} streams need as many ports, and from {port} up there are too few")
        self._wire = wire
        self._physics = wire.simulation.physics
        self.devices = [
            Device(encoder, host, port and port + offset, round(backlog * self._physics.rate))
            for offset, encoder in enumerate(wire.encoders)
        ]

    @property
    def urls(self) -> list[str]:
        return [device.url for device in self.devices]

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            for device in self.devices:
                await stack.enter_async_context(device)
            self._listening = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._listening.aclose()

    async def run(self, seconds: float | None = None) -> None:
        """Sends until the simulation is `seconds` old, or for ever."""
        physics, simulation = self._physics, self._wire.simulation
        last = float("inf") if seconds is None else round(seconds * physics.rate)
        while physics.frame < last:
            await asyncio.sleep(-self._frames_late() / physics.rate)
            due = min(max(1, int(self._frames_late()) + 1), simulation.longest_run, last - physics.frame)
            for device, frames in zip(self.devices, self._wire.encode(simulation.run(due / physics.rate))):
                device.send(frames)

    def _frames_late(self) -> float:
        return (time.time() - self._physics.start_us / 1e6) * self._physics.rate - self._physics.frame
