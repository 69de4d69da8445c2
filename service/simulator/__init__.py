"""A grid with PMUs on it, in layers: the physics, the instruments, and the wire. See docs/simulator.md."""

from service.simulator.broadcast import Broadcast, seconds_ago
from service.simulator.dynamics.filters import PmuClass
from service.simulator.dynamics.protection import Protection
from service.simulator.instruments import CLASS_0_3, EXACT, Currents, Instruments, placed
from service.simulator.simulation import Simulation
from service.simulator.tiling import tile
from service.simulator.truth import START_US, Switching, row_errors
from service.simulator.wire import Wire

__all__ = [
    "CLASS_0_3",
    "EXACT",
    "START_US",
    "Broadcast",
    "Currents",
    "Instruments",
    "PmuClass",
    "Protection",
    "Simulation",
    "Switching",
    "Wire",
    "placed",
    "row_errors",
    "seconds_ago",
    "tile",
]
