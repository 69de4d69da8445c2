"""Keeps one source's frames coming, whatever its transport."""

import asyncio
import logging
import os
import random
import time
from contextlib import AsyncExitStack
from enum import StrEnum
from pathlib import Path
from typing import NoReturn, Self

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Config
from pmu_adapters.c37118.transport.dialogue import CommandSession
from pmu_adapters.c37118.transport.endpoint import Endpoint, Scheme
from pmu_adapters.c37118.transport.inbox import MAX_SENDERS, Inbox
from pmu_adapters.c37118.transport.link import Link
from pmu_adapters.c37118.transport.ports import BindAddress, Listener, listening
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Drop

FIRST_RETRY_SECONDS = 0.25
MAX_CALLS = 64  # connections to a listening source at once

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())


class State(StrEnum):
    """The state of a source's connection."""

    CONNECTING = "connecting"
    HANDSHAKING = "handshaking"
    LISTENING = "listening"
    STREAMING = "streaming"
    RETRYING = "retrying"
    CLOSED = "closed"


class Receiver:
    """A connection to one live source.

    Connects or listens while inside `async with`, and tries again after any failure; `tally` says what went wrong.

    Frames wait until they are taken. When too many wait, TCP is left unread, so a backlog loses nothing.
    `record` is a .c37 file to append to. `inspecting` asks for the header, and keeps values that STAT rejects.
    """

    def __init__(self, endpoint: Endpoint, record: Path | None = None, inspecting: bool = False) -> None:
        self.endpoint = endpoint
        self.failures = 0  # attempts to connect or listen that have ended
        self._inbox = Inbox(endpoint, record, keep_flagged=inspecting)
        self.tally = self._inbox.tally
        self._inspecting = inspecting
        self._state = State.CLOSED
        self._state_since = 0.0
        self._links: dict[str, Link] = {}  # the senders of datagrams
        self._calls: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        self._enter(State.CONNECTING)
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_: object) -> None:
        tasks = [self._task, *self._calls]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        self._enter(State.CLOSED)
        if not self._task.cancelled():
            self._task.result()

    @property
    def state(self) -> State:
        fresh = self._inbox.arrived_at > max(self._state_since, time.monotonic() - self.endpoint.timeout)
        if self._state in (State.HANDSHAKING, State.LISTENING) and (fresh or self._inbox.is_full):
            return State.STREAMING
        return self._state

    @property
    def configs(self) -> list[Config]:
        return [config for decoder in self._inbox.decoders.values() for config in decoder.configs]

    def take(self) -> list[Batch]:
        """The frames that have arrived since the last call, if any."""
        batches = self._inbox.take()
        if self.endpoint.idcode is None and not self._inspecting and len(self.configs) > 1:
            self.tally.warn("several streams arrive at this source: give each a [[source]] with its idcode and allow")
        return batches

    async def read(self) -> list[Batch]:
        """Like `take`, but waits for a frame. Cancelling it loses nothing."""
        while not (batches := self.take()):
            await self._inbox.arrived.wait()
        return batches

    def _enter(self, state: State) -> None:
        self._state, self._state_since = state, time.monotonic()

    async def _run(self) -> NoReturn:
        address, pause = self.endpoint.address, FIRST_RETRY_SECONDS
        while True:
            began = time.monotonic()
            self._enter(State.CONNECTING)
            try:
                await (self._listen() if address.listens else self._dial())
            except (OSError, InputError) as error:
                self._fail(error, f"cannot listen on {address}" if address.listens else f"cannot reach {address}")
            self.failures += 1
            self._enter(State.RETRYING)
            pause = min(FIRST_RETRY_SECONDS if self._inbox.arrived_at > began else pause, self.endpoint.max_retry)
            await asyncio.sleep(pause * random.uniform(0.5, 1))  # so that many sources do not retry in step
            pause *= 2

    def _fail(self, error: OSError | InputError, doing: str) -> None:
        message = str(error) if isinstance(error, InputError) else f"{doing}: {reason_of(error)}"
        if message != self.tally.last_error:
            log.warning("%s: %s", self.endpoint.url, message)
        self.tally.last_error = message

    async def _dial(self) -> NoReturn:
        address, loop = self.endpoint.address, asyncio.get_running_loop()
        decoder = self._inbox.decoder_for(address.host)
        assert decoder
        link = Link(self._inbox, decoder)
        async with asyncio.timeout(self.endpoint.timeout):
            if address.scheme is Scheme.UDP:
                await loop.create_datagram_endpoint(lambda: link, remote_addr=(address.host, address.port))
            else:
                await loop.create_connection(lambda: link, address.host, address.port)
        async with AsyncExitStack() as stack:
            stack.callback(link.close)
            if address.scheme is Scheme.TCP_UDP:
                await self._open_data_port(link, stack)
            self._enter(State.HANDSHAKING)
            await CommandSession(link, str(address), self._inspecting).run()

    async def _open_data_port(self, link: Link, stack: AsyncExitStack) -> None:
        """On the address by which the device knows us, and for the device alone unless `allow` names others."""
        ours, device = (link.transport.get_extra_info(end) for end in ("sockname", "peername"))
        if not device:
            raise ConnectionResetError
        listener = Listener(
            self.endpoint.idcode,
            lambda sender: sender == device[0] or self.endpoint.allows(sender),
            lambda _sender, data, _connection: link.datagram_received(data),
            self.tally,
        )
        place = BindAddress(ours[0], self.endpoint.address.data_port)
        try:
            await stack.enter_async_context(listening(place, listener))
        except OSError as error:
            raise InputError(f"cannot listen for data on UDP port {place.port}: {reason_of(error)}") from None

    async def _listen(self) -> None:
        address = self.endpoint.address
        interface = address.interface if address.scheme is Scheme.MULTICAST else None
        place = BindAddress(address.host, address.port, address.scheme is Scheme.TCP_LISTEN, interface)
        async with listening(place, Listener(self.endpoint.idcode, self.endpoint.allows, self._deliver, self.tally)):
            self._enter(State.LISTENING)
            await asyncio.Future()

    def _deliver(self, sender: str, data: bytes, connection: asyncio.Transport | None) -> None:
        decoder = self._inbox.decoder_for(sender)
        if decoder is None or len(self._calls) >= MAX_CALLS:
            limits = f"{MAX_SENDERS} senders and {MAX_CALLS} connections"
            self.tally.drop(Drop.SENDER, error=f"{sender} was refused: a source takes at most {limits}")
            if connection:
                connection.abort()
        elif connection:
            link = Link(self._inbox, decoder)
            connection.set_protocol(link)
            link.connection_made(connection)
            link.data_received(data)
            self._calls.add(call := asyncio.create_task(self._answer(link, sender)))
            call.add_done_callback(self._calls.discard)
            call.add_done_callback(lambda _: link.close())
        else:
            if sender not in self._links:
                self._links[sender] = Link(self._inbox, decoder)
            self._links[sender].datagram_received(data)

    async def _answer(self, link: Link, sender: str) -> None:
        try:
            await CommandSession(link, sender, self._inspecting).run()
        except (OSError, InputError) as error:
            self._fail(error, f"lost {sender}")


def reason_of(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return "no answer; check the address and any firewall"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; check the port, and that the device's server is on"
    if isinstance(error, ConnectionResetError):
        return "the device closed the connection"
    if error.errno and error.errno > 0:  # asyncio replaces the system's words with its own
        return os.strerror(error.errno).lower()
    return (error.strerror or str(error)).lower()
