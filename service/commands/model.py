"""`gridjac model`."""

from typing import Annotated

import typer
from rich.console import Console

from pmu_adapters.text import did_you_mean
from service.cases import CASE_HELP, load_case
from service.commands.terminal import named, table
from service.documents.jacobian import JacobianDocument
from service.documents.model import ModelDocument
from service.errors import UsageError

MOST_BUSES = 60  # in the table


def model(
    case: Annotated[str, typer.Argument(help=CASE_HELP)],
    bus: Annotated[str | None, typer.Option(help="Print this bus's rows of the Jacobian.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document, with the whole Jacobian.")] = False,
) -> None:
    """A case's power flow, and the Jacobian that its impedances give."""
    loaded = load_case(case)
    ids = loaded.topology.bus_ids
    if bus is not None and bus not in ids:
        raise UsageError(f"--bus: {loaded.name} has no bus {bus!r}{did_you_mean(bus, ids)}")
    document = ModelDocument.of(loaded)
    if as_json:
        typer.echo(document.model_dump_json().encode())
        return
    jacobian = document.jacobian
    print(
        f"{loaded.name}: {len(ids)} buses, {loaded.topology.branches} branches, {document.losses_mw:.6g} MW of losses"
    )
    if dead := [solved.id for solved in document.buses if not solved.vm]:
        print(f"With no path to a slack bus, and so at zero volts: {named(dead)}")
    shown = [solved for solved in document.buses if bus in (None, solved.id)]
    rows = [
        [
            b.id if b.name in (None, b.id) else f"{b.id} {b.name}",
            b.type,
            f"{b.vm:.4f}",
            f"{b.va_deg:z.3f}",
            f"{b.p_mw:z.2f}",
            f"{b.q_mvar:z.2f}",
        ]
        for b in shown[:MOST_BUSES]
    ]
    Console().print(table(["bus", "type", "V, pu", "angle, deg", "P, MW", "Q, Mvar"], rows, figures=True))
    if len(shown) > MOST_BUSES:
        print(f"  and {len(shown) - MOST_BUSES} more")
    if bus is None:
        print(f"The Jacobian has {len(jacobian.rows)} rows. --bus prints one bus's, and --json gives everything.")
    else:
        _print_rows(jacobian, bus)


def _print_rows(jacobian: JacobianDocument, bus: str) -> None:
    rows = [row for row, label in enumerate(jacobian.rows) if label[2:] == bus]
    entries = zip(jacobian.entries.row, jacobian.entries.column, jacobian.entries.value)
    values = {(row, column): f"{value:.4f}" for row, column, value in entries if row in rows}
    if not values:
        print("This bus has no rows in the Jacobian.")
        return
    cells = [
        [jacobian.columns[column], *(values.get((row, column), "0") for row in rows)]
        for column in sorted({column for _, column in values})
    ]
    print()
    Console().print(table(["derivative by", *(f"of {jacobian.rows[row]}" for row in rows)], cells, figures=True))
