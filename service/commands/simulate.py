"""`gridjac simulate`."""

import asyncio
import math
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import track

from service.cases import load_case
from service.errors import UsageError
from service.simulator import START_US, Broadcast, Currents, Instruments, Simulation, Switching, Wire, seconds_ago, tile
from service.simulator.simulation import FIELD, WANDER
from service.simulator.wire import PMUS_PER_STREAM
from service.stopping import until_signalled

RECORDING_SECONDS = 300
OUTPUT, GRID, PMUS = "Output", "Grid", "PMUs"


def _option(panel: str, text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, **more)


def simulate(
    case: Annotated[str, typer.Argument(help="A MATPOWER file, or a built-in name such as case118.")],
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
    trip: Annotated[list[str] | None, _option(GRID, "Open a branch, as in L3@20.", metavar="BRANCH@SECOND")] = None,
    close: Annotated[list[str] | None, _option(GRID, "Close a branch, as in L3@40.", metavar="BRANCH@SECOND")] = None,
    seed: Annotated[int, _option(GRID, "The same seed gives the same values.", min=0)] = 0,
    voltage_noise: Annotated[float, _option(PMUS, "As a share of the value.", min=0, max=0.1)] = FIELD.voltage_noise,
    current_noise: Annotated[float, _option(PMUS, "As a share of the value.", min=0, max=0.1)] = FIELD.current_noise,
    autocorrelation: Annotated[float, _option(PMUS, "Of the noise, from frame to frame.", min=0, max=0.999)] = 0,
    instrument_error: Annotated[float, _option(PMUS, "Fixed, in ratio and phase.", min=0, max=0.1)] = FIELD.error,
    currents: Annotated[Currents, _option(PMUS, "Which currents are measured.")] = FIELD.currents,
    breakers: Annotated[bool, typer.Option("--breakers", help="Send breaker status.", rich_help_panel=PMUS)] = False,
    unmetered: Annotated[list[str] | None, _option(PMUS, "A bus with no PMU.", metavar="BUS")] = None,
    rate: Annotated[int, _option(PMUS, "Frames a second.", min=1, max=240)] = 30,
    nominal_hz: Annotated[int, _option(PMUS, "50 or 60.")] = 60,
    pmus_per_stream: Annotated[int, _option(PMUS, "More make further streams.", min=1)] = PMUS_PER_STREAM,
) -> None:
    """PMUs for a case, as C37.118 over TCP or in a file, and the site file that reads them."""
    seconds = seconds or (RECORDING_SECONDS if out else None)
    switchings = [_switching(text, False, seconds) for text in trip or ()]
    switchings += [_switching(text, True, seconds) for text in close or ()]
    instruments = Instruments(
        voltage_noise=voltage_noise,
        current_noise=current_noise,
        autocorrelation=autocorrelation,
        error=instrument_error,
        off_nominal_hz=off_nominal,
        currents=currents,
        breakers=breakers,
        unmetered=tuple(unmetered or ()),
    )
    simulation = Simulation(
        tile(load_case(case), copies),
        instruments,
        seed=seed,
        wander=wander,
        switchings=switchings,
        rate=rate,
        start_us=START_US if out else seconds_ago(backlog),
    )
    wire = Wire(simulation, pmus_per_stream, nominal_hz)
    if out and seconds:
        _record(wire, out, site or out.parent / f"{out.stem}.toml", seconds, force)
    else:
        site = site or Path(f"{Path(case).stem}.toml")
        asyncio.run(until_signalled(_serve(wire, Broadcast(wire, host, port, backlog), site, seconds, force)))


def _switching(text: str, closed: bool, seconds: float | None) -> Switching:
    branch, _, when = text.rpartition("@")
    flag = f"--{'close' if closed else 'trip'} {text}"
    try:
        second = float(when)
    except ValueError:
        second = math.nan
    if not branch or not 0 <= second < math.inf:
        raise UsageError(f"{flag}: give a branch and the seconds from the first frame, as in L3@20")
    if seconds and second >= seconds:
        raise UsageError(f"{flag}: the simulation ends at {seconds:g} s; raise --seconds")
    return Switching(second, branch, closed)


def _record(wire: Wire, out: Path, site: Path, seconds: float, force: bool) -> None:
    if out.suffix.lower() != ".c37":
        raise UsageError(f"--out {out}: a recording's name ends in .c37")
    if site.resolve() == out.resolve():
        raise UsageError("--site and --out name the same file")
    if not force:
        for path in filter(Path.exists, wire.paths(out)):
            raise UsageError(f"{path} exists; --force overwrites it")
    _write_site(site, wire.site_file(), force)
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
        _write_site(site, wire.site_file(urls), force)
        where = urls[0] if len(urls) == 1 else f"{urls[0]} to {urls[-1]}"
        print(f"Serving {_described(wire)} at {where}; Ctrl-C stops. Try:\n  gridjac serve {site}", flush=True)
        await broadcast.run(seconds)


def _write_site(path: Path, text: str, force: bool) -> None:
    if not force and path.exists() and path.read_bytes() != text.encode():
        raise UsageError(f"{path} exists and differs; name another with --site, or let --force overwrite it")
    path.write_bytes(text.encode())


def _described(wire: Wire) -> str:
    pmus = sum(len(encoder.config.stations) for encoder in wire.encoders)
    physics = wire.simulation.physics
    return f"{physics.case.name}: {pmus} PMUs, {physics.rate} frames a second"
