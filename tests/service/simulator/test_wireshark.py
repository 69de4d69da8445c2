import numpy as np

from service.simulator import Currents, Instruments, Simulation, Wire
from tests.support.c37118 import decode
from tests.support.captures import read_by_wireshark


def test_wireshark_reads_the_simulators_frames_as_we_do(tmp_path):
    simulation = Simulation("case14", Instruments(currents=Currents.BOTH, breakers=True))
    wire = Wire(simulation)
    frames = [wire.encoders[0].cfg2(), *wire.encode(simulation.run(0.2))[0]]
    _, phasors = read_by_wireshark(frames, tmp_path)
    np.testing.assert_allclose(phasors, decode(*frames).phasors.flat, rtol=1e-4, atol=1e-3)
