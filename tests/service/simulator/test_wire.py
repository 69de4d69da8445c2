import asyncio
import time
from dataclasses import replace

import numpy as np
import pytest

from pmu_adapters.c37118.codec import Command, Framer, StreamDecoder, command_frame
from pmu_adapters.tally import Tally
from service.cases import load_case
from service.simulator import EXACT, Broadcast, Currents, Instruments, Simulation, Switching, Wire, seconds_ago, tile


def decoded(data):
    decoder = StreamDecoder(Tally())
    decoder.accept(Framer(Tally()).feed(data))
    (batch,) = decoder.take()
    return batch


def test_a_recording_holds_volts_and_amps_at_each_ends_own_voltage(tmp_path):
    case = replace(load_case("case9"), base_kv=np.array([0, 18, 13.8, *[230] * 6]))
    simulation = Simulation(case, replace(EXACT, currents=Currents.BOTH), wander=0)
    wire = Wire(simulation)
    (path,) = wire.record(tmp_path / "grid.c37", simulation.runs(1))
    batch = decoded(path.read_bytes())
    last = dict(zip(batch.layout.phasors, batch.phasors[-1]))
    assert len(batch) == 30
    assert abs(last["BUS2/V"]) == pytest.approx(abs(case.voltage[1]) * 18e3 / 3**0.5)
    assert 3 * (last["BUS2/V"] * last["BUS2/I"].conjugate()).real == pytest.approx(163e6, rel=1e-5)
    assert 3 * (last["BUS8/V"] * last["BUS8/I7"].conjugate()).real == pytest.approx(-163e6, rel=1e-5)
    assert abs(last["BUS1/V"]) == pytest.approx(abs(case.voltage[0]) * wire.site().buses[0].base_kv * 1e3 / 3**0.5)


def test_breakers_and_frequency_are_sent(tmp_path):
    instruments = Instruments(breakers=True, off_nominal_hz=0.1)
    simulation = Simulation("case14", instruments, switchings=[Switching(0.1, "L4")], rate=50)
    wire = Wire(simulation, nominal_hz=50)
    batch = decoded(wire.record(tmp_path / "grid.c37", simulation.runs(0.2))[0].read_bytes())
    assert batch.digitals[:, batch.layout.digitals.index("BUS2/CB4")].tolist() == [1] * 5 + [0] * 5
    assert batch.analogs[0, batch.layout.analogs.index("BUS1/FREQ")] == pytest.approx(50.15)
    assert 'breaker = "BUS2/CB4"' in wire.site_file()


def test_a_large_grid_is_several_streams_that_hold_every_channel_once(tmp_path):
    simulation = Simulation(tile(load_case("case118"), 3), Instruments(currents=Currents.BOTH, breakers=True))
    paths = Wire(simulation).record(tmp_path / "grid.c37", simulation.runs(0.1))
    assert [path.name for path in paths] == ["grid-1.c37", "grid-2.c37", "grid-3.c37"]
    sent = [name for path in paths for name in decoded(path.read_bytes()).layout.phasors]
    assert sorted(sent) == sorted(simulation.grid.channels)


def test_a_late_client_gets_the_backlog_and_then_frames_no_sooner_than_their_time():
    simulation = Simulation("case9", start_us=seconds_ago(5))

    async def listen():
        async with Broadcast(Wire(simulation), backlog=60) as broadcast:
            await broadcast.run(5)
            reader, writer = await asyncio.open_connection("127.0.0.1", broadcast.devices[0].port)
            writer.write(command_frame(1, Command.CFG2) + command_frame(1, Command.START))
            await broadcast.devices[0].started()
            await broadcast.run(6.5)
            finished, framer, frames = time.time(), Framer(Tally()), []
            while len(frames) < 1 + 195:
                frames += framer.feed(await reader.read(1 << 20))
            writer.close()
            return finished, decoded(b"".join(frames))

    finished, batch = asyncio.run(listen())
    assert batch.time_us == pytest.approx(simulation.physics.start_us + np.arange(195) * 1e6 / 30, abs=1, rel=0)
    assert finished >= batch.time_us[-1] / 1e6 - 0.002
