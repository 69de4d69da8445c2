"""Bytes to batches and back, with no I/O: `Framer` cuts frames, and `StreamDecoder` turns them into batches."""

from pmu_adapters.c37118.codec.config import Analog, Config, Format, Phasor, Station
from pmu_adapters.c37118.codec.encoder import Encoder
from pmu_adapters.c37118.codec.framing import Command, Framer, Kind, command_frame
from pmu_adapters.c37118.codec.stream import Decoding, StreamDecoder

__all__ = [
    "Analog",
    "Command",
    "Config",
    "Decoding",
    "Encoder",
    "Format",
    "Framer",
    "Kind",
    "Phasor",
    "Station",
    "StreamDecoder",
    "command_frame",
]
