"""Documents as CSV, for a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from service.documents.base import Document

CSV = "text/csv"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def to_table(kind: type[Document], rows: Sequence[Document], time: str) -> bytes:
    """A line for each document, and a column for each field; those of an inner document get its name as a prefix.

    It starts with a byte order mark, without which Excel does not read UTF-8.
    """
    text, paths = io.StringIO(), list(_paths(kind))
    writer = csv.writer(text)
    writer.writerow([*("_".join(path) for path in paths), "time"])
    for row in rows:
        fields = row.model_dump(mode="json")
        writer.writerow([*(csv_cell(_at(fields, path)) for path in paths), time])
    return text.getvalue().encode("utf-8-sig")


def _paths(kind: type[Document]) -> Iterator[tuple[str, ...]]:
    for name, field in kind.model_fields.items():
        inner = [one for one in get_args(field.annotation) if isinstance(one, type) and issubclass(one, Document)]
        yield from ((field.serialization_alias or name, *rest) for rest in (_paths(inner[0]) if inner else [()]))


def _at(value: object, path: Iterable[str]) -> object:
    for key in path:
        value = value[key] if isinstance(value, dict) else None
    return value


def csv_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        value = " ".join(value)
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
