"""Whether a large grid is followed live, through sockets and Redis, by plain `gridjac serve`.

python -m benchmarks.scale CASE... [--pmu-share 0.3] [--seconds 180] [--keep FOLDER] [--workers 2]

There is a stream for every 120 PMUs, at 30 frames a second. From 70 s on, a fault trips a line every 20 s, and it
closes 10 s later; the clock starts when the frame in which its breaker moves is sent. Three minutes of 10,000 buses
take 1.7 GB of files.
"""

import argparse
import asyncio
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import live
from benchmarks.live import Playback, cpu_seconds, megabytes, redis_of, service_of, verdict
from benchmarks.rehearsal import Rehearsal, add_options, names, rehearse
from service.simulator import START_US
from tests.support.processes import Served, time_us

MOST_BEHIND, MOST_MEGABYTES, MOST_TRIP_SECONDS = 2.0, 3000, 1.0  # the targets
SETTLING_SECONDS = 60
SAMPLE_SECONDS, SAMPLES_PER_LINE = 2, 5


async def measure(rehearsal: Rehearsal, workers: int, folder: Path) -> tuple[int, float, float]:
    """Returns the channels, the cores that the service and Redis kept busy, and the service's peak megabytes.

    The cores are infinite if frames were lost, since a service that is saturated would have needed more.
    """
    async with Playback(rehearsal.recording, folder) as playback:
        with ExitStack() as stack:
            began = time.monotonic()
            if workers:
                front, others = await asyncio.to_thread(live.start_apart, playback.site, workers, stack)
            else:
                front, others = stack.enter_context(Served(playback.site)), []
                await asyncio.to_thread(front.logged, "serving ")
            await playback.started()
            print(f"{rehearsal.title}\n  took data {time.monotonic() - began:.0f} s after its start", flush=True)
            return await follow(rehearsal, playback, front, others)


async def follow(rehearsal: Rehearsal, playback: Playback, front: Served, others: list[Served]):
    seconds, heard = rehearsal.recording.frames / playback.rate, []
    topology = rehearsal.recording.wire.simulation.grid.topology
    route = f"/v1/jacobian/{topology.bus_ids[topology.angle_buses[0]]}"

    def cpu() -> np.ndarray:
        return np.array([cpu_seconds(service_of(front, *others)), cpu_seconds(redis_of(front)), time.process_time()])

    def sample() -> tuple[float, ...]:
        sent = len(playback.sent_at) / playback.rate
        return sent, behind(playback, front, route), megabytes(service_of(front, *others)), megabytes(redis_of(front))

    before, samples = cpu(), []
    subscriber, playing = asyncio.create_task(live.subscribe(front, heard)), asyncio.create_task(playback.play(seconds))
    while not (await asyncio.wait([playing], timeout=SAMPLE_SECONDS))[0]:
        samples.append(await asyncio.to_thread(sample))
        if len(samples) % SAMPLES_PER_LINE == 0:
            print("  at {:.0f} s: {:.1f} s behind, {:.0f} MB, and Redis {:.0f} MB".format(*samples[-1]), flush=True)
    playing.result()
    service, redis, sender = (cpu() - before) / seconds
    subscriber.cancel()  # before the sources are missed
    await asyncio.sleep(SAMPLE_SECONDS)  # for the last frames to reach the window

    sent, lags, memory, redis_memory = np.transpose(samples)
    lost = len(playback.sent_at) - front.metric("window_frames_total") + front.metric("frames_shed_total")
    dropped = sum((Counter(source["dropped"]) for source in front.json("/v1/sources")["sources"]), Counter())
    print(f"  cores busy: service {service:.2f}, Redis {redis:.2f}, sender and clients {sender:.2f}")
    figures = f"{lost:.0f}, and {dict(dropped) or 0} dropped from single streams"
    print(f"  frames lost {figures}: {verdict(not lost and not dropped)}")
    print(f"  refits shed {front.metric('refits_shed_total'):.0f}")
    if len(settled := lags[sent > SETTLING_SECONDS]):
        figures = f"median {np.median(settled):.2f} s, worst {settled.max():.2f} s"
        print(f"  behind after the first minute: {figures}; {MOST_BEHIND:g} s {verdict(settled.max() <= MOST_BEHIND)}")
    figures = f"{memory.max():.0f} MB, and Redis {redis_memory.max():.0f} MB"
    print(f"  peak memory {figures}; {MOST_MEGABYTES} MB {verdict(memory.max() < MOST_MEGABYTES)}")
    report_alerts(rehearsal, playback, heard)
    print(f"  at the end: {rehearsal.recording.accuracy(front.json('/v1/jacobian'))}")
    return rehearsal.channels, np.inf if lost else service + redis, memory.max()


def behind(playback: Playback, served: Served, route: str) -> float:
    """Seconds since the frame that the Jacobian is of was sent, so that a backlog in a socket counts too."""
    response = served.get(route)
    frame = round((time_us(response.json()) - START_US) / 1e6 * playback.rate) if response.is_success else 0
    return time.monotonic() - playback.sent_at[frame]


def report_alerts(rehearsal: Rehearsal, playback: Playback, heard: live.Heard) -> None:
    switchings = rehearsal.switchings
    delays = [live.delay(one, playback.sent_at[round(one.second * playback.rate)], heard) for one in switchings]
    if trips := delays[0::2]:
        held = verdict(max(trips) <= MOST_TRIP_SECONDS)
        print(f"  trip to subscriber: {', '.join(f'{delay:.2f}' for delay in trips)} s; {MOST_TRIP_SECONDS:g} s {held}")
        print(f"  closing to subscriber: {', '.join(f'{delay:.2f}' for delay in delays[1::2])} s")
    strays = [alert["message"] for _, alert in heard if not any(names(alert, one) for one in switchings)]
    print(f"  other alerts: {len(strays)}", *strays[:5], sep="\n    ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_options(parser, seconds=180)
    parser.add_argument("--workers", type=int, default=0, help="run the roles apart, with so many workers")
    options, costs = parser.parse_args(), []
    for case in options.cases:
        with TemporaryDirectory() as folder:
            costs.append(asyncio.run(measure(rehearse(case, options, Path(folder)), options.workers, Path(folder))))
    live.report_growth(costs)


if __name__ == "__main__":
    main()
