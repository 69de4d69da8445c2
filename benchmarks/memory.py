"""Whether memory stays flat over a simulated day.

python -m benchmarks.memory [--case case14] [--hours 24]

The whole service takes the day through a socket as fast as it can, with a subscriber and a poller. A line is opened or
closed every half hour.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.live import MEGABYTE, megabytes, redis_of, service_of, verdict
from service.simulator import Switching
from tests.support.plant import Plant
from tests.support.processes import Served

MOST_GROWTH = 0.05  # from the first hour's end, when the window is full and the code is loaded, to the day's
SECONDS_PER_SEND = 240
ROUTES = ("/v1/branches", "/v1/state", "/v1/stability", "/v1/sources", "/v1/alerts", "/metrics")


def follow(plant: Plant, served: Served, hours: int) -> None:
    heard, totals = served.subscribe(), []
    for hour in range(1, hours + 1):
        for _ in range(3600 // SECONDS_PER_SEND):
            served.jacobian_at(plant.send(SECONDS_PER_SEND))
            for route in ROUTES:
                served.get(route).raise_for_status()
        service, redis = megabytes(service_of(served)), megabytes(redis_of(served))
        disk = sum(file.stat().st_size for file in plant.site.parent.glob("gridjac-data/*/*.aof")) / MEGABYTE
        print(
            f"hour {hour:2}: service {service:.1f} MB, Redis {redis:.1f} MB, journal {disk:.0f} MB, {len(heard)} alerts"
        )
        totals.append(service + redis)
    growth = totals[-1] / totals[0] - 1
    print(f"{plant.frames} frames, {plant.frames - served.metric('window_frames_total'):.0f} lost")
    print(f"growth since the first hour {growth:+.1%}; under {MOST_GROWTH:.0%} {verdict(growth < MOST_GROWTH)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--case", default="case14")
    parser.add_argument("--hours", type=int, default=24)
    options = parser.parse_args()
    switchings = [Switching(900 + 1800 * turn, "L3", closed=turn % 2 == 1) for turn in range(2 * options.hours)]
    with (
        TemporaryDirectory() as folder,
        Plant(Path(folder), options.case, switchings=switchings) as plant,
        Served(plant.site) as served,
    ):
        follow(plant, served, options.hours)


if __name__ == "__main__":
    main()
