"""`gridjac replay`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich.console import Console
from rich.progress import Progress

from estimators.batch import BATCH_METHODS
from estimators.monitor import METHODS
from service.documents.export import EXPORTS
from service.documents.jacobian import Scaling
from service.errors import UsageError
from service.pipeline.batch import BatchFit, most_element_frames
from service.replay import Outcome, Playback, print_summary, run_replay
from service.site import Site, load_site

if TYPE_CHECKING:
    AnyMethod = str
else:
    AnyMethod = Literal[(*METHODS, *BATCH_METHODS)]

MOST_ELEMENTS = 10_000_000  # frames times entries, for tls-element; far more would take hours

_BATCH = "Batch methods"
_SUFFIXES = (*EXPORTS, "json")


def replay(
    site_file: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="C37.118, pcap, CSV, Parquet or COMTRADE; aligned by time.")
    ],
    method: Annotated[
        AnyMethod | None,
        typer.Option(
            metavar="M",
            help=f"By default the site file's. Recursive: {', '.join(METHODS)}. Batch: {', '.join(BATCH_METHODS)}.",
        ),
    ] = None,
    scaling: Annotated[Scaling, typer.Option(help="lnv gives derivatives by ln V: the H, N, K, L form.")] = Scaling.V,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="Also write the Jacobian to a .csv, .mtx, .npz or .json file.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite that file.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document in place of the summary.")] = False,
    frames: Annotated[
        int | None,
        typer.Option(
            min=2, help="Fit the last so many frames.", show_default=f"up to {BatchFit.frames}", rich_help_panel=_BATCH
        ),
    ] = None,
    neighbours_only: Annotated[
        bool, typer.Option("--neighbours-only", help="Fit each row on its neighbours' columns.", rich_help_panel=_BATCH)
    ] = False,
    normalise: Annotated[
        bool, typer.Option("--normalise", help="First scale all quantities to one spread.", rich_help_panel=_BATCH)
    ] = False,
    forgetting: Annotated[
        float | None,
        typer.Option(min=1e-6, max=1, help="Weigh older changes less, by this factor a frame.", rich_help_panel=_BATCH),
    ] = None,
) -> None:
    """Run the pipeline over recordings as fast as it can, and report on their last frame."""
    if site_file.suffix != ".toml" and (misplaced := [path for path in files if path.suffix == ".toml"]):
        raise UsageError(f"the site file comes first: gridjac replay {misplaced[0]} FILE...")
    site = load_site(site_file)
    if method == "tls-element":
        frames = _element_frames(site, neighbours_only, frames)
    fit = BatchFit(method or site.estimator.method, frames or BatchFit.frames, neighbours_only, normalise, forgetting)
    chosen = _method(fit)
    if out:
        _check_output(out, [site_file, *files], force)
    playback, messages = Playback(site, files), Console(stderr=True)
    with _progress_bar(messages) as on_progress:
        outcome = run_replay(site, playback, chosen, scaling, on_progress)
    for source in outcome.report.sources:
        for warning in filter(None, dict.fromkeys([*source.warnings, source.last_error])):
            typer.echo(f"gridjac: warning: {source.name}: {warning}", err=True)
    if as_json:
        typer.echo(outcome.report.model_dump_json().encode())
    else:
        print_summary(outcome.report, Console())
    if out:
        _write(outcome, out)


def _element_frames(site: Site, neighbours_only: bool, asked: int | None) -> int:
    most = max(most_element_frames(site.grid().topology, neighbours_only, MOST_ELEMENTS), 2)
    if asked and asked > most:
        raise UsageError(f"--frames {asked}: on this grid tls-element fits at most {most}; tls takes any number")
    return asked or min(BatchFit.frames, most)


def _method(fit: BatchFit) -> str | BatchFit:
    if fit.method in BATCH_METHODS:
        return fit
    if fit != BatchFit(fit.method):
        raise UsageError(
            f"--frames, --neighbours-only, --normalise and --forgetting are for the batch methods "
            f"({', '.join(BATCH_METHODS)}); {fit.method} takes its settings from [estimator] in the site file"
        )
    return fit.method


def _check_output(out: Path, inputs: list[Path], force: bool) -> None:
    """Before the run, which may be long."""
    if out.suffix[1:].lower() not in _SUFFIXES:
        raise UsageError(f"--out {out}: the name should end in one of .{', .'.join(_SUFFIXES)}")
    if not out.parent.is_dir():
        raise UsageError(f"--out {out}: there is no folder {out.parent}")
    if out.exists() and any(out.samefile(path) for path in inputs):
        raise UsageError(f"--out {out}: that is one of the files being read")
    if out.is_dir():
        raise UsageError(f"--out {out}: that is a folder")
    if out.exists() and not force:
        raise UsageError(f"{out} exists; --force overwrites it")


def _write(outcome: Outcome, out: Path) -> None:
    export = EXPORTS.get(out.suffix[1:].lower())
    out.write_bytes(export.write(outcome.jacobian) if export else outcome.report.jacobian.model_dump_json().encode())


@contextmanager
def _progress_bar(console: Console) -> Iterator[Callable[[float], None]]:
    with Progress(console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False) as progress:
        task = progress.add_task("Replaying", total=1)
        yield lambda fraction: progress.update(task, completed=fraction)
