"""How soon a switching reaches subscribers, and how quickly the Jacobian is served meanwhile.

python -m benchmarks.latency [--switchings 40] [--subscribers 100] [--pollers 10] [--apart]

case118 at 60 frames a second. Its lines are opened and closed in turn. The clock starts when a switching's first frame
is sent. Each poller asks for the whole Jacobian five times a second, on a connection that it keeps.
"""

import argparse
import asyncio
import random
import re
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.live import Playback, connect, cpu_seconds, delay, request, service_of, start_apart, subscribe, verdict
from benchmarks.rehearsal import Recording
from service.simulator import START_US, Simulation, Switching
from tests.support.processes import Served

ALERT_MS, JACOBIAN_MS = 200, 20  # the targets, at the 99th percentile
RATE, LEARNING_SECONDS, SECONDS_APART = 60, 120, 3
POLL_SECONDS = 0.2
LINES = ("L3", "L8", "L21", "L31", "L33", "L36", "L38", "L51", "L96", "L97", "L104", "L116", "L141", "L163")


async def poll(served: Served, seconds: list[float]) -> None:
    reader, writer = await connect(served)
    while True:
        await asyncio.sleep(POLL_SECONDS * random.uniform(0.5, 1.5))
        began = time.monotonic()
        writer.write(request("/v1/jacobian"))
        head = await reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head
        await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
        seconds.append(time.monotonic() - began)


def report(what: str, seconds: list[float], target_ms: float) -> None:
    median, high, worst = 1e3 * np.percentile(seconds, [50, 99, 100], method="higher")
    figures = f"median {median:.1f} ms, 99th percentile {high:.1f} ms, worst {worst:.1f} ms, of {len(seconds)}"
    print(f"{what}: {figures}; {target_ms} ms {verdict(high <= target_ms)}")


async def measure(options: argparse.Namespace, folder: Path) -> None:
    starts = [LEARNING_SECONDS + SECONDS_APART * (turn + 1) for turn in range(options.switchings)]
    switchings = [Switching(at, LINES[turn // 2 % len(LINES)], closed=turn % 2 == 1) for turn, at in enumerate(starts)]
    live_seconds = SECONDS_APART * (len(starts) + 1)
    simulation = Simulation("case118", seed=1, rate=RATE, switchings=switchings)
    async with Playback(Recording(simulation, LEARNING_SECONDS + live_seconds, folder), folder) as playback:
        with ExitStack() as stack:
            if options.apart:
                served, workers = await asyncio.to_thread(start_apart, playback.site, 1, stack)
            else:
                served, workers = stack.enter_context(Served(playback.site)), []
            await playback.started()
            await playback.play(LEARNING_SECONDS, speed=100)
            await asyncio.to_thread(served.jacobian_at, START_US + (LEARNING_SECONDS * RATE - 1) * 1_000_000 // RATE)
            subscribers, polls = [[] for _ in range(options.subscribers)], []
            clients = [asyncio.create_task(subscribe(served, heard)) for heard in subscribers]
            await playback.play(1)
            clients += [asyncio.create_task(poll(served, polls)) for _ in range(options.pollers)]
            processes = service_of(served, *workers)
            before = cpu_seconds(processes)
            await playback.play(live_seconds - 1)
            print(f"cores busy: {(cpu_seconds(processes) - before) / (live_seconds - 1):.2f}")
            for client in clients:
                if not client.cancel():
                    client.result()
    sent = [playback.sent_at[at * RATE] for at in starts]
    delays = [delay(one, at, heard, SECONDS_APART) for one, at in zip(switchings, sent) for heard in subscribers]
    report("first frame to subscriber", delays, ALERT_MS)
    report("GET /v1/jacobian", polls, JACOBIAN_MS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--switchings", type=int, default=40)
    parser.add_argument("--subscribers", type=int, default=100)
    parser.add_argument("--pollers", type=int, default=10)
    parser.add_argument("--apart", action="store_true", help="run the worker in a process of its own")
    with TemporaryDirectory() as folder:
        asyncio.run(measure(parser.parse_args(), Path(folder)))


if __name__ == "__main__":
    main()
