"""`gridjac simulate`."""

import asyncio
import math
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import track

from service.cases import load_case_in_volts
from service.errors import UsageError
from service.process import until_signalled
from service.simulator import (
    CLASS_0_3,
    START_US,
    Broadcast,
    Currents,
    Instruments,
    PmuClass,
    Protection,
    Simulation,
    Switching,
    Wire,
    placed,
    seconds_ago,
    tile,
)
from service.simulator.records import matpower_text, numbered, usual_record_error
from service.simulator.script import scripted
from service.simulator.simulation import FIELD, WANDER
from service.simulator.wire import PMUS_PER_STREAM, checked_nominal

RECORDING_SECONDS = 300
OUTPUT, GRID, EVENTS, PMUS = "Output", "Grid", "Events", "PMUs"
USUAL = Protection()

Texts = list[str] | None


def _option(panel: str, text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, **more)


def _event(text: str, of: str = "BRANCH") -> Any:
    return _option(EVENTS, text, metavar=f"{of}@SECOND")


def simulate(
    case: Annotated[str, typer.Argument(help="A model file, or a built-in name such as case118.")],
    out: Annotated[Path | None, _option(OUTPUT, "Write this .c37 file, in place of serving over TCP.")] = None,
    site: Annotated[Path | None, _option(OUTPUT, "The site file to write.", show_default="OUT or CASE, .toml")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files.", rich_help_panel=OUTPUT)] = False,
    seconds: Annotated[
        int | None, _option(OUTPUT, "How long to simulate.", min=1, show_default="300 to a file, for ever over TCP")
    ] = None,
    host: Annotated[str, _option(OUTPUT, "The address or name to listen on.")] = "127.0.0.1",
    port: Annotated[int, _option(OUTPUT, "The first stream's port; 0 picks free ones.", min=0, max=65535)] = 4712,
    backlog: Annotated[float, _option(OUTPUT, "Seconds of the past for each new client.", min=0, max=3600)] = 0,
    copies: Annotated[int, _option(GRID, "Tie together this many copies of the case.", min=1, max=1000)] = 1,
    wander: Annotated[float, _option(GRID, "Of each injection, as a share of it.", min=0, max=0.5)] = WANDER,
    off_nominal: Annotated[float, _option(GRID, "The mean frequency error, Hz.", min=-5, max=5)] = FIELD.off_nominal_hz,
    seed: Annotated[int, _option(GRID, "The same seed gives the same values.", min=0)] = 0,
    record_error: Annotated[
        float | None,
        _option(GRID, "Write a case this far off, as the prior.", min=0, max=0.5, show_default="0.04 if PMUs are few"),
    ] = None,
    no_records: Annotated[bool, typer.Option("--no-records", help="Write no case.", rich_help_panel=GRID)] = False,
    trip: Annotated[Texts, _event("Open a branch with no fault, as in L3@20.")] = None,
    close: Annotated[Texts, _event("Close a branch, as in L3@40.")] = None,
    fault: Annotated[Texts, _event("A fault, which trips the branch.")] = None,
    reclose: Annotated[Texts, _event("A fault, a trip and a reclosing.")] = None,
    lock_out: Annotated[Texts, _event("A fault, a reclosing onto it, and a second trip.")] = None,
    single_pole: Annotated[Texts, _event("A fault for which one phase opens and recloses.")] = None,
    open_from: Annotated[Texts, _event("Open a branch at its from end only.")] = None,
    open_to: Annotated[Texts, _event("Open a branch at its to end only.")] = None,
    trip_unit: Annotated[Texts, _event("Trip the generation at a bus.", "BUS")] = None,
    load_step: Annotated[Texts, _event("Raise a bus's load by a fifth.", "BUS")] = None,
    sag: Annotated[float, _option(EVENTS, "The share of the voltage that a fault takes.", min=0, max=0.99)] = USUAL.sag,
    stagger: Annotated[float, _option(EVENTS, "Seconds between the two ends.", min=0, max=60)] = USUAL.stagger,
    dead_time: Annotated[float, _option(EVENTS, "Seconds until a reclosing.", min=0.1, max=600)] = USUAL.dead_time,
    swings: Annotated[
        bool, typer.Option("--swings", help="Model the machines even with no fault.", rich_help_panel=EVENTS)
    ] = False,
    pmu_share: Annotated[float, _option(PMUS, "The share of buses with a PMU.", min=0, max=1)] = 1,
    line_side: Annotated[float, _option(PMUS, "The share of PMUs with line-side voltages.", min=0, max=1)] = 0,
    pmu_class: Annotated[
        PmuClass | None, _option(PMUS, "The filter; implies --swings.", case_sensitive=False, show_default="P")
    ] = None,
    voltage_noise: Annotated[float, _option(PMUS, "As a share of the value.", min=0, max=0.1)] = FIELD.voltage_noise,
    current_noise: Annotated[float, _option(PMUS, "As a share of the value.", min=0, max=0.1)] = FIELD.current_noise,
    current_floor: Annotated[
        float | None, _option(PMUS, "The noise at no current, per unit.", min=0, max=0.1, show_default="5e-5")
    ] = None,
    autocorrelation: Annotated[float, _option(PMUS, "Of the noise, from frame to frame.", min=0, max=0.999)] = 0,
    instrument_error: Annotated[float, _option(PMUS, "Fixed, in ratio and phase.", min=0, max=0.1)] = CLASS_0_3.error,
    currents: Annotated[
        Currents | None, _option(PMUS, "Which are measured.", show_default="both; branches if PMUs are few")
    ] = None,
    breakers: Annotated[bool, typer.Option("--breakers", help="Send breaker status.", rich_help_panel=PMUS)] = False,
    unmetered: Annotated[list[str] | None, _option(PMUS, "A bus with no PMU.", metavar="BUS")] = None,
    rate: Annotated[int, _option(PMUS, "Frames a second.", min=1, max=240)] = 30,
    nominal_hz: Annotated[int, _option(PMUS, "50 or 60.")] = 60,
    pmus_per_stream: Annotated[int, _option(PMUS, "More make further streams.", min=1)] = PMUS_PER_STREAM,
) -> None:
    """PMUs for a case, as C37.118 over TCP or in a file, and the site file that reads them."""
    seconds = seconds or (RECORDING_SECONDS if out else None)
    protection = Protection(sag=sag, stagger=stagger, dead_time=dead_time)
    plain = scripted({"trip": trip, "close": close}, protection, seconds)
    sequences = {"fault": fault, "reclose": reclose, "lock-out": lock_out, "single-pole": single_pole}
    single = {"open-from": open_from, "open-to": open_to, "trip-unit": trip_unit, "load-step": load_step}
    events = scripted(sequences | single, protection, seconds)
    if no_records and record_error is not None:
        raise UsageError("give --record-error or --no-records, not both")
    if record_error is None and not no_records:
        record_error = usual_record_error(pmu_share)
    instruments = Instruments(
        voltage_noise=voltage_noise,
        current_noise=current_noise,
        current_floor=CLASS_0_3.current_floor * bool(current_noise) if current_floor is None else current_floor,
        autocorrelation=autocorrelation,
        error=instrument_error,
        off_nominal_hz=off_nominal,
        currents=currents or (Currents.BRANCHES if pmu_share < 1 or line_side else Currents.BOTH),
        breakers=breakers,
        unmetered=tuple(unmetered or ()),
        pmu_class=pmu_class or PmuClass.P,
    )
    grid = tile(load_case_in_volts(case), copies)
    grid = grid if record_error is None else numbered(grid)
    simulation = Simulation(
        grid,
        placed(instruments, grid, pmu_share, line_side, seed),
        seed=seed,
        wander=wander,
        switchings=[switching for switching in plain if isinstance(switching, Switching)],
        operations=events if events or swings or pmu_class else None,
        record_error=record_error,
        rate=rate,
        start_us=START_US if out else seconds_ago(backlog),
        nominal_hz=checked_nominal(nominal_hz),
    )
    wire = Wire(simulation, pmus_per_stream, nominal_hz)
    if out and seconds:
        _record(wire, out, site or out.parent / f"{out.stem}.toml", seconds, force)
    else:
        site = site or Path(f"{Path(case).stem}.toml")
        asyncio.run(until_signalled(_serve(wire, Broadcast(wire, host, port, backlog), site, seconds, force)))


def _record(wire: Wire, out: Path, site: Path, seconds: float, force: bool) -> None:
    if out.suffix.lower() != ".c37":
        raise UsageError(f"--out {out}: a recording's name ends in .c37")
    if site.resolve() == out.resolve():
        raise UsageError("--site and --out name the same file")
    if not force:
        for path in filter(Path.exists, wire.paths(out)):
            raise UsageError(f"{path} exists; --force overwrites it")
    _write_site(wire, site, [], force)
    simulation, console = wire.simulation, Console(stderr=True)
    runs = track(
        simulation.runs(seconds),
        "Simulating",
        total=math.ceil(seconds * simulation.physics.rate / simulation.longest_run),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    paths = wire.record(out, runs)
    files = out if len(paths) == 1 else out.with_stem(f"{out.stem}-*")
    print(f"Wrote {seconds:g} s of {_described(wire)}. Try:\n  gridjac replay {site} {files}")


async def _serve(wire: Wire, broadcast: Broadcast, site: Path, seconds: float | None, force: bool) -> None:
    async with broadcast:
        urls = broadcast.urls
        _write_site(wire, site, urls, force)
        where = urls[0] if len(urls) == 1 else f"{urls[0]} to {urls[-1]}"
        print(f"Serving {_described(wire)} at {where}; Ctrl-C stops. Try:\n  gridjac serve {site}", flush=True)
        await broadcast.run(seconds)


def _write_site(wire: Wire, path: Path, urls: list[str], force: bool) -> None:
    """Writes the site file, and beside it the records that it names."""
    records = path.with_name(f"{path.stem}-records.m")
    texts = {path: wire.site_file(urls, **wire.case_keys(records.name))}
    if wire.simulation.records:
        texts[records] = matpower_text(wire.simulation.records)
    for target, text in texts.items():
        if not force and target.exists() and target.read_bytes() != text.encode():
            raise UsageError(f"{target} exists and differs; name another with --site, or let --force overwrite it")
    for target, text in texts.items():
        target.write_bytes(text.encode())


def _described(wire: Wire) -> str:
    physics = wire.simulation.physics
    return f"{physics.case.name}: {wire.pmus} PMUs, {physics.rate} frames a second"
