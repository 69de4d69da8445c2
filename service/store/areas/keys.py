"""An area's keys. They share a hash tag, so that one script can change several, in a cluster too."""

from typing import NamedTuple
from urllib.parse import quote

from estimators.monitor import Area
from service.store.connection import key_of


class AreaKeys(NamedTuple):
    """The names of one area's keys in Redis."""

    lease: str
    window: str
    head: str  # the window's counters
    columns: str  # what the window's columns meant, under each site file that has written to it
    result: str
    checkpoint: str
    raised: str  # its latest alerts


def area_tag(area: Area) -> str:
    """After its first bus, so that it keeps its keys when an edit of the site file adds or removes other areas."""
    return "area:" + quote(area.grid.topology.bus_ids[area.owns_bus.argmax()], safe="")


def area_keys(tag: str) -> AreaKeys:
    return AreaKeys(*(key_of(tag, name) for name in AreaKeys._fields))
