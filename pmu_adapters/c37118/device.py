"""The sending side: a commanded TCP device, for the simulator and the tests."""

import asyncio
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from pmu_adapters.c37118.codec import Command, Encoder, Framer, Kind
from pmu_adapters.c37118.codec.framing import body_of, idcode_of, kind_of
from pmu_adapters.c37118.transport.receiver import reason_of
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Tally

MAX_LAG_BYTES = 64 << 20  # a client that falls this far behind, besides its backlog, is dropped


class Device:
    """A commanded TCP device. Serves one stream to any number of clients while inside `async with`.

    The newest `backlog` frames are kept, and a client gets them at once when it first says start.
    Like real devices, it hangs up on a command with another IDCODE.
    """

    def __init__(
        self, encoder: Encoder, host: str = "127.0.0.1", port: int = 0, backlog: int = 0, header: str = "gridjac"
    ) -> None:
        self.encoder = encoder
        self.host, self.port = host, port  # port 0 becomes a free port on entry
        self._header = header
        self._backlog: deque[bytes] = deque(maxlen=backlog)
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        self._started: dict[asyncio.StreamWriter, int] = {}  # each with the unsent bytes that it may have
        self._someone_started = asyncio.Event()

    @property
    def url(self) -> str:
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"

    async def __aenter__(self) -> Self:
        try:
            self._server = await asyncio.start_server(self._accept, self.host, self.port)
        except OSError as error:
            raise InputError(f"cannot listen on {self.host}:{self.port}: {reason_of(error)}") from None
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        self.hang_up()
        await asyncio.gather(*self._clients.values())

    def send(self, frames: Iterable[bytes]) -> None:
        """Sends to every client that has said start, without waiting for any."""
        frames = list(frames)
        self._backlog.extend(frames)
        data = b"".join(frames)
        for client, allowance in self._started.items():
            if client.transport.get_write_buffer_size() > allowance:
                client.transport.abort()
            if not client.is_closing():
                client.write(data)

    async def started(self) -> None:
        """Waits until a client is taking data."""
        while not self._started:
            self._someone_started.clear()
            await self._someone_started.wait()

    def hang_up(self) -> None:
        self._started.clear()
        for client in self._clients:
            client.transport.abort()

    def _accept(self, commands: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        self._clients[client] = asyncio.create_task(self._serve(commands, client))

    async def _serve(self, commands: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        framer, backlog_due = Framer(Tally()), True
        try:
            with suppress(OSError):
                while data := await commands.read(4096):
                    for frame in framer.feed(data):
                        if kind_of(frame) != Kind.COMMAND or idcode_of(frame) != self.encoder.config.idcode:
                            return
                        command = int.from_bytes(body_of(frame)[:2])
                        self._obey(client, command, backlog_due)
                        backlog_due &= command != Command.START
                        await client.drain()
        finally:
            self._started.pop(client, None)
            del self._clients[client]
            client.transport.abort()

    def _obey(self, client: asyncio.StreamWriter, command: int, backlog_due: bool) -> None:
        match command:
            case Command.STOP:
                self._started.pop(client, None)
            case Command.START:
                client.write(b"".join(self._backlog) if backlog_due else b"")
                self._started[client] = client.transport.get_write_buffer_size() + MAX_LAG_BYTES
                self._someone_started.set()
            case Command.HEADER:
                client.write(self.encoder.header(self._header))
            case Command.CFG2:
                client.write(self.encoder.cfg2())
            case Command.CFG3:
                client.write(b"".join(self.encoder.cfg3()))
