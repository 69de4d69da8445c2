"""One sender's frames to batches: keeps its configurations, and gathers its data frames into runs."""

from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from typing import Literal

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec.config import MAX_CHANNELS, Config, Format
from pmu_adapters.c37118.codec.config_frames import Fragments, parse_config, printable
from pmu_adapters.c37118.codec.data import DataDecoder
from pmu_adapters.c37118.codec.framing import CONFIG_KINDS, Kind, body_of, idcode_of, kind_of
from pmu_adapters.c37118.codec.pypmu import PypmuDecoder, load_pypmu
from pmu_adapters.c37118.codec.quality import MAX_TIME_ERROR_US
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Drop, Tally

MAX_STREAMS = 256  # IDCODEs from one sender
ANY_STREAM = 0  # the IDCODE of a configuration that fits whichever stream it comes with
MAX_OPEN_CONFIGS = 8  # CFG-3 frames that wait for more fragments
NEWEST_VERSION = 2
RUN_BYTES = 256 << 10  # of frames to decode at once: enough to pay for the calls to numpy, and within the cache
_KIND_SIZE_AND_IDCODE = itemgetter(slice(6))


@dataclass(frozen=True, kw_only=True)
class Decoding:
    """How to read C37.118."""

    idcode: int | None = None  # the one stream to keep; None keeps all
    decoder: Literal["native", "pypmu"] = "native"
    check_crc: bool = True  # False accepts frames with a bad checksum
    keep_flagged: bool = False  # give values as sent even where STAT rejects them
    max_time_error_us: float = MAX_TIME_ERROR_US  # that a station may report, and still be used
    cfg3: bool | None = None  # whether CFG-3 or CFG-2 names the channels where both come; None is whichever is first


