"""One sender's frames to batches: keeps its configurations, and gathers its data frames into runs."""

from dataclasses import dataclass, replace
from typing import Literal

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec.config import Config, Format
from pmu_adapters.c37118.codec.config_frames import Fragments, parse_config, printable
from pmu_adapters.c37118.codec.data import DataDecoder
from pmu_adapters.c37118.codec.framing import CONFIG_KINDS, Kind, body_of, idcode_of, kind_of
from pmu_adapters.c37118.codec.pypmu import PypmuDecoder, load_pypmu
from pmu_adapters.c37118.tally import Drop, Tally
from pmu_adapters.errors import InputError

MAX_STREAMS = 256  # IDCODEs from one sender
ANY_STREAM = 0  # the IDCODE of a configuration that fits whichever stream it comes with
MAX_OPEN_CONFIGS = 8  # CFG-3 frames that wait for more fragments
NEWEST_VERSION = 2
RUN_BYTES = 256 << 10  # of frames to decode at once: enough to pay for the calls to numpy, and within the cache


@dataclass(frozen=True)
class Decoding:
    idcode: int | None = None  # the one stream to keep; None keeps all
    decoder: Literal["native", "pypmu"] = "native"
    check_crc: bool = True
    keep_flagged: bool = False  # give values as sent even where STAT rejects them


class StreamDecoder:
    """`accept` frames as they come, and `take` batches when it suits: the longer the run, the cheaper each frame."""

    def __init__(self, tally: Tally, decoding: Decoding | None = None) -> None:
        self.configs_seen = 0
        self.data_seen = 0  # data frames of the wanted stream
        self.data_accepted = 0  # those that fitted a configuration
        self.held_bytes = 0
        self.wants_config = False  # the data suggest that the configuration has changed
        self._tally = tally
        self.decoding = decoding or Decoding()
        if self.decoding.decoder == "pypmu":
            load_pypmu()  # fails now, and not at the first configuration
        self._decoders: dict[int, DataDecoder] = {}
        self._fragments: dict[int, Fragments] = {}
        self._runs: dict[DataDecoder, list[bytes]] = {}

    @property
    def configs(self) -> list[Config]:
        return [decoder.config for decoder in self._decoders.values()]

    def accept(self, frames: list[bytes]) -> None:
        wanted = self.decoding.idcode
        for frame in frames:
            kind, idcode = kind_of(frame), idcode_of(frame)
            if frame[1] & 0xF > NEWEST_VERSION:
                error = "the frames are of version 3 (C37.118.2-2024): set the device to the 2011 or 2005 edition"
                self._tally.drop(Drop.VERSION, error=error)
            elif wanted is not None and idcode not in (wanted, ANY_STREAM):
                self._reject_stream(kind, idcode)
            elif not kind:
                self._accept_data(idcode, frame)
            elif kind in CONFIG_KINDS:
                self._accept_config(idcode, frame)
            elif kind == Kind.HEADER:
                self._tally.header = printable(body_of(frame))

    def take(self) -> list[Batch]:
        """The data frames accepted since the last call, a batch for each stream and configuration."""
        runs, self._runs, self.held_bytes = self._runs, {}, 0
        batches = []
        for decoder, frames in runs.items():
            announced = decoder.change_announced
            if len(batch := decoder.decode(frames)):
                batches.append(batch)
            # Some devices raise the flag ahead of the change and some after it, so ask on both edges.
            self.wants_config |= decoder.change_announced != announced
        return batches

    def configure(self, config: Config) -> None:
        """Uses `config` for the frames accepted from now on."""
        known = self._decoders.get(config.idcode)
        if known and known.config == config:
            return
        if not known and len(self._decoders) >= MAX_STREAMS:
            raise InputError(f"one sender may have at most {MAX_STREAMS} streams")
        make = PypmuDecoder if self.decoding.decoder == "pypmu" else DataDecoder
        self._decoders[config.idcode] = make(config, self._tally, self.decoding.keep_flagged)
        for station in config.stations:
            if Format.FLOAT_PHASORS in station.format and any((p.scale, p.shift) != (1, 0) for p in station.phasors):
                self._tally.warn(
                    f"{station.name}: CFG-3 gives a scale or an angle for float phasors, which is not applied; "
                    "if the values are off, set the channel's ratio and angle in the site file"
                )

    def _reject_stream(self, kind: int, idcode: int) -> None:
        if kind != Kind.COMMAND:
            error = f"the device sends IDCODE {idcode}, and the source asks for IDCODE {self.decoding.idcode}"
            self._tally.drop(Drop.IDCODE, error=None if self.data_seen else error)

    def _accept_data(self, idcode: int, frame: bytes) -> None:
        self.data_seen += 1
        if idcode != ANY_STREAM and ANY_STREAM in self._decoders:
            self.configure(replace(self._decoders.pop(ANY_STREAM).config, idcode=idcode))
        decoder = self._decoders.get(idcode)
        if decoder is None:
            self.wants_config = True
            self._tally.drop(Drop.NO_CONFIG, error=f"data frames of stream {idcode} came with no CFG-2 or CFG-3")
        elif len(frame) != decoder.fields.frame_size:
            self.wants_config = True
            sizes = f"{len(frame)} bytes, and its configuration describes {decoder.fields.frame_size}"
            self._tally.drop(Drop.LENGTH, error=f"a data frame of stream {idcode} has {sizes}")
        else:
            self._runs.setdefault(decoder, []).append(frame)
            self.data_accepted += 1
            self.held_bytes += len(frame)

    def _accept_config(self, idcode: int, frame: bytes) -> None:
        cfg3 = kind_of(frame) == Kind.CFG3
        try:
            body = self._join(idcode, body_of(frame)) if cfg3 else body_of(frame)
            if body is not None:
                self.configure(parse_config(idcode, body, cfg3))
                self.configs_seen += 1
                self.wants_config = False
        except InputError as error:
            self._tally.drop(Drop.BAD_CONFIG, error=f"the configuration of stream {idcode} cannot be used: {error}")

    def _join(self, idcode: int, piece: bytes) -> bytes | None:
        fragments = self._fragments.pop(idcode, None) or Fragments()
        body = fragments.add(piece)
        if body is None and len(self._fragments) < MAX_OPEN_CONFIGS:
            self._fragments[idcode] = fragments
        return body
