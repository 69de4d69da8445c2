"""Devices with habits, on real loopback sockets."""

import asyncio
import functools
import socket
from contextlib import suppress

from pmu_adapters.c37118.codec import Command
from tests.support.c37118 import numbers_in

PATIENCE = 60  # seconds; only a failing test waits this long


def in_a_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), PATIENCE))

    return run


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


async def receive(receiver, count):
    """The numbers of the next `count` frames made by `counting`."""
    numbers = []
    while len(numbers) < count:
        numbers += numbers_in(await receiver.read())
    return numbers


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as spare:
        spare.bind(("127.0.0.1", 0))
        return spare.getsockname()[1]


def send_datagrams(port, datagrams, sender="127.0.0.1"):
    with socket.socket(type=socket.SOCK_DGRAM) as out:
        out.bind((sender, 0))
        for datagram in datagrams:
            out.sendto(datagram, ("127.0.0.1", port))


class Scripted(asyncio.DatagramProtocol):
    """Answers each command with the frames that `answers` lists or returns for it, and ignores the others."""

    def __init__(self, answers, scheme="tcp", greeting=()):
        self.answers, self.scheme, self.greeting = answers, scheme, greeting
        self.commands, self.idcodes, self.connections = [], set(), []

    async def __aenter__(self):
        if self.scheme == "udp":
            loop = asyncio.get_running_loop()
            self._server, _ = await loop.create_datagram_endpoint(lambda: self, local_addr=("127.0.0.1", 0))
            port = self._server.get_extra_info("sockname")[1]
        else:
            self._server = await asyncio.start_server(self.converse, "127.0.0.1", 0)
            port = self._server.sockets[0].getsockname()[1]
        self.url = f"{self.scheme}://127.0.0.1:{port}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for connection in self.connections:
            connection.transport.abort()
        await asyncio.sleep(0.01)

    def send(self, frames):
        self.connections[-1].write(b"".join(frames))

    async def converse(self, reader, writer):
        self.connections.append(writer)
        writer.write(b"".join(self.greeting))
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                writer.write(b"".join(self._answer(await reader.readexactly(18))))
        writer.close()

    def datagram_received(self, data, address):
        for frame in self._answer(data):
            self._server.sendto(frame, address)

    def _answer(self, request):
        self.commands.append(command := Command(request[15]))
        self.idcodes.add(int.from_bytes(request[4:6]))
        answer = self.answers.get(command, ())
        return (answer() or ()) if callable(answer) else answer
