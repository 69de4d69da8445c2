"""What a table's reader leaves out and carries on from."""

from enum import StrEnum

from pmu_adapters.tally import Tally


class Trouble(StrEnum):
    CELL = "unreadable_cells"
    ROW = "damaged_rows"
    IMPOSSIBLE = "impossible_values"
    TIME = "bad_timestamp"


def report(tally: Tally, trouble: Trouble, message: str, count: int = 1) -> None:
    """Counts it, and warns of the first of each kind."""
    if not tally.dropped[trouble.value]:
        tally.warn(message)
    tally.dropped[trouble.value] += count
    tally.last_error = message