class StreamDecoder:
    """A decoder of one sender's frames.

    `accept` frames as they come, and `take` batches when it suits: the longer the run, the cheaper each frame.
    """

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
        self._naming: dict[
            int, tuple[bool, Config]
        ] = {}  # the configuration that names each stream, and if it is CFG-3
        self._has_stream_zero = False
        self._fragments: dict[int, Fragments] = {}
        self._runs: dict[DataDecoder, list[bytes]] = {}

    @property
    def configs(self) -> list[Config]:
        return [decoder.config for decoder in self._decoders.values()]

    def accept(self, frames: list[bytes]) -> None:
        wanted = self.decoding.idcode
        for head, group in groupby(frames, _KIND_SIZE_AND_IDCODE):
            kind, idcode, run = kind_of(head), idcode_of(head), list(group)
            if head[1] & 0xF > NEWEST_VERSION:
                error = "the frames are of version 3 (C37.118.2-2024): set the device to the 2011 or 2005 edition"
                self._tally.drop(Drop.VERSION, len(run), error)
            elif wanted is not None and idcode != wanted and (idcode != ANY_STREAM or kind == Kind.DATA):
                self._reject_stream(kind, idcode, len(run))
            elif kind == Kind.DATA:
                self._accept_data(idcode, run)
            elif kind in CONFIG_KINDS:
                for frame in run:
                    self._accept_config(idcode, frame)
            elif kind == Kind.HEADER:
                self._tally.header = printable(body_of(run[-1]))

    def take(self) -> list[Batch]:
        """The data frames accepted since the last call, a batch for each stream and configuration."""
        runs, self._runs, self.held_bytes = self._runs, {}, 0
        batches = []
        for decoder, frames in runs.items():
            announced = decoder.announcements
            if len(batch := decoder.decode(frames)):
                batches.append(batch)
            # Some devices raise the flag ahead of the change and some after it, so ask on both edges.
            self.wants_config |= decoder.announcements != announced
        return batches

    def configure(self, config: Config) -> None:
        """Uses `config` for the frames accepted from now on."""
        known = self._decoders.get(config.idcode)
        if known and known.config == config:
            return
        if not known and len(self._decoders) >= MAX_STREAMS:
            raise InputError(f"one sender may have at most {MAX_STREAMS} streams")
        others = (decoder.config.channel_count for decoder in self._decoders.values() if decoder is not known)
        if config.channel_count + sum(others) > MAX_CHANNELS:
            raise InputError(f"one sender may have at most {MAX_CHANNELS:,} channels")
        make = PypmuDecoder if self.decoding.decoder == "pypmu" else DataDecoder
        decoding = self.decoding
        self._decoders[config.idcode] = make(config, self._tally, decoding.keep_flagged, decoding.max_time_error_us)
        for station in config.stations:
            if Format.FLOAT_PHASORS in station.format and any((p.scale, p.shift) != (1, 0) for p in station.phasors):
                self._tally.warn(
                    f"{station.name}: CFG-3 gives a scale or an angle for float phasors, which is not applied; "
                    "if the values are off, set the channel's ratio and angle in the site file"
                )

    def _reject_stream(self, kind: int, idcode: int, count: int) -> None:
        if kind != Kind.COMMAND:
            error = f"the device sends IDCODE {idcode}, and the source asks for IDCODE {self.decoding.idcode}"
            self._tally.drop(Drop.IDCODE, count, None if self.data_seen else error)

    def _accept_data(self, idcode: int, run: list[bytes]) -> None:
        count, size = len(run), len(run[0])
        self.data_seen += count
        self._has_stream_zero |= idcode == ANY_STREAM
        if idcode != ANY_STREAM and ANY_STREAM in self._decoders:
            self._adopt(idcode, size)
        decoder = self._decoders.get(idcode)
        if decoder is None:
            self.wants_config = True
            self._tally.drop(Drop.NO_CONFIG, count, f"data frames of stream {idcode} came with no CFG-2 or CFG-3")
        elif size != decoder.fields.frame_size:
            self.wants_config = True
            sizes = f"{size} bytes, and its configuration describes {decoder.fields.frame_size}"
            self._tally.drop(Drop.LENGTH, count, f"a data frame of stream {idcode} has {sizes}")
        else:
            self._runs.setdefault(decoder, []).extend(run)
            self.data_accepted += count
            self.held_bytes += count * size

    def _adopt(self, idcode: int, size: int) -> None:
        """Gives a configuration with no IDCODE to the first stream that it fits, unless stream 0 itself uses it."""
        spare = self._decoders[ANY_STREAM]
        if spare.fields.frame_size == size and not self._has_stream_zero:
            del self._decoders[ANY_STREAM]
            self.configure(replace(spare.config, idcode=idcode))

    def _accept_config(self, idcode: int, frame: bytes) -> None:
        cfg3 = kind_of(frame) == Kind.CFG3
        try:
            body = self._join(idcode, body_of(frame)) if cfg3 else body_of(frame)
            if body is not None:
                self._choose(parse_config(idcode, body, cfg3), cfg3)
                self.configs_seen += 1
        except InputError as error:
            self._tally.drop(Drop.BAD_CONFIG, error=f"the configuration of stream {idcode} cannot be used: {error}")

    def _choose(self, config: Config, cfg3: bool) -> None:
        """CFG-2 and CFG-3 may name the same channels differently, so the other kind counts only for a real change."""
        named_by_cfg3, naming = self._naming.get(config.idcode, (self.decoding.cfg3, None))
        if naming and cfg3 != named_by_cfg3:
            self.configure(naming if naming.fits(config) else config)
            self.wants_config |= not naming.fits(config)
            return
        self.configure(config)
        self.wants_config = False
        if named_by_cfg3 in (cfg3, None):
            self._naming[config.idcode] = cfg3, config

    def _join(self, idcode: int, piece: bytes) -> bytes | None:
        fragments = self._fragments.pop(idcode, None) or Fragments()
        body = fragments.add(piece)
        if body is None and len(self._fragments) < MAX_OPEN_CONFIGS:
            self._fragments[idcode] = fragments
        return body
