"""A grid with PMUs on it, in layers: the physics, the instruments, and the wire.

simulation = Simulation("case39", Instruments(currents=Currents.BOTH), switchings=[Switching(60, "L3")])
frames = simulation.run(90)
errors = row_errors(estimate, simulation.physics.jacobian())
"""

from service.simulator.accuracy import row_errors
from service.simulator.instruments import EXACT, Currents, Instruments
from service.simulator.physics import START_US, Switching
from service.simulator.simulation import Simulation
from service.simulator.tiling import tile

__all__ = ["EXACT", "START_US", "Currents", "Instruments", "Simulation", "Switching", "row_errors", "tile"]
