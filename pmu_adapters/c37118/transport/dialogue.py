"""What we say to a commanded device, and when we give up on it."""

import time
from typing import NoReturn

from pmu_adapters.c37118.codec import Command
from pmu_adapters.c37118.transport.endpoint import Scheme
from pmu_adapters.c37118.transport.link import Link
from pmu_adapters.errors import InputError

STOP_SECONDS = 0.2  # for the device to stop; some also lose a command that shares a packet with another
OPTIONAL_SECONDS = 1.0  # to wait for an answer that we can do without
ASK_SECONDS = 1.0  # between requests for the configuration


class CommandSession:
    """The commands to one device: configuration, start, and then the configuration again whenever the data suggest that
    it has changed.

    It avoids saying stop, which some concentrators obey for all their clients at once.
    """

    def __init__(self, link: Link, device: str, ask_header: bool) -> None:
        self._link, self._decoder, self._device = link, link.decoder, device
        self._endpoint, self._tally = link.inbox.endpoint, link.inbox.tally
        self._header_due = ask_header
        self._request = Command.CFG3 if self._endpoint.cfg3 else Command.CFG2
        self._data_at_start, self._faults_at_start = self._decoder.data_seen, self._tally.dropped.total()

    async def run(self) -> NoReturn:
        """Ends only by raising: InputError if the device falls silent or hangs up, OSError if the network fails."""
        try:
            await self._handshake()
            while True:
                await self._follow()
                await self._ask_while_stopped(self._endpoint.timeout)
        except ConnectionResetError:
            if self._has_sent_data():
                raise InputError(f"{self._device} closed the connection") from None
            raise self._no_data(f"hung up on a command for IDCODE {self._link.idcode}") from None

    async def _handshake(self) -> None:
        link, timeout = self._link, self._endpoint.timeout
        briefly = min(timeout, OPTIONAL_SECONDS)
        if self._endpoint.address.scheme is Scheme.UDP:
            # No connection ends to tell the device that we have gone. A stream that already runs is someone else's.
            link.stop_on_closing = not await link.wait(self._has_sent_data, STOP_SECONDS)
        if self._request is Command.CFG3 and not await self._ask(briefly):
            self._tally.warn("the device does not answer a request for CFG-3, so CFG-2 is used")
            self._request = Command.CFG2
        if self._request is Command.CFG2:
            optional = self._endpoint.config_file or self._has_sent_data()
            answered = await self._ask(briefly if optional else timeout)
            # A device that ignores commands and streams anyway may send its configuration within the minute.
            if not (answered or optional or self._has_sent_data()):
                if await self._ask_while_stopped(briefly):
                    return
                raise self._no_data(f"sent no configuration within {timeout:g} s of a request for IDCODE {link.idcode}")
        link.send(Command.START)

    async def _ask_while_stopped(self, seconds: float) -> bool:
        """The last resort, for a device that answers only while it is stopped. It is always started again."""
        self._link.send(Command.STOP)
        try:
            await self._link.wait(lambda: False, STOP_SECONDS)
            return await self._ask(seconds)
        finally:
            self._link.send(Command.START)

    async def _ask(self, seconds: float) -> bool:
        seen = self._decoder.configs_seen
        self._link.send(self._request)
        return await self._link.wait(lambda: self._decoder.configs_seen > seen, seconds)

    async def _follow(self) -> None:
        """Returns when the data no longer fit the configuration, and the device will not say why."""
        decoder, link = self._decoder, self._link
        asked_at = time.monotonic()
        while True:
            await self._next_data()
            if self._header_due:
                link.send(Command.HEADER)  # never waited for: some devices have none
                self._header_due = False
            elif decoder.wants_config and time.monotonic() - asked_at >= min(ASK_SECONDS, self._endpoint.timeout):
                accepted, asked_at = decoder.data_accepted, time.monotonic()
                decoder.wants_config = False
                answered = await self._ask(self._endpoint.timeout)
                if not answered and decoder.data_accepted == accepted and not link.inbox.is_full:
                    return

    async def _next_data(self) -> None:
        decoder, seen = self._decoder, self._decoder.data_seen
        seconds = self._endpoint.timeout + max((1 / config.rate for config in decoder.configs), default=0)
        if await self._link.wait(lambda: decoder.data_seen > seen, seconds):
            return
        # While we do not read, the silence is our own; so is the first moment after it.
        if self._link.inbox.held_back_at > time.monotonic() - seconds or self._link.inbox.is_full:
            return
        if self._has_sent_data():
            raise InputError(f"{self._device} has sent no data frame for {self._endpoint.timeout:g} s")
        hint = "; check that its datagrams can reach us" if self._endpoint.address.takes_datagrams else ""
        raise InputError(
            f"{self._device} sent no data within {self._endpoint.timeout:g} s of the start command "
            f"for IDCODE {self._link.idcode}{hint}{self._evidence()}"
        )

    def _has_sent_data(self) -> bool:
        return self._decoder.data_seen > self._data_at_start

    def _no_data(self, what: str) -> InputError:
        hint = self._evidence() or "; check idcode, and that the device accepts one more client from this address"
        return InputError(f"{self._device} {what}{hint}")

    def _evidence(self) -> str:
        """What was wrong with the bytes that did come."""
        return f": {self._tally.last_fault}" if self._tally.dropped.total() > self._faults_at_start else ""
