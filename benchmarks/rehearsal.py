"""A simulation recorded beforehand, so that the simulator does not compete with the service for the cores."""

import argparse
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track
from scipy.sparse import load_npz, save_npz

from estimators import ABSENT
from estimators.grid.power_flow import energised
from service.cases import load_case
from service.simulator import CLASS_0_3, Currents, Protection, Simulation, Switching, Wire, placed
from service.simulator.records import numbered, usual_record_error

FIRST_TRIP_SECONDS, SECONDS_APART = 70, 10
LOADED = 0.3, 3.0  # per unit: a current that is plain to see, and that the grid can do without


class Recording:
    """A simulation's .c37 files in `folder`. Those that an earlier run finished there are used again."""

    def __init__(self, simulation: Simulation, seconds: float, folder: Path) -> None:
        self.wire, self.folder = Wire(simulation), folder
        self.frames = round(seconds * simulation.physics.rate)
        self.files, truth = self.wire.paths(folder / "frames.c37"), folder / "truth.npz"
        if not truth.exists():
            folder.mkdir(parents=True, exist_ok=True)
            runs, console = ceil(self.frames / simulation.longest_run), Console(stderr=True)
            console.print(f"Recording {seconds:g} s of {simulation.physics.case.name}", highlight=False)
            self.wire.record(folder / "frames.c37", track(simulation.runs(seconds), "", runs, console=console))
            save_npz(truth, simulation.physics.jacobian().matrix())
        self._truth = load_npz(truth)

    def write_site(self, folder: Path, **keys: object) -> Path:
        site = folder / "site.toml"
        site.write_text(self.wire.site_file(**self.wire.write_records(folder / "records.m"), **keys))
        return site

    def accuracy(self, jacobian: dict) -> str:
        """Of a Jacobian document at the last frame, in words."""
        entries = jacobian["entries"]
        found = type(self._truth)((entries["value"], (entries["row"], entries["column"])), self._truth.shape)
        error, size = (np.sqrt((matrix * matrix).sum(axis=1)) for matrix in (found - self._truth, self._truth))
        good = np.array(jacobian["row_status"]) == "good"
        return f"median row error {np.median(error / size):.2%}, {good.mean():.0%} of rows good"


@dataclass
class Rehearsal:
    """A case with the currents metered at every branch end of its PMUs' buses, in which lines trip and come back."""

    recording: Recording
    switchings: list[Switching]  # each at the time of the breaker that decides it

    @property
    def title(self) -> str:
        wire = self.recording.wire
        case = wire.simulation.physics.case
        return f"{case.name}: PMUs at {wire.pmus:,} of {case.topology.buses:,} buses, {self.channels:,} phasors"

    @property
    def channels(self) -> int:
        return len(self.recording.wire.simulation.grid.channels)


def add_options(parser: argparse.ArgumentParser, seconds: int) -> None:
    parser.add_argument("cases", nargs="+", metavar="CASE", help="case files or built-in names, the smallest first")
    parser.add_argument("--seconds", type=int, default=seconds)
    parser.add_argument("--pmu-share", type=float, default=1, help="under 1, the site has records that are 4%% off")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the recordings here, and use them again")


def rehearse(name: str, options: argparse.Namespace, scratch: Path) -> Rehearsal:
    case, share, relays = numbered(load_case(name)), options.pmu_share, Protection()
    instruments = placed(replace(CLASS_0_3, currents=Currents.BRANCHES), case, share, seed=options.seed)
    simulation = Simulation(case, instruments, seed=options.seed, operations=(), record_error=usual_record_error(share))
    times = range(FIRST_TRIP_SECONDS, options.seconds - SECONDS_APART - 4, 2 * SECONDS_APART)
    switchings = []
    for second, line in zip(times, _spare_lines(simulation, options.seed)):
        back = second + SECONDS_APART
        simulation.physics.schedule(relays.trip(second - relays.clearing, line))
        simulation.physics.schedule(relays.switch(back - relays.stagger, line, closed=True))
        switchings += [Switching(second, line), Switching(back, line, closed=True)]
    folder = (options.keep or scratch) / f"{case.name}-share{share:g}-seed{options.seed}-{options.seconds}s"
    return Rehearsal(Recording(simulation, options.seconds, folder), switchings)


def names(alert: dict, switching: Switching) -> bool:
    kind = "branch_closed" if switching.closed else "branch_opened"
    return alert["kind"] == kind and switching.branch in (alert["branch"], *(alert.get("candidates") or ()))


def _spare_lines(simulation: Simulation, seed: int):
    """In random order, the loaded and metered branches whose loss cuts nothing off."""
    case = simulation.physics.case
    current = abs(Simulation(case).physics.advance(1).current[0, :, 0])
    fit = (LOADED[0] < current) & (current < LOADED[1]) & (simulation.grid.current != ABSENT).any(axis=1)
    for branch in np.random.default_rng(seed).permutation(np.flatnonzero(fit)):
        if energised(case.topology, case.parameters.in_service & (np.arange(len(fit)) != branch)).all():
            yield case.topology.branch_ids[branch]
