"""`gridjac state`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.console import Console

from estimators.errors import EstimationError
from estimators.grid.topology import BusType
from estimators.state import estimate_state
from pmu_adapters.errors import InputError
from service.cases import CASE_HELP, load_case
from service.commands.terminal import named, table
from service.commands.tools.measurements import read_measurements
from service.documents.state import BusState, StateDocument


def state(
    case: Annotated[str, typer.Argument(help=CASE_HELP)],
    measurements: Annotated[
        Path,
        typer.Argument(help="A CSV file of kind,bus,to,value,sigma in per unit. Kinds: v, p, q, i, va_deg, ia_deg."),
    ],
    keep_bad_data: Annotated[
        bool, typer.Option("--keep-bad-data", help="Name a bad measurement, but do not remove it.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document in place of the table.")] = False,
) -> None:
    """The bus voltages that best fit a set of measurements, with tests for bad data."""
    loaded = load_case(case)
    measured, empty = read_measurements(measurements, loaded)
    if empty:
        typer.echo(f"gridjac: warning: {measurements}: lines with no value: {named(map(str, empty))}", err=True)
    slack_angle = float(np.angle(loaded.voltage[loaded.topology.bus_types == BusType.SLACK][0]))
    try:
        estimate = estimate_state(
            loaded.topology, loaded.parameters, measured, slack_angle=slack_angle, remove_bad_data=not keep_bad_data
        )
    except EstimationError as error:
        raise InputError(f"{measurements}: {error}") from None
    if estimate.unobservable == estimate.bus_ids:
        raise InputError(
            f"{measurements}: no bus is observable. That takes a voltage magnitude, and either a PMU's angle or "
            "flows that reach the slack bus"
        )
    document = StateDocument.of(estimate)
    if as_json:
        typer.echo(document.model_dump_json().encode())
        return
    Console().print(table(["bus", "V, pu", "±", "angle, deg", "±"], map(_row, document.buses), figures=True))
    print(f"\n{len(measured)} measurements, {document.iterations} iterations.", *_findings(document), sep="\n")


def _row(bus: BusState) -> list[str]:
    if bus.vm is None:
        return [bus.id, "unobservable"]
    return [bus.id, f"{bus.vm:.4f}", f"{bus.vm_stderr:.4f}", f"{bus.va_deg:z.3f}", f"{bus.va_deg_stderr:.3f}"]


def _findings(document: StateDocument) -> list[str]:
    lines = [f"Unobservable buses: {named(document.unobservable)}."] if document.unobservable else []
    for bad in document.bad_data:
        verdict = "Removed" if bad.removed else "Suspect, but kept"
        lines.append(f"{verdict}: {bad.name}, with a normalised residual of {bad.normalised_residual:.1f}.")
    if not document.degrees_of_freedom:
        return [*lines, "No measurement is redundant, so bad data would go unseen."]
    return [
        *lines,
        f"Chi-square is {document.chi_square:.4g}, against a limit of {document.chi_square_limit:.4g} "
        f"for {document.degrees_of_freedom} degrees of freedom.",
        "The measurements that were used agree."
        if document.consistent
        else "The measurements disagree with each other or with the case: do not trust this estimate.",
    ]
