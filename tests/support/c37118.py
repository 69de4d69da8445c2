"""Streams for the tests of the codec: by our encoder, and packed by hand so that the decoder has a second witness."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass

import numpy as np

from pmu_adapters.c37118.codec import (
    Analog,
    Config,
    Decoding,
    Encoder,
    Format,
    Framer,
    Phasor,
    Station,
    StreamDecoder,
)
from pmu_adapters.tally import Tally

SECOND = 1_767_225_600  # 2026-01-01
DATA, HEADER, CFG1, CFG2, CFG3 = 0, 1, 2, 3, 5


def times(count, first=0, rate=30):
    return SECOND * 1_000_000 + np.rint(np.arange(first, first + count) * 1e6 / rate).astype(np.int64)


def pmu(idcode=7, station="A", channels=("V",), **settings):
    return Encoder(Config(idcode, (Station(station, tuple(map(Phasor, channels))),), **settings))


def counting(encoder, count, first=0, **extras):
    """Data frames whose phasors give each frame's number."""
    return encoder.data(times(count, first), np.arange(first, first + count)[:, None], **extras)


def numbers_in(batches):
    return [round(value) for batch in batches for value in batch.phasors[:, 0].real.tolist()]


def every_format():
    """A station in each of the sixteen formats, and values for its `Encoder.data`."""
    phasors = Phasor("V", scale=4.0), Phasor("I", current=True, scale=0.05)
    bits = tuple(f"D{bit}" for bit in range(16))
    stations = tuple(Station(f"S{n}", phasors, (Analog("P"),), bits, n + 1, Format(n), 50) for n in range(16))
    rng = np.random.default_rng(0)
    return Encoder(Config(7, stations)), {
        "time_us": times(3),
        "phasors": np.tile([80e3, 900], 16) * np.exp(1j * rng.uniform(-3, 3, (3, 32))),
        "hertz": 50 + rng.integers(-200, 200, (3, 16)) / 1000,
        "analogs": rng.integers(1, 1000, (3, 16)),
        "digitals": rng.integers(0, 2, (3, 256)),
    }


def frame(kind, body, idcode=7, second=SECOND, fraction=0, version=1):
    data = struct.pack(">BBHHII", 0xAA, kind << 4 | version, len(body) + 16, idcode, second, fraction) + body
    return data + struct.pack(">H", crc_hqx(data, 0xFFFF))


def cfg2(form=15, unit=0, fifty=False, base=1_000_000, rate=30, name=b"A", kind=CFG2, **head):
    """One station with the one phasor V."""
    block = struct.pack(">16s5H16sIHH", name.ljust(16), 1, form, 1, 0, 0, b"V".ljust(16), unit, fifty, 0)
    return frame(kind, struct.pack(">IH", base, 1) + block + struct.pack(">h", rate), **head)


def cfg3(form, scale, shift=0.0):
    block = (
        b"\x01A" + struct.pack(">H16x4H", 1, form, 1, 0, 0) + b"\x01V" + struct.pack(">HBBff", 0, 1, 0, scale, shift)
    )
    block += struct.pack(">3fc2iHH", 0, 0, 0, b"P", 0, 0, 0, 0)
    return frame(CFG3, struct.pack(">HIH", 0, 1_000_000, 1) + block + struct.pack(">h", 30), version=2)


def floats(first=1.0, second_part=0.0, hertz=60.0, stat=0, **head):
    return frame(DATA, struct.pack(">H4f", stat, first, second_part, hertz, 0), **head)


def integers(first, second_part, millihertz=0, change=0):
    return frame(DATA, struct.pack(">5H", 0, *(value & 0xFFFF for value in (first, second_part, millihertz, change))))


@dataclass
class Decoded:
    batches: list
    tally: Tally

    def __getattr__(self, name):
        """That array of all the batches, joined."""
        return np.concatenate([getattr(batch, name) for batch in self.batches])


def decode(*pieces, **decoding):
    """Feeds the pieces one by one, and takes the batches at the end."""
    tally = Tally()
    framer, decoder = Framer(tally, decoding.get("check_crc", True)), StreamDecoder(tally, Decoding(**decoding))
    for piece in pieces:
        decoder.accept(framer.feed(piece))
    decoder.accept(framer.feed(b"", final=True))
    return Decoded(decoder.take(), tally)
