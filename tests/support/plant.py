"""Simulated PMUs on a real socket, which send only when a test says so."""

import asyncio
import threading
from functools import partial

from service.simulator import Broadcast, Simulation, Wire
from tests.support.processes import PATIENCE


def patient_sources(devices):
    """A pause must not make the service hang up, and so miss the frames that follow."""
    return [{"url": device.url, "idcode": device.encoder.config.idcode, "timeout": 3600} for device in devices]


class Plant:
    """Listens while inside `with`. `site` is its site file, in `folder`, with `keys` added."""

    def __init__(self, folder, case="case14", *, switchings=(), seed=1, **keys):
        self._new_simulation = partial(Simulation, case, seed=seed, switchings=switchings)
        self.simulation = self._new_simulation()
        self.wire = Wire(self.simulation)
        self.site = folder / "site.toml"
        self.newest_us = None
        self.frames = 0
        self._keys = keys
        self._broadcast = Broadcast(self.wire)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self._call(self._broadcast.__aenter__())
        self.site.write_text(self.wire.site_file(source=patient_sources(self._broadcast.devices), **self._keys))
        return self

    def __exit__(self, *_):
        self._call(self._broadcast.__aexit__())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def send(self, seconds):
        """Waits for a client, sends it the next frames at once, and returns the time of the last."""
        frames = self.simulation.run(seconds)
        self._call(self._send(self.wire.encode(frames)))
        self.frames += len(frames)
        self.newest_us = int(frames.time_us[-1])
        return self.newest_us

    def start_over(self):
        """The next frames are the first ones again."""
        self.simulation = self._new_simulation()

    def hang_up(self):
        """So that `send` waits for the next client, and does not mistake one that was just killed for it."""
        self._call(self._hang_up())

    async def _send(self, streams):
        for device, frames in zip(self._broadcast.devices, streams):
            await device.started()
            device.send(frames)

    async def _hang_up(self):
        for device in self._broadcast.devices:
            device.hang_up()

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)
