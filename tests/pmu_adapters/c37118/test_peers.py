"""Other people's implementations as witnesses: pypmu sends to us, and Wireshark reads what we send."""

import re
import subprocess
import sys

import numpy as np
import pytest

from pmu_adapters.c37118.codec import Command, command_frame
from pmu_adapters.c37118.transport import Endpoint, Receiver
from pmu_adapters.errors import InputError
from tests.support.c37118 import SECOND, cfg2, decode, every_format, floats
from tests.support.captures import read_by_wireshark
from tests.support.devices import in_a_loop

PYPMU_SERVER = f"""
import collections, collections.abc, logging, select, sys
collections.Sequence = collections.abc.Sequence
from synchrophasor.frame import ConfigFrame2, DataFrame
from synchrophasor.pmu import Pmu

Pmu.logger.setLevel(logging.ERROR)
pmu = Pmu(pmu_id=9, port=0, set_timestamp=False)
config = ConfigFrame2(9, 1000000, 1, "PEER", 9, (False, False, True, False), 2, 1, 0, ["V", "I", "P"],
                      [(900000, "v"), (50000, "i")], [(1, "pow")], [], 50, 1, 50, {SECOND}, (0,))
pmu.set_configuration(config)
pmu.run()
print(pmu.socket.getsockname()[1], flush=True)
served = 0
while not select.select([sys.stdin], [], [], 0.05)[0]:
    if len(pmu.client_buffers) > served:
        served += 1
        for n in range(5):
            pmu.send(DataFrame(9, 0, [(1000 + n, -200), (30, 40)], -70, 0, [1.5], [], config, {SECOND}, (20000 * n,)))
"""


@pytest.mark.parametrize("decoder", ["native", "pypmu"])
@in_a_loop
async def test_pypmus_own_server_is_understood(decoder):
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", PYPMU_SERVER], stdin=pipe, stdout=pipe) as server:
        batches = []
        async with Receiver(Endpoint(f"tcp://127.0.0.1:{int(server.stdout.readline())}", 9, decoder)) as receiver:
            while sum(map(len, batches)) < 5:
                batches += await receiver.read()
    assert batches[0].layout.phasors == ("PEER/V", "PEER/I")
    assert batches[-1].time_us[-1] == SECOND * 10**6 + 80_000
    assert batches[-1].phasors[-1] == pytest.approx([9036 - 1800j, 15 + 20j])
    assert batches[-1].analogs[-1] == pytest.approx([49.93, 0, 1.5])


def test_pypmu_gets_our_stat_handling_and_its_refusals_are_counted():
    decoded = decode(cfg2(), floats(1, stat=0x00F0), floats(2, stat=0x4000), floats(3, 4.0), decoder="pypmu")
    np.testing.assert_array_equal(decoded.phasors[:, 0].real, [1, np.nan, np.nan])
    assert decoded.tally.dropped == {"refused_by_pypmu": 1}


def test_a_missing_pypmu_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "synchrophasor.frame", None)
    with pytest.raises(InputError, match="needs its extra"):
        Receiver(Endpoint("tcp://127.0.0.1", decoder="pypmu"))


@pytest.mark.parametrize("cfg3", [False, True])
def test_wireshark_reads_our_frames_as_we_meant_them(tmp_path, cfg3):
    encoder, sent = every_format()
    config = encoder.cfg3() if cfg3 else [encoder.cfg2()]
    frames = [command_frame(7, Command.START), encoder.header("gridjac"), *config, *encoder.data(**sent)]
    text, phasors = read_by_wireshark(frames, tmp_path)
    np.testing.assert_allclose(phasors, sent["phasors"].flat, rtol=1e-4)
    hertz = re.findall(r"(?:actual frequency|Actual frequency value): ([\d.]+)", text)
    np.testing.assert_allclose(np.array(hertz, float), sent["hertz"].flat, atol=1e-4)
    assert re.findall(r"Fraction of second \(raw\): (\d+)", text)[-3:] == ["0", "33333", "66667"]
