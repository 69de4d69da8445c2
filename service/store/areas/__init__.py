"""What is kept for each area: its window, its result and its checkpoint."""

from service.store.areas.area_store import AreaStore, Checkpoint, PendingAlerts
from service.store.areas.columns import Columns
from service.store.areas.keys import area_keys
from service.store.areas.results import Published
from service.store.areas.window import Head, Run, position_of

__all__ = [
    "AreaStore",
    "Checkpoint",
    "Columns",
    "Head",
    "PendingAlerts",
    "Published",
    "Run",
    "area_keys",
    "position_of",
]
