"""Listening sockets. The sources of one process may share a port, and are told apart by sender and IDCODE."""

import asyncio
import socket
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from pmu_adapters.c37118.codec.framing import SYNC, idcode_of
from pmu_adapters.tally import Drop, Tally

RECEIVE_BUFFER = 4 << 20  # bytes that the kernel may hold while we are busy; it grants what it can
IDENTIFY_SECONDS = 10.0  # for a caller that several sources allow to send its first frame
IDCODE_END = 6  # bytes into a frame


class BindAddress(NamedTuple):
    """An address to listen on."""

    host: str
    port: int
    is_tcp: bool = False
    interface: str | None = None  # for a multicast group


@dataclass(eq=False)
class Listener:
    """A source's claim on what comes to a port. `deliver` gets the sender, the bytes, and any new connection."""

    idcode: int | None
    allows: Callable[[str], bool]
    deliver: Callable[[str, bytes, asyncio.Transport | None], None]
    tally: Tally


class _Port(asyncio.DatagramProtocol):
    """A listening socket, shared by the sources that claim it."""

    def __init__(self, place: BindAddress) -> None:
        self.listeners: list[Listener] = []
        self._socket = _bind(place)
        self.opening = asyncio.create_task(self._open(place))

    async def _open(self, place: BindAddress) -> asyncio.Server | asyncio.DatagramTransport:
        loop = asyncio.get_running_loop()
        if place.is_tcp:
            return await loop.create_server(lambda: _Caller(self), sock=self._socket)
        transport, _ = await loop.create_datagram_endpoint(lambda: self, sock=self._socket)
        return transport

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        for listener in self.claims(addr[0], data):
            listener.deliver(addr[0], data, None)

    def claims(self, sender: str, head: bytes) -> list[Listener]:
        """The sources that allow the sender; of those, only the ones that name the frame's IDCODE, if any do."""
        idcode = idcode_of(head) if len(head) >= IDCODE_END and SYNC.match(head) else -1
        claims = [listener for listener in self.listeners if listener.idcode == idcode and listener.allows(sender)]
        claims = claims or [listener for listener in self.listeners if listener.allows(sender)]
        if not claims:
            for listener in self.listeners:
                listener.tally.drop(Drop.SENDER, error=f"{sender} was refused: add it to allow if it may send")
        return claims


class _Caller(asyncio.Protocol):
    """A device that has dialled in, until it is clear whose it is."""

    def __init__(self, port: _Port) -> None:
        self._port, self._head = port, b""

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        self._timeout = asyncio.get_running_loop().call_later(IDENTIFY_SECONDS, transport.abort)
        self._sender = (transport.get_extra_info("peername") or ("0.0.0.0",))[0]  # none if it has already gone
        self.data_received(b"")

    def data_received(self, data: bytes) -> None:
        self._head += data
        claims = self._port.claims(self._sender, self._head)
        if not claims:
            self._transport.abort()
        elif len(claims) == 1 or len(self._head) >= IDCODE_END:
            self._timeout.cancel()
            claims[0].deliver(self._sender, self._head, self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timeout.cancel()


_ports: dict[tuple[asyncio.AbstractEventLoop, BindAddress], _Port] = {}


@asynccontextmanager
async def listening(place: BindAddress, listener: Listener) -> AsyncIterator[None]:
    """Raises OSError if the port cannot be had."""
    key = asyncio.get_running_loop(), place
    port = _ports[key] = _ports.get(key) or _Port(place)
    port.listeners.append(listener)
    try:
        await asyncio.shield(port.opening)
        yield
    finally:
        port.listeners.remove(listener)
        if not port.listeners:
            del _ports[key]
            (await port.opening).close()


def _bind(place: BindAddress) -> socket.socket:
    family = socket.AF_INET6 if ":" in place.host else socket.AF_INET
    if place.is_tcp:
        return socket.create_server((place.host, place.port), family=family)
    bound = socket.socket(family, socket.SOCK_DGRAM)
    try:
        with suppress(OSError):
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
        if place.interface:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other programs may be in the group
            membership = socket.inet_aton(place.host) + socket.inet_aton(place.interface)
            bound.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        # Windows cannot bind to a group's address.
        bound.bind((place.interface if place.interface and sys.platform == "win32" else place.host, place.port))
    except OSError:
        bound.close()
        raise
    return bound
