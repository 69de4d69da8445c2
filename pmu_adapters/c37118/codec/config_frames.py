"""The bodies of CFG-2 and CFG-3 frames, read and written."""

import math
import struct
from typing import Any

from pmu_adapters.c37118.codec.config import MAX_CHANNELS, WORD_BITS, Analog, Config, Format, Phasor, Station
from pmu_adapters.errors import InputError

NAME_BYTES = 16
PHUNIT_STEP = 1e-5  # volts or amps
MAX_CFG3 = 4 << 20  # bytes, with its fragments joined
WHOLE, FIRST_FRAGMENT, LAST_FRAGMENT = 0, 1, 0xFFFF
CFG3_CURRENT = 0x08
CFG3_POSITIVE_SEQUENCE = 0x01


def printable(raw: bytes) -> str:
    """A device's text, whatever its encoding, with no control characters."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    if text.isprintable():
        return text.strip()
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


class _Reader:
    """A cursor over the body of a configuration frame."""

    def __init__(self, body: bytes, cfg3: bool) -> None:
        self._body, self._at, self.cfg3 = body, 0, cfg3
        self._names = 0

    @property
    def left(self) -> int:
        return len(self._body) - self._at

    def take(self, size: int) -> bytes:
        if size > self.left:
            raise InputError("it ends before the channels that it announces")
        self._at += size
        return self._body[self._at - size : self._at]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def names(self, count: int) -> list[str]:
        self._names += count
        if self._names > MAX_CHANNELS:
            raise InputError(f"it has more than the limit of {MAX_CHANNELS:,} channels")
        raw = (self.take(self.take(1)[0] if self.cfg3 else NAME_BYTES) for _ in range(count))
        return [printable(name.partition(b"\0")[0]) for name in raw]


def parse_config(idcode: int, body: bytes, cfg3: bool) -> Config:
    """A CFG-3 body is given with its fragments joined and their indexes removed."""
    reader = _Reader(body, cfg3)
    time_base, count = reader.unpack(">IH")
    time_base = time_base & 0xFFFFFF or time_base & 0x1000000  # 2**24 itself spills into the flags
    stations = tuple(_parse_station(reader) for _ in range(count))
    (rate,) = reader.unpack(">h")
    if reader.left:
        raise InputError(f"it has {reader.left} bytes more than its channels need")
    for name, value in (("TIME_BASE", time_base), ("NUM_PMU", count), ("DATA_RATE", rate)):
        if not value:
            raise InputError(f"its {name} is 0")
    return Config(idcode, stations, float(rate) if rate > 0 else -1 / rate, time_base)


def _parse_station(reader: _Reader) -> Station:
    (name,) = reader.names(1)
    idcode, flags, phasor_count, analog_count, words = reader.unpack(">H16x4H" if reader.cfg3 else ">5H")
    form = Format(flags & 0xF)
    phasor_names, analog_names = reader.names(phasor_count), reader.names(analog_count)
    digitals = tuple(reader.names(WORD_BITS * words))
    phasors = tuple(_parse_phasor(reader, name, form) for name in phasor_names)
    analogs = tuple(Analog(name, *reader.unpack(">ff" if reader.cfg3 else "4x")) for name in analog_names)
    reader.take(4 * words)  # the masks of valid bits, which devices leave at zero for bits that are in use
    (fifty,) = reader.unpack(">21xH2x" if reader.cfg3 else ">H2x")
    return Station(name or f"PMU{idcode}", phasors, analogs, digitals, idcode, form, 50 if fifty & 1 else 60)


def _parse_phasor(reader: _Reader, name: str, form: Format) -> Phasor:
    if reader.cfg3:
        kind, scale, shift = reader.unpack(">2xBxff")
        return Phasor(name, bool(kind & CFG3_CURRENT), scale, shift)
    (unit,) = reader.unpack(">I")
    return Phasor(name, unit >> 24 == 1, 1.0 if Format.FLOAT_PHASORS in form else (unit & 0xFFFFFF) * PHUNIT_STEP)


def pack_config(config: Config, cfg3: bool) -> bytes:
    rate = round(config.rate) if config.rate >= 1 else -round(1 / config.rate)
    stations = b"".join(_pack_station(station, cfg3) for station in config.stations)
    return struct.pack(">IH", config.time_base, len(config.stations)) + stations + struct.pack(">h", rate)


def _pack_station(station: Station, cfg3: bool) -> bytes:
    words = station.digital_words
    names = [*(p.name for p in station.phasors), *(a.name for a in station.analogs), *station.digitals]
    names += [""] * (WORD_BITS * words - len(station.digitals))
    counts = station.idcode, station.format, len(station.phasors), len(station.analogs), words
    parts = [_pack_name(station.name, cfg3), struct.pack(">H16x4H" if cfg3 else ">5H", *counts)]
    parts += [_pack_name(name, cfg3) for name in names]
    parts += [_pack_phasor(phasor, cfg3) for phasor in station.phasors]
    parts += [struct.pack(">ff", a.gain, a.offset) if cfg3 else struct.pack(">I", 1) for a in station.analogs]
    parts.append(struct.pack(">HH", 0, 0xFFFF) * words)
    if cfg3:
        parts.append(struct.pack(">3fc2i", math.inf, math.inf, math.inf, b"M", 0, 0))  # no place or delay is known
    return b"".join(parts) + struct.pack(">HH", station.nominal_hz == 50, 0)


def _pack_name(name: str, cfg3: bool) -> bytes:
    raw, limit = name.encode(), 255 if cfg3 else NAME_BYTES
    if len(raw) > limit:
        raise InputError(f"the name {name!r} is longer than the {limit} bytes that C37.118 allows")
    return bytes([len(raw)]) + raw if cfg3 else raw.ljust(NAME_BYTES)


def _pack_phasor(phasor: Phasor, cfg3: bool) -> bytes:
    if cfg3:
        kind = CFG3_CURRENT * phasor.current | CFG3_POSITIVE_SEQUENCE
        return struct.pack(">2xBxff", kind, phasor.scale, phasor.shift)
    return bytes([phasor.current]) + round(phasor.scale / PHUNIT_STEP).to_bytes(3)


def split_fragments(body: bytes, size: int) -> list[bytes]:
    """A CFG-3 body in pieces of at most `size` bytes, each behind its index."""
    pieces = [body[at : at + size] for at in range(0, len(body), size)]
    indexes = [*range(FIRST_FRAGMENT, len(pieces)), LAST_FRAGMENT if len(pieces) > 1 else WHOLE]
    return [index.to_bytes(2) + piece for index, piece in zip(indexes, pieces)]


class Fragments:
    """The pieces of one stream's CFG-3, until they can be joined."""

    def __init__(self) -> None:
        self._joined = bytearray()
        self._next = FIRST_FRAGMENT

    def add(self, body: bytes) -> bytes | None:
        """The whole body, once its last piece has come."""
        index = int.from_bytes(body[:2])
        if index in (WHOLE, FIRST_FRAGMENT):
            self._joined.clear()
        elif self._next == FIRST_FRAGMENT or index not in (self._next, LAST_FRAGMENT):
            raise InputError(f"its fragment {self._next} is missing")
        self._joined += body[2:]
        self._next = index + 1
        if len(self._joined) > MAX_CFG3:
            raise InputError(f"it is larger than the limit of {MAX_CFG3 >> 20} MB")
        return bytes(self._joined) if index in (WHOLE, LAST_FRAGMENT) else None
