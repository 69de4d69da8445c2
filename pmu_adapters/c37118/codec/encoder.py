"""Values to frames, for the simulator and the tests."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmu_adapters.c37118.codec.config import Config
from pmu_adapters.c37118.codec.config_frames import pack_config, split_fragments
from pmu_adapters.c37118.codec.data import MICROSECONDS
from pmu_adapters.c37118.codec.fields import MISSING, Fields, Words
from pmu_adapters.c37118.codec.framing import HEAD, MAX_FRAGMENT, Kind, build_frame, seal


class Encoder:
    """A writer of the frames of one configuration."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._fields = Fields(config)

    def cfg2(self) -> bytes:
        return build_frame(Kind.CFG2, self.config.idcode, pack_config(self.config, cfg3=False))

    def cfg3(self, fragment_bytes: int = MAX_FRAGMENT) -> list[bytes]:
        pieces = split_fragments(pack_config(self.config, cfg3=True), fragment_bytes)
        return [build_frame(Kind.CFG3, self.config.idcode, piece) for piece in pieces]

    def header(self, text: str) -> bytes:
        return build_frame(Kind.HEADER, self.config.idcode, text.encode())

    def data(
        self,
        time_us: ArrayLike,
        phasors: ArrayLike,
        *,
        hertz: ArrayLike | None = None,
        analogs: ArrayLike = 0.0,
        digitals: ArrayLike = 0,
        stat: ArrayLike = 0,
        time_flags: ArrayLike = 0,
    ) -> list[bytes]:
        """A frame for each time. NaN is sent as the marker of missing data.

        `phasors` (volts and amps), `analogs` and `digitals` broadcast to a row for each frame and a column for each
        channel, station by station; `hertz` (nominal if absent) and `stat` to a column for each station.
        """
        fields, times = self._fields, np.asarray(time_us, np.int64)
        words = np.zeros((len(times), fields.frame_size // 2 - 1), ">u2")
        self._put_heads(words, times, np.asarray(time_flags, np.int64))
        words[:, fields.stat_words] = stat
        turned = np.broadcast_to(np.asarray(phasors) * np.exp(1j * fields.shift), (len(times), len(fields.shift)))
        first = np.where(fields.polar, np.abs(turned), turned.real)
        second = np.where(fields.polar, np.angle(turned), turned.imag)
        self._put_numbers(words, np.hstack([first, second, self._analogs(len(times), hertz, analogs)]))
        bits = (np.asarray(digitals) > 0) << fields.digital_bits
        np.bitwise_or.at(words, (np.arange(len(times))[:, None], fields.digital_words), bits.astype(np.uint16))
        return [seal(row.tobytes()) for row in words]

    def _put_heads(self, words: Words, time_us: NDArray[np.int64], flags: NDArray[np.int64]) -> None:
        head = HEAD.pack(0xAA, Kind.DATA << 4 | 1, self._fields.frame_size, self.config.idcode, 0, 0)
        words[:, : HEAD.size // 2] = np.frombuffer(head, ">u2")
        second, rest = np.divmod(time_us, MICROSECONDS)
        base = self.config.time_base
        carry, fraction = np.divmod((rest * base + MICROSECONDS // 2) // MICROSECONDS, base)
        words[:, 3:7] = np.stack([second + carry, flags << 24 | fraction], axis=1).astype(">u4").view(">u2")

    def _analogs(self, frames: int, hertz: ArrayLike | None, analogs: ArrayLike) -> NDArray[np.float64]:
        values = np.zeros((frames, len(self._fields.analog_station)))
        own, frequency = np.ones(values.shape[1], bool), self._fields.frequency_analogs
        own[frequency] = own[frequency + 1] = False
        values[:, own] = analogs
        values[:, frequency] = [s.nominal_hz for s in self.config.stations] if hertz is None else hertz
        return values

    def _put_numbers(self, words: Words, numbers: NDArray[np.float64]) -> None:
        fields = self._fields
        words[:, fields.float_words] = numbers.take(fields.float_columns, axis=1).astype(">f4").view(">u2")
        counts = np.rint((numbers[:, fields.integer_columns] - fields.offset) / fields.gain)
        counts = counts.clip(np.where(fields.signed, -0x7FFF, 0), np.where(fields.signed, 0x7FFF, 0xFFFF))
        words[:, fields.integer_words] = np.nan_to_num(counts, nan=MISSING).astype(np.int32) & 0xFFFF
