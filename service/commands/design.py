"""`gridjac design`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import track

from estimators.design import Experiment, LineEstimate, advise_set_points, simulate_design
from estimators.design.experiment import NOISE
from estimators.design.set_points import PENALTY
from service.cases import CASE_HELP, load_case
from service.commands.terminal import named, table
from service.documents.design import DesignDocument, SimulatedDesign
from service.errors import UsageError

ADVICE, SIMULATION = "Advice", "Simulation"
PLOT_SUFFIXES = (".png", ".svg", ".pdf")

PMU_NOISE = 1e-3  # of a PMU's reading, its fixed errors included


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


def design(
    case: Annotated[str, typer.Argument(help=CASE_HELP)],
    noise: Annotated[
        float | None,
        typer.Option(
            help="Each reading's standard deviation, in per unit and radians.",
            show_default=f"{NOISE}, or {PMU_NOISE} with --service",
        ),
    ] = None,
    penalty: Annotated[float, typer.Option(help="The price of moving the set points; more moves them less.")] = PENALTY,
    free_slack: Annotated[
        bool, typer.Option("--free-slack", help="The slack bus has no limits, as at a tie to a larger grid.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document in place of the table.")] = False,
    service: Annotated[
        str | None, _option(ADVICE, "Start from this running service's estimate.", metavar="URL")
    ] = None,
    uncertainty: Annotated[
        float, _option(ADVICE, "Of the case's impedances, as a share of each.", min=1e-6, max=10)
    ] = 0.1,
    simulate: Annotated[bool, _option(SIMULATION, "Learn the lines from nothing, in a loop.", "--simulate")] = False,
    steps: Annotated[int, _option(SIMULATION, "The most snapshots to take.", min=1, max=100_000)] = 100,
    tolerance: Annotated[float, _option(SIMULATION, "Stop once the total variance is under this.", min=0)] = 0,
    seed: Annotated[int, _option(SIMULATION, "The same seed gives the same noise.", min=0)] = 0,
    plot: Annotated[Path | None, _option(SIMULATION, "Draw the run in this .png, .svg or .pdf file.")] = None,
) -> None:
    """Generator set points that teach the most about the lines. It only advises: nothing is sent to a grid."""
    _check_flags(simulate, service, plot)
    loaded = load_case(case)
    lines = LineEstimate.within(loaded.parameters.series, uncertainty / abs(loaded.parameters.series))
    if service:
        from service.commands.tools.learned import fetch_branches, with_learned  # slow to import

        loaded, lines, count = with_learned(loaded, fetch_branches(service), uncertainty)
        typer.echo(f"The service has learned {count} of the {loaded.topology.branches} branches.", err=True)
    usual_noise = PMU_NOISE if service else NOISE
    experiment = Experiment(loaded, noise=usual_noise if noise is None else noise, free_slack=free_slack)
    document: DesignDocument | SimulatedDesign
    if simulate:
        document = _simulate(experiment, steps, tolerance, penalty, seed, plot)
    else:
        with Console(stderr=True).status("Searching"):
            document = DesignDocument.of(experiment, lines, advise_set_points(experiment, lines, penalty=penalty))
    if as_json:
        typer.echo(document.model_dump_json().encode())
    elif isinstance(document, SimulatedDesign):
        _print_simulation(document)
    else:
        _print_advice(document)


def _check_flags(simulate: bool, service: str | None, plot: Path | None) -> None:
    if simulate and service:
        raise UsageError("--simulate learns the case's own lines from nothing, so it takes no --service")
    if plot and not simulate:
        raise UsageError("--plot draws a simulation; add --simulate")
    if plot and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise UsageError(f"--plot {plot}: the name should end in one of {', '.join(PLOT_SUFFIXES)}")
    if plot and not plot.parent.is_dir():
        raise UsageError(f"--plot {plot}: there is no folder {plot.parent}")


def _simulate(
    experiment: Experiment, steps: int, tolerance: float, penalty: float, seed: int, plot: Path | None
) -> SimulatedDesign:
    console = Console(stderr=True)
    loop = simulate_design(experiment, steps, tolerance=tolerance, penalty=penalty, seed=seed)
    designed = list(track(loop, "Designing", steps, console=console, transient=True, disable=not console.is_terminal))
    constant = list(simulate_design(experiment, len(designed), penalty=penalty, seed=seed, redesign=False))
    if plot:
        from service.commands.tools.plot import plot_design  # slow to import

        plot_design(plot, experiment, designed, constant)
    return SimulatedDesign.of(experiment, designed, constant)


def _print_advice(document: DesignDocument) -> None:
    rows = [
        [
            f"{bus.bus} (slack)" if bus.slack else bus.bus,
            *(f"{each.p_mw:z.1f}" for each in (bus.present, bus.advised)),
            *(f"{each.vm:.4f}" for each in (bus.present, bus.advised)),
            *(f"{each.q_mvar:z.1f}" for each in (bus.present, bus.advised)),
        ]
        for bus in document.set_points
    ]
    Console().print(table(["bus", "P, MW", "advised", "V, pu", "advised", "Q, Mvar", "advised"], rows, figures=True))
    now, gaining = document.variance_now, sorted(document.branches, key=lambda b: b.variance_after - b.variance_now)
    print(
        f"\nThe total variance of g and b is {now:.4g} pu^2.",
        f"One snapshot at the advised set points removes {document.variance_removed:.4g} "
        f"({document.variance_removed / now:.1%}); one at the present ones, {document.variance_removed_unmoved:.4g} "
        f"({document.variance_removed_unmoved / now:.1%}).",
        f"It teaches the most about {named(branch.id for branch in gaining[:3])}.",
        "Generator and voltage limits hold. Branch ratings and contingencies are not checked.",
        sep="\n",
    )


def _print_simulation(document: SimulatedDesign) -> None:
    rows = [
        [label, *("-" if e is None else f"{e:.3%}" for e in (last.g_error, last.b_error)), f"{last.variance:.4g}"]
        for label, last in (("designed", document.designed[-1]), ("constant", document.constant[-1]))
    ]
    print(f"After {len(document.designed)} snapshots:")
    Console().print(table(["set points", "mean error in g", "mean error in b", "total variance"], rows, figures=True))
    if len(document.designed) > 1 and all(step.p_mw == document.designed[0].p_mw for step in document.designed):
        print("The set points never moved: none better were found within the limits. --free-slack may help.")
