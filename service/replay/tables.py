"""A replay's results as tables, which have the same columns in a CSV file, a Parquet file and a DataFrame."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from estimators.results import Jacobian
from service.documents.alerts import Alert
from service.documents.base import iso_time, number, numbers
from service.documents.branches import branches_of, ties_of
from service.documents.evidence import Evidence
from service.documents.export import FORMAT_VERSION
from service.documents.jacobian import entry_of
from service.documents.tables import csv_cell
from service.replay.run import Snapshot
from service.site import Site

Columns = Mapping[str, Literal["text", "number", "flag", "time"]]
Row = tuple[Any, ...]  # None where a value is not known; a time is ISO 8601 text
Writer = Callable[[Sequence[Row]], None]

ROWS_PER_GROUP = 100_000  # of a Parquet file

ENTRY_COLUMNS: Columns = {
    "row": "text",
    "column": "text",
    "value": "number",
    "stderr": "number",
    "row_status": "text",
    "time": "time",
}
_FIGURES = ("p_mw", "q_mvar", "r", "x", "b", "r_stderr", "x_stderr", "b_stderr", "tap", "shift_deg", "r_ohm", "x_ohm")
BRANCH_COLUMNS: Columns = {
    "time": "time",
    "branch": "text",
    "from": "text",
    "to": "text",
    "in_service": "flag",
    **dict.fromkeys(_FIGURES, "number"),
    "basis": "text",
    "watched": "flag",
}
ALERT_COLUMNS: Columns = {
    "time": "time",
    "kind": "text",
    "branch": "text",
    "buses": "text",
    "message": "text",
    "earliest": "time",
    "detected_at": "time",
    **dict.fromkeys(("candidates", "open_ends", "channels", "source", "id"), "text"),
    **dict.fromkeys(("p_mw_before", "p_mw_after", "q_mvar_before", "q_mvar_after", "log_odds"), "number"),
    "runner_up": "text",
}


def entry_rows(jacobian: Jacobian, chosen: Sequence[tuple[str, str]] = ()) -> list[Row]:
    """A row for each chosen entry, or else for each that is served."""
    time = iso_time(jacobian.time_us)
    if chosen:
        found = [(names, entry_of(jacobian, *names)) for names in chosen]
        return [(*names, number(one.value), number(one.stderr), one.row_status.value, time) for names, one in found]
    rows, columns, status = jacobian.rows, jacobian.columns, [status.value for status in jacobian.row_status]
    entries = zip(jacobian.row.tolist(), jacobian.column.tolist(), numbers(jacobian.value), numbers(jacobian.stderr))
    return [(rows[row], columns[column], value, stderr, status[row], time) for row, column, value, stderr in entries]


def branch_rows(snapshot: Snapshot, site: Site) -> list[Row]:
    """The branches, and then the ties, which have a from bus and a status only."""
    if not snapshot.learned:
        return []
    time = iso_time(snapshot.jacobian.time_us)
    fields = [
        *(branch.model_dump(exclude={"record"}) for branch in branches_of(snapshot.learned, site)),
        *({"id": tie.id, "from": tie.bus, "in_service": tie.in_service} for tie in ties_of(snapshot.learned, site)),
    ]
    return [(time, one["id"], *map(one.get, list(BRANCH_COLUMNS)[2:])) for one in fields]


def alert_rows(alerts: Sequence[Alert]) -> list[Row]:
    """The names in a list are joined by commas."""
    fields = (alert.model_dump(mode="json") | dict(alert.evidence or Evidence()) for alert in alerts)
    return [
        tuple(", ".join(one[name]) if isinstance(one[name], list) else one[name] for name in ALERT_COLUMNS)
        for one in fields
    ]


@contextmanager
def csv_writer(path: Path, columns: Columns) -> Iterator[Writer]:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        yield lambda rows: writer.writerows(map(csv_cell, row) for row in rows)


@contextmanager
def parquet_writer(path: Path, columns: Columns) -> Iterator[Writer]:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    types = {"text": pa.string(), "number": pa.float64(), "flag": pa.bool_(), "time": pa.timestamp("us", "UTC")}
    schema = pa.schema([(name, types[kind]) for name, kind in columns.items()], {"gridjac": str(FORMAT_VERSION)})
    waiting: list[Row] = []

    def write(rows: Sequence[Row], least: int = ROWS_PER_GROUP) -> None:
        waiting.extend(rows)
        if len(waiting) >= least:
            arrays = [pa.array(cells).cast(field.type) for cells, field in zip(zip(*waiting), schema)]
            file.write_table(pa.table(arrays, schema=schema))
            waiting.clear()

    with ParquetWriter(path, schema) as file:
        yield write
        write([], least=1)


WRITERS = {"csv": csv_writer, "parquet": parquet_writer}
