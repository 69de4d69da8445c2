"""A grid with PMUs on it, in layers: the physics, the instruments, and the wire. See docs/simulator.md."""

from service.simulator.accuracy import row_errors
from service.simulator.broadcast import Broadcast, seconds_ago
from service.simulator.instruments import EXACT, Currents, Instruments
from service.simulator.physics import START_US, Switching
from service.simulator.simulation import Simulation
from service.simulator.tiling import tile
from service.simulator.wire import Wire

__all__ = [
    "EXACT",
    "START_US",
    "Broadcast",
    "Currents",
    "Instruments",
    "Simulation",
    "Switching",
    "Wire",
    "row_errors",
    "seconds_ago",
    "tile",
]
