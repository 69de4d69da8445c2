"""The frames that have arrived for one source, until they are taken."""

import asyncio
import math
import time
from pathlib import Path

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding, StreamDecoder
from pmu_adapters.c37118.codec.framing import idcode_of
from pmu_adapters.c37118.codec.stream import ANY_STREAM
from pmu_adapters.c37118.files import Recorder, saved_configuration
from pmu_adapters.c37118.transport.endpoint import Endpoint
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Tally

PAUSE_BYTES = 256 << 10  # of untaken frames, before TCP is left unread
OVERFLOW_BYTES = 16 << 20  # before datagrams, which cannot wait, are dropped
MAX_SENDERS = 256


class Inbox:
    """One source's decoders, with the frames that have arrived and not yet been taken."""

    def __init__(self, endpoint: Endpoint, record: Path | None, keep_flagged: bool) -> None:
        self.endpoint = endpoint
        self.tally = Tally()
        self.held_bytes = 0
        self.arrived = asyncio.Event()
        self.arrived_at = self.held_back_at = -math.inf  # the last usable frame, and the last moment of being full
        self.paused: set[asyncio.ReadTransport] = set()  # until the next `take`
        self.decoders: dict[str, StreamDecoder] = {}  # by the sender's address
        self._decoding = Decoding(
            idcode=endpoint.idcode,
            decoder=endpoint.decoder,
            check_crc=endpoint.check_crc,
            keep_flagged=keep_flagged,
            max_time_error_us=endpoint.max_time_error_us,
            cfg3=endpoint.cfg3,
        )
        self._saved = saved_configuration(endpoint.config_file) if endpoint.config_file else []
        self._recorder = Recorder(record, self.tally) if record else None
        if not self._new_decoder().configs and self._saved:
            raise InputError(f"config_file {endpoint.config_file}: {self.tally.last_error}")
        self._record(self._saved)

    @property
    def is_full(self) -> bool:
        return bool(self.paused) or self.held_bytes >= OVERFLOW_BYTES

    def decoder_for(self, sender: str) -> StreamDecoder | None:
        """None past the limit on senders."""
        if sender not in self.decoders and len(self.decoders) < MAX_SENDERS:
            self.decoders[sender] = self._new_decoder()
        return self.decoders.get(sender)

    def put(self, decoder: StreamDecoder, frames: list[bytes]) -> None:
        self._record(frames)
        before = decoder.held_bytes
        decoder.accept(frames)
        if decoder.held_bytes > before:
            self.held_bytes += decoder.held_bytes - before
            self.arrived_at = time.monotonic()
            self.arrived.set()

    def take(self) -> list[Batch]:
        if not self.held_bytes:
            return []
        if self.is_full:
            self.held_back_at = time.monotonic()
        self.held_bytes = 0
        self.arrived.clear()
        while self.paused:
            self.paused.pop().resume_reading()
        return [batch for decoder in self.decoders.values() for batch in decoder.take()]

    def _new_decoder(self) -> StreamDecoder:
        decoder = StreamDecoder(self.tally, self._decoding)
        decoder.accept(self._saved)
        return decoder

    def _record(self, frames: list[bytes]) -> None:
        if self._recorder:
            wanted = self.endpoint.idcode
            if ours := [frame for frame in frames if wanted is None or idcode_of(frame) in (wanted, ANY_STREAM)]:
                self._recorder.write(ours)
