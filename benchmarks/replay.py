"""How fast `gridjac replay` takes a grid, start-up and first fits included, and what each channel costs.

python -m benchmarks.replay CASE... [--pmu-share 0.3] [--seconds 120] [--keep FOLDER]

Every branch end at a PMU is metered, at 30 frames a second. From 70 s on, a fault trips a line every 20 s, and it
closes 10 s later. The targets are 30 times real time for ACTIVSg200 and 5 times for ACTIVSg2000.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.live import family, megabytes, report_growth
from benchmarks.rehearsal import Rehearsal, add_options, names, rehearse

SAMPLE_SECONDS = 0.25


def children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(rehearsal: Rehearsal, seconds: int, folder: Path) -> tuple[int, float, float]:
    """Returns the channels, the CPU seconds and the peak megabytes, of all the command's processes together."""
    recording, output = rehearsal.recording, folder / "report.json"
    command = [sys.executable, "-m", "service", "replay", recording.write_site(folder), *recording.files, "--json"]
    began, before, memory = time.monotonic(), children_cpu(), 0.0
    with output.open("wb") as file, subprocess.Popen(command, stdout=file) as process:
        while process.returncode is None:
            memory = max(memory, megabytes(family(process.pid)))
            with suppress(subprocess.TimeoutExpired):
                process.wait(SAMPLE_SECONDS)
    wall, cpu = time.monotonic() - began, children_cpu() - before
    if process.returncode:
        sys.exit(f"replay failed on {rehearsal.title}")

    report, channels = json.loads(output.read_bytes()), rehearsal.channels
    named = sum(any(names(alert, one) for alert in report["alerts"]) for one in rehearsal.switchings)
    print(rehearsal.title)
    print(f"  {seconds} s in {wall:.1f} s on {cpu / wall:.1f} cores: {seconds / wall:.1f} times real time")
    microseconds, kilobytes = 1e6 * cpu / channels / recording.frames, 1e3 * memory / channels
    print(f"  for each phasor: {microseconds:.2f} us a frame, and {kilobytes:.0f} kB")
    print(f"  peak memory {memory:.0f} MB; {recording.accuracy(report['jacobian'])}")
    print(f"  {named} of {len(rehearsal.switchings)} switchings named, {len(report['alerts']) - named} other alerts")
    return channels, cpu, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_options(parser, seconds=120)
    options, costs = parser.parse_args(), []
    for case in options.cases:
        with TemporaryDirectory() as folder:
            costs.append(measure(rehearse(case, options, Path(folder)), options.seconds, Path(folder)))
    report_growth(costs)


if __name__ == "__main__":
    main()
