"""One socket's conversation with one device, as an asyncio protocol."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pmu_adapters.c37118.codec import Command, Framer, StreamDecoder, command_frame
from pmu_adapters.c37118.transport.inbox import OVERFLOW_BYTES, PAUSE_BYTES, Inbox
from pmu_adapters.tally import Drop

POLL_SECONDS = 0.5  # ordinary data wake no task, which keeps a hundred sources cheap


class Link(asyncio.Protocol, asyncio.DatagramProtocol):
    """One socket's connection to a device.

    Puts what arrives in the inbox. It lives as long as its connection; the decoder, which knows the
    configurations, lives on.
    """

    def __init__(self, inbox: Inbox, decoder: StreamDecoder) -> None:
        self.inbox, self.decoder = inbox, decoder
        self.transport: Any = None  # None for a sender that takes no commands
        self.stop_on_closing = self._closed = False
        self._failure: OSError | None = None
        self._changed = asyncio.Event()
        self._stream_framer = Framer(inbox.tally, inbox.endpoint.check_crc)
        self._datagram_framer = Framer(inbox.tally, inbox.endpoint.check_crc)

    @property
    def idcode(self) -> int:
        """The stream to command: the one asked for, or else the one that the device has described."""
        if (wanted := self.inbox.endpoint.idcode) is not None:
            return wanted
        return next((config.idcode for config in self.decoder.configs if config.idcode), 1)

    def send(self, command: Command) -> None:
        if not self.transport.is_closing():
            write = getattr(self.transport, "sendto", None) or self.transport.write
            write(command_frame(self.idcode, command, int(time.time())))

    def close(self) -> None:
        if self.stop_on_closing:
            self.send(Command.STOP)
        self._closed = True
        self.transport.close()

    async def wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Whether `condition` came true in time. Raises OSError if the connection fails first."""
        deadline = time.monotonic() + seconds
        while not condition():
            if self._failure:
                raise self._failure
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self._changed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(left, POLL_SECONDS)):
                    await self._changed.wait()
        return True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        self._put(self._stream_framer.feed(data))
        if self.inbox.held_bytes >= PAUSE_BYTES:
            self.transport.pause_reading()
            self.inbox.paused.add(self.transport)

    def datagram_received(self, data: bytes, addr: object = None) -> None:
        if self.inbox.held_bytes >= OVERFLOW_BYTES:
            self.inbox.tally.drop(Drop.OVERFLOW, error="datagrams arrive faster than they are taken")
        else:
            self._put(self._datagram_framer.feed(data))

    def error_received(self, exc: Exception) -> None:
        if isinstance(exc, BrokenPipeError):  # the same hang-up, met while writing
            exc = ConnectionResetError()
        self._failure = exc if isinstance(exc, OSError) else ConnectionError(f"was closed on an error: {exc!r}")
        self._changed.set()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._closed:  # a frame that we cut off ourselves is no fault of the device's
            self.inbox.put(self.decoder, self._stream_framer.feed(b"", final=True))
        self.inbox.paused.discard(self.transport)
        self.error_received(exc or ConnectionResetError())

    def _put(self, frames: list[bytes]) -> None:
        configs = self.decoder.configs_seen
        self.inbox.put(self.decoder, frames)
        if self.decoder.configs_seen > configs or self.decoder.wants_config:
            self._changed.set()
