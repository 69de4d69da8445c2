"""What the live benchmarks share: a recording on real sockets, a subscriber, and the service's use of the machine."""

import asyncio
import json
import time
from contextlib import AsyncExitStack, ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil

from benchmarks.rehearsal import Recording, names
from pmu_adapters.c37118.device import Device
from service.simulator import Switching
from tests.support.plant import patient_sources
from tests.support.processes import Served

MEGABYTE = 1e6
MOST_GROWTH = 1.5  # the target for the time and memory of a channel, from the smallest grid to any larger

Heard = list[tuple[float, dict]]  # alerts, each with its arrival by time.monotonic


class Playback:
    """Sends a recording's bytes as they are. While inside `async with`, `site` is a site file in `folder`."""

    def __init__(self, recording: Recording, folder: Path) -> None:
        self._recording, self._folder = recording, folder
        self.rate = recording.wire.simulation.physics.rate
        self.sent_at: list[float] = []  # for each frame, by time.monotonic

    async def __aenter__(self) -> "Playback":
        self._stack, encoders = AsyncExitStack(), self._recording.wire.encoders
        self._devices = [await self._stack.enter_async_context(Device(encoder)) for encoder in encoders]
        self.site = self._recording.write_site(self._folder, source=patient_sources(self._devices))
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def started(self) -> None:
        for device in self._devices:
            await device.started()

    async def play(self, seconds: float, speed: float = 1) -> None:
        """Sends the next frames."""
        first = len(self.sent_at)
        with ExitStack() as stack:
            streams = []
            for path, device in zip(self._recording.files, self._devices):
                file, start = stack.enter_context(path.open("rb")), len(device.encoder.cfg2())
                size = (path.stat().st_size - start) // self._recording.frames
                file.seek(start + first * size)
                streams.append((device, file, size))
            began = time.monotonic()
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
    started = [stack.enter_context(Served(site, *flags)) for _ in range(workers)]
    front.until(lambda: sum(worker.areas_held() for worker in started) == areas)
    return front, started


async def connect(served: Served) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """A bare client: a library's own time would be counted as the service's."""
    url = urlsplit(served.url)
    return await asyncio.open_connection(url.hostname, url.port)


def request(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


async def subscribe(served: Served, heard: Heard) -> None:
    reader, writer = await connect(served)
    writer.write(request("/v1/alerts/stream"))
    async for line in reader:
        if line.startswith(b"data:"):
            heard.append((time.monotonic(), json.loads(line[5:])))


def delay(switching: Switching, sent_at: float, heard: Heard, patience: float = np.inf) -> float:
    """Infinite if the subscriber did not hear of it within `patience` seconds."""
    return next(
        (at - sent_at for at, alert in heard if names(alert, switching) and 0 < at - sent_at < patience), np.inf
    )


def family(pid: int) -> list[psutil.Process]:
    """A process and all that it has started."""
    with suppress(psutil.NoSuchProcess):
        return [process := psutil.Process(pid), *process.children(recursive=True)]
    return []


def service_of(*served: Served) -> list[psutil.Process]:
    """All their processes but Redis."""
    return [process for one in served for process in family(one.process.pid) if not _is_redis(process)]


def redis_of(served: Served) -> list[psutil.Process]:
    return [process for process in family(served.process.pid) if _is_redis(process)][:1]  # not its forks


def megabytes(processes: list[psutil.Process]) -> float:
    """Resident, so that a library which several share counts for each."""
    total = 0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / MEGABYTE


def cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(process.cpu_times().user + process.cpu_times().system for process in processes)


def verdict(held: bool) -> str:
    return "holds" if held else "MISSED"


def report_growth(costs: list[tuple[int, float, float]]) -> None:
    """From each grid's channels, CPU time and memory, the smallest grid first."""
    (fewest, *least), *larger = costs
    for channels, *cost in larger:
        cpu, memory = np.divide(cost, least) * fewest / channels
        print(
            f"From {fewest:,} to {channels:,} phasors, each takes {cpu:.2f} times the time and {memory:.2f} times the "
            f"memory; at most {MOST_GROWTH} {verdict(max(cpu, memory) <= MOST_GROWTH)}"
        )


def _is_redis(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.name().startswith(("valkey", "redis"))
    return False
