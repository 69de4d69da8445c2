"""Tables and lists for a person at a terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from estimators.grid.names import listed

MOST_NAMED = 8


def named(names: Iterable[str]) -> str:
    return listed(list(names), MOST_NAMED)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], figures: bool = False) -> Table:
    """Cells are `Text`, so that brackets in a name are not read as markup. `figures` sets all but the first column
    to the right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 2))
    for column, title in enumerate(header):
        result.add_column(Text(title), overflow="fold", justify="right" if figures and column else "left")
    for row in rows:
        result.add_row(*map(Text, row))
    return result
