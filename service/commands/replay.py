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
from service.commands.summary import print_summary
from service.documents.base import iso_time
from service.documents.jacobian import Scaling
from service.errors import UsageError
from service.pipeline.batch import BatchFit, most_element_frames
from service.replay import Outputs, Playback, Span, run_replay
from service.site import Site, load_site

if TYPE_CHECKING:
    AnyMethod = str
else:
    AnyMethod = Literal[(*METHODS, *BATCH_METHODS)]

MOST_ELEMENTS = 10_000_000  # frames times entries, for tls-element; far more would take hours

_BATCH, _FILES = "Batch methods", "Files to write"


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
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Start at this UTC time, or so many seconds after the first frame."
        ),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stop at this time, given in the same way.")] = None,
    every: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Write a series, not the last frame alone.", rich_help_panel=_FILES),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", help="The Jacobian, as .csv, .parquet, .mtx, .npz or .json.", rich_help_panel=_FILES
        ),
    ] = None,
    branches: Annotated[
        Path | None, typer.Option(help="The branches' flows and values, as .csv or .parquet.", rich_help_panel=_FILES)
    ] = None,
    alerts: Annotated[
        Path | None, typer.Option(help="The alerts, as .csv or .parquet.", rich_help_panel=_FILES)
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="The chosen entries, or else the margin, as .png, .svg or .pdf.", rich_help_panel=_FILES),
    ] = None,
    entry: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROW/COLUMN", help="Only this one, as in P:4/theta:5; repeatable.", rich_help_panel=_FILES
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files.", rich_help_panel=_FILES)] = False,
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
    """Run the pipeline over recordings as fast as it can, and report on their last frame or over time."""
    if site_file.suffix != ".toml" and (misplaced := [path for path in files if path.suffix == ".toml"]):
        raise UsageError(f"the site file comes first: gridjac replay {misplaced[0]} FILE...")
    site = load_site(site_file)
    if method == "tls-element":
        frames = _element_frames(site, neighbours_only, frames)
    fit = BatchFit(method or site.estimator.method, frames or BatchFit.frames, neighbours_only, normalise, forgetting)
    chosen = _method(fit)
    span = Span.parsed(start, until)
    outputs = Outputs(site, scaling, out, branches, alerts, plot, entry or (), every)
    outputs.check([site_file, *files], force)
    with outputs.writing(), _progress_bar(Console(stderr=True)) as on_progress:
        playback = Playback(site, files)
        outcome = run_replay(site, playback, chosen, scaling, on_progress, span, outputs.every_seconds, outputs.add)
        outputs.finish(outcome)
    for source in outcome.report.sources:
        for warning in filter(None, dict.fromkeys([*source.warnings, source.last_error])):
            typer.echo(f"gridjac: warning: {source.name}: {warning}", err=True)
    if as_json:
        typer.echo(outcome.report.model_dump_json().encode())
    else:
        print_summary(outcome.report, Console())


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


@contextmanager
def _progress_bar(console: Console) -> Iterator[Callable[[float, int], None]]:
    # A thread to refresh it would keep the estimating processes from being forked.
    with Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False, auto_refresh=False
    ) as bar:
        task = bar.add_task("Opening the files", total=None)
        yield lambda fraction, time_us: bar.update(
            task, description=f"Replaying {iso_time(time_us)[:19]}Z", completed=fraction, total=1, refresh=True
        )
