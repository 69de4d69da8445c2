"""Whether a large grid is followed live, through sockets and Redis, and how the cost grows with its size.

python -m benchmarks.scale [--buses 1000 10000] [--seconds 300] [--workers 2]

The grid is copies of case118, with a stream for every 120 PMUs. One process runs ingest and the API, and others the
workers. A line trips shortly before the end. The frames of 10,000 buses take 2.4 GB of temporary files.
"""

import argparse
import asyncio
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.live import Playback, cpu_seconds, megabytes, process_of, redis_of, start_apart, verdict
from service.api.context import STALE_SECONDS
from service.cases import load_case
from service.simulator import START_US, Simulation, Switching, tile
from tests.support.processes import Served, time_us

MOST_MEGABYTES, MOST_GROWTH_PER_SIZE = 2000, 1.2  # the targets
MOST_LAG_GROWTH = 1.0  # seconds, from the run's best quarter to its last
SAMPLE_SECONDS, SAMPLES_PER_LINE = 2, 10
TRIPPED = "L8.1"


@dataclass
class Figures:
    buses: int
    cores: float  # of the service and Redis together
    megabytes: float
    kept_up: bool


async def measure(buses: int, seconds: float, workers: int, folder: Path) -> Figures:
    case = tile(load_case("case118"), max(2, round(buses / 118 + 0.4)))
    simulation = Simulation(case, seed=1, switchings=[Switching(0.9 * seconds, TRIPPED)])
    async with Playback(simulation, seconds, folder) as playback:
        with ExitStack() as stack:
            front, crew = await asyncio.to_thread(start_apart, playback.site, workers, stack)
            await playback.started()
            return await follow(playback, seconds, front, crew, case.topology.buses)


async def follow(playback: Playback, seconds: float, front: Served, workers: list[Served], buses: int) -> Figures:
    processes = {
        "ingest and API": [process_of(front)],
        "workers": [*map(process_of, workers)],
        "Redis": [redis_of(front)],
    }
    before = {name: cpu_seconds(*group) for name, group in processes.items()}
    playing = asyncio.create_task(playback.play(seconds))
    lags, memory, redis_memory = [], [], []
    while not (await asyncio.wait([playing], timeout=SAMPLE_SECONDS))[0]:
        lags.append(await asyncio.to_thread(lag, playback, front))
        memory.append(megabytes(*processes["ingest and API"], *processes["workers"]))
        redis_memory.append(megabytes(*processes["Redis"]))
        if len(lags) % SAMPLES_PER_LINE == 0:
            print(
                f"  {len(playback.sent_at) / playback.rate:.0f} s in: the Jacobian is {lags[-1]:.1f} s old", flush=True
            )
    cores = {name: (cpu_seconds(*group) - before[name]) / seconds for name, group in processes.items()}

    frames, alerts = len(playback.sent_at), front.alerts("")  # before the sources are missed
    await asyncio.sleep(SAMPLE_SECONDS)  # for the last frames to reach the window
    lost = frames - front.metric("window_frames_total") + front.metric("frames_shed_total")
    quarters = [np.median(quarter) for quarter in np.array_split(lags, 4)]
    print(f"{buses} buses, {frames} frames at {playback.rate} a second")
    print("  cores busy:", ", ".join(f"{name} {share:.2f}" for name, share in cores.items()))
    print(f"  peak memory: {max(memory):.0f} MB, and Redis {max(redis_memory):.0f} MB")
    print("  age of the Jacobian, median by quarter:", ", ".join(f"{quarter:.1f} s" for quarter in quarters))
    print(f"  frames lost {lost:.0f}, refits shed {front.metric('refits_shed_total'):.0f}")
    print(f"  good rows {np.mean(np.array(front.json('/v1/jacobian')['row_status']) == 'good'):.1%}")
    print(f"  {TRIPPED} tripped; alerts:", [(alert["kind"], alert["branch"]) for alert in alerts][:10])
    kept_up = not lost and quarters[-1] - min(quarters) < MOST_LAG_GROWTH and quarters[-1] < STALE_SECONDS
    return Figures(buses, sum(cores.values()), max(memory), kept_up)


def lag(playback: Playback, served: Served) -> float:
    """Since the frame that the Jacobian is of was sent, so that a backlog in a socket counts too."""
    response = served.get("/v1/jacobian/1.1")
    frame = round((time_us(response.json()) - START_US) / 1e6 * playback.rate) if response.is_success else 0
    return time.monotonic() - playback.sent_at[frame]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--buses", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--workers", type=int, default=2)
    options, results = parser.parse_args(), []
    for buses in options.buses:
        with TemporaryDirectory() as folder:
            results.append(asyncio.run(measure(buses, options.seconds, options.workers, Path(folder))))
    small, large = results[0], results[-1]
    print(f"no growing backlog and no frame lost: {verdict(large.kept_up)}")
    print(f"under {MOST_MEGABYTES} MB besides Redis: {verdict(large.megabytes < MOST_MEGABYTES)}")
    if large is not small:
        size, cpu, memory = large.buses / small.buses, large.cores / small.cores, large.megabytes / small.megabytes
        held = max(cpu, memory) <= MOST_GROWTH_PER_SIZE * size
        print(f"{size:.1f} times the buses: {cpu:.1f} times the CPU, {memory:.1f} times the memory: {verdict(held)}")


if __name__ == "__main__":
    main()
