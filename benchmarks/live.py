"""What the live benchmarks share: a rehearsed simulation on real sockets, and the service's use of the machine."""

import asyncio
import time
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path

import psutil

from pmu_adapters.c37118.device import Device
from service.simulator import Simulation, Wire
from tests.support.plant import patient_sources
from tests.support.processes import Served

MEGABYTE = 1e6


class Playback:
    """Simulates to files beforehand, so that the simulator does not compete with the service for the cores."""

    def __init__(self, simulation: Simulation, seconds: float, folder: Path) -> None:
        self._wire, self.rate = Wire(simulation), simulation.physics.rate
        self._files = self._wire.record(folder / "frames.c37", simulation.runs(seconds))
        self._frames = round(seconds * self.rate)
        self.site = folder / "site.toml"
        self.sent_at: list[float] = []  # for each frame, by time.monotonic

    async def __aenter__(self) -> "Playback":
        self._stack = AsyncExitStack()
        self._devices = [await self._stack.enter_async_context(Device(encoder)) for encoder in self._wire.encoders]
        self.site.write_text(self._wire.site_file(source=patient_sources(self._devices)))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def started(self) -> None:
        for device in self._devices:
            await device.started()

    async def play(self, seconds: float, speed: float = 1) -> None:
        """Sends the next frames."""
        first, began = len(self.sent_at), time.monotonic()
        with ExitStack() as stack:
            streams = []
            for path, device in zip(self._files, self._devices):
                file, start = stack.enter_context(path.open("rb")), len(device.encoder.cfg2())
                size = (path.stat().st_size - start) // self._frames
                file.seek(start + first * size)
                streams.append((device, file, size))
            for frame in range(round(seconds * self.rate)):
                await asyncio.sleep(began + frame / self.rate / speed - time.monotonic())
                self.sent_at.append(time.monotonic())
                for device, file, size in streams:
                    device.send([file.read(size)])


def start_apart(site: Path, workers: int, stack: ExitStack) -> tuple[Served, list[Served]]:
    """One process for ingest and the API, and the workers beside it. Returns once they have shared the areas."""
    front = stack.enter_context(Served(site, "--role", "ingest", "--role", "api"))
    areas = front.logged("serving")["areas"]
    flags = "--role", "worker", "--redis", f"unix://{site.parent}/gridjac-data/redis.sock"
    crew = [stack.enter_context(Served(site, *flags)) for _ in range(workers)]
    front.until(lambda: sum(worker.areas_held() for worker in crew) == areas)
    return front, crew


def megabytes(*processes: psutil.Process) -> float:
    return sum(process.memory_info().rss for process in processes) / MEGABYTE


def cpu_seconds(*processes: psutil.Process) -> float:
    return sum(process.cpu_times().user + process.cpu_times().system for process in processes)


def process_of(served: Served) -> psutil.Process:
    return psutil.Process(served.process.pid)


def redis_of(served: Served) -> psutil.Process:
    (server,) = process_of(served).children()
    return server


def verdict(held: bool) -> str:
    return "holds" if held else "MISSED"
