"""Whether `good` is a promise: alerts and rows under seeded random mixes of faults, switchings and bad data.

python -m benchmarks.adversity [--hours 20] [--minutes 10] [--seed 0] [--processes 2] [--findings]
python -m benchmarks.adversity --seed 0 --run 17     tells the whole story of one run

A switching is named by an alert of its kind that has its branch, or lists it as a candidate, within 30 s. It counts as
watched if `LearnedGrid.watched` said so just before. Any other alert is a stray, but for a `sensor_fault` on a bus
whose data were spoiled, a switching reported for an open pole, a closing onto a fault or a branch in a dead island, and
a later alert whose onset is a span that holds the switching.
A spell is a time for which some good row was over 15% off. The rows are looked at every second, 0.2 s after each
event, and every 0.2 s in a spell. The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from benchmarks.trials.scenario import CASES, METERINGS, scenario
from benchmarks.trials.scoring import Outcome, Verdict, score
from benchmarks.trials.watching import LONGEST_SPELL, watch
from estimators import Monitor
from service.process import keep_freed_memory

LEAST_NAMED, MOST_STRAYS = 0.995, 0.001  # the targets: of watched switchings, and for each event


def trial(
    seed: int, number: int, seconds: float = 600, cases: Sequence[str] = CASES, meterings: Sequence[str] = METERINGS
) -> Outcome:
    """One run. Its `findings` are empty if all went well."""
    keep_freed_memory()
    drawn = scenario(seed, number, seconds, cases, meterings)
    with threadpool_limits(1):
        try:
            log = watch(drawn, Monitor(drawn.simulation.grid))
        except Exception:  # a finding like any other, which must not cost the rest of the runs
            physics = drawn.simulation.physics
            crash = f"crash at {physics.frame / physics.rate:.2f} s:\n{traceback.format_exc()}"
            return Outcome(number, drawn.title, drawn.metering, crash=crash)
    return score(number, drawn, log)


def trials(options: argparse.Namespace) -> Iterator[Outcome]:
    one = partial(trial, options.seed, seconds=60 * options.minutes, cases=options.cases, meterings=options.meterings)
    numbers = options.run or range(max(1, round(options.hours * 60 / options.minutes)))
    if options.processes == 1 or len(numbers) == 1:
        yield from map(one, numbers)
        return
    with ProcessPoolExecutor(options.processes) as pool:
        console = Console(stderr=True)
        outcomes = pool.map(one, numbers)
        yield from track(
            outcomes, "Runs", len(numbers), console=console, transient=True, disable=not console.is_terminal
        )


def rerun(options: argparse.Namespace, number: int) -> str:
    flags = f"--seed {options.seed} --minutes {options.minutes:g}"
    for name, usual in (("cases", CASES), ("meterings", METERINGS)):
        if getattr(options, name) != usual:
            flags += f" --{name} {' '.join(getattr(options, name))}"
    return f"python -m benchmarks.adversity {flags} --run {number}"


def naming(verdicts: list[Verdict]) -> str:
    """The cells for switchings, watched, named, named though not watched, and the delays."""
    watched = np.array([verdict.delay for verdict in verdicts if verdict.watched])
    besides = sum(np.isfinite(verdict.delay) for verdict in verdicts if not verdict.watched)
    delays = watched[np.isfinite(watched)]
    share = f" ({len(delays) / len(watched):.1%})" if len(watched) else ""
    timing = " | ".join(f"{np.quantile(delays, q):.2f} s" if len(delays) else "" for q in (0.5, 0.95))
    return f"{len(verdicts)} | {len(watched)} | {len(delays)}{share} | {besides} | {timing}"


def report(outcomes: list[Outcome]) -> bool:
    """Prints the tables, and returns whether the targets hold."""
    columns = "Switchings | Watched | Named | Named unwatched | Median delay | 95th percentile"
    print(f"\n| Metering | Hours | Events | {columns} | Strays | Wrong and good | Longest spell | Rows good |")
    print("|---" * 13 + "|")
    groups = {name: [outcome for outcome in outcomes if outcome.metering == name] for name in METERINGS}
    for name, group in (groups | {"all": outcomes}).items():
        if group := [outcome for outcome in group if not outcome.crash]:
            spells = [seconds for outcome in group for seconds in outcome.spells]
            print(
                f"| {name} | {sum(outcome.seconds for outcome in group) / 3600:.1f} "
                f"| {sum(outcome.events for outcome in group)} "
                f"| {naming([verdict for outcome in group for verdict in outcome.verdicts])} "
                f"| {sum(len(outcome.strays) for outcome in group)} | {sum(spells):.0f} s "
                f"| {max(spells, default=0):.1f} s | {np.mean([outcome.good_share for outcome in group]):.0%} |"
            )
    verdicts = [verdict for outcome in outcomes for verdict in outcome.verdicts]
    print(f"\n| Event | {columns} |\n" + "|---" * 7 + "|")
    for name in [*sorted({verdict.kind for verdict in verdicts}), "lightly loaded", "islanding"]:
        print(f"| {name} | {naming([verdict for verdict in verdicts if name in (verdict.kind, verdict.trait)])} |")

    watched, events = sum(verdict.watched for verdict in verdicts), sum(outcome.events for outcome in outcomes)
    misses, strays, long, crashes = (
        sum(map(len, lists)) for lists in zip(*((o.misses, o.strays, o.long_spells, o.crash[:1]) for o in outcomes))
    )
    targets = {
        f"{LEAST_NAMED:.1%} of watched switchings named ({misses} of {watched} missed)": (
            watched and misses <= (1 - LEAST_NAMED) * watched
        ),
        f"one stray alert in {1 / MOST_STRAYS:,.0f} events ({strays} in {events})": strays <= MOST_STRAYS * events,
        f"no spell over {LONGEST_SPELL:g} s ({long} were)": not long,
        f"no run crashed ({crashes} did)": not crashes,
    }
    print()
    for target, held in targets.items():
        print(f"{target}: {'holds' if held else 'MISSED'}")
    return all(targets.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, default=20, help="simulated, in all")
    parser.add_argument("--minutes", type=float, default=10, help="of each run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--cases", nargs="+", default=CASES, help="built-in names, or case files")
    parser.add_argument("--meterings", nargs="+", default=METERINGS, choices=METERINGS)
    parser.add_argument("--findings", action="store_true", help="print each miss, stray alert and long spell")
    parser.add_argument("--run", type=int, nargs="+", help="only these runs, with all that happened in them")
    options, outcomes = parser.parse_args(), []
    for outcome in trials(options):
        outcomes.append(outcome)
        if options.run or outcome.crash or (options.findings and outcome.findings):
            print(f"Run {outcome.number}: {outcome.title}\n  {rerun(options, outcome.number)}")
            for line in [*(outcome.story if options.run else ()), *outcome.findings]:
                print(f"    {line}", flush=True)
    sys.exit(not report(outcomes))


if __name__ == "__main__":
    main()
