"""The Jacobian as a file for other tools. Every label starts with P:, Q:, theta: or V:, so none reads as a formula."""

import csv
import io
import json
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.results import Jacobian
from service.documents.base import iso_time, numbers

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Export:
    """A file format for the Jacobian."""

    media_type: str
    write: Callable[[Jacobian], bytes]


def to_csv(jacobian: Jacobian) -> bytes:
    """One line an entry."""
    text, status, time = io.StringIO(), jacobian.row_status, iso_time(jacobian.time_us)
    writer = csv.writer(text)
    writer.writerow(["row", "column", "value", "stderr", "row_status", "time"])
    entries = zip(jacobian.row.tolist(), jacobian.column.tolist(), numbers(jacobian.value), numbers(jacobian.stderr))
    writer.writerows(
        (jacobian.rows[row], jacobian.columns[column], value, stderr, status[row], time)
        for row, column, value, stderr in entries
    )
    return text.getvalue().encode()


def to_matrix_market(jacobian: Jacobian) -> bytes:
    """The values, with the labels in comments: one a line, since readers limit a line's length."""
    entries = zip(jacobian.row.tolist(), jacobian.column.tolist(), jacobian.value.tolist())
    lines = [
        "%%MatrixMarket matrix coordinate real general",
        f"% gridjac {jacobian.method} {iso_time(jacobian.time_us)}",
        *(f"% row {place} {json.dumps(label)}" for place, label in enumerate(jacobian.rows, 1)),
        *(f"% column {place} {json.dumps(label)}" for place, label in enumerate(jacobian.columns, 1)),
        f"{len(jacobian.rows)} {len(jacobian.columns)} {len(jacobian.value)}",
        *(f"{row + 1} {column + 1} {value!r}" for row, column, value in entries),
    ]
    return ("\n".join(lines) + "\n").encode()


def to_npz(jacobian: Jacobian) -> bytes:
    """Named so that `scipy.sparse.load_npz` reads the matrix, and `numpy.load` the rest."""
    file = io.BytesIO()
    np.savez_compressed(
        file,
        format=np.array(b"coo"),
        shape=np.array([len(jacobian.rows), len(jacobian.columns)]),
        row=jacobian.row,
        col=jacobian.column,
        data=jacobian.value,
        stderr=jacobian.stderr,
        rows=np.array(jacobian.rows),
        columns=np.array(jacobian.columns),
        row_status=np.array([status.value for status in jacobian.row_status]),
        row_reason=np.array([reason.value if reason else "" for reason in jacobian.row_reason]),
        time=np.array(iso_time(jacobian.time_us)),
        method=np.array(jacobian.method),
        version=np.array(FORMAT_VERSION),
    )
    return file.getvalue()


EXPORTS = {
    "csv": Export("text/csv", to_csv),
    "mtx": Export("text/plain", to_matrix_market),
    "npz": Export("application/octet-stream", to_npz),
}
