"""Where each value lies in a data frame, as index arrays, so that a run of frames takes a few numpy calls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.c37118.codec.config import WORD_BITS, Config, Format, Station
from pmu_adapters.c37118.codec.framing import HEAD, MAX_FRAME
from pmu_adapters.errors import InputError

MISSING = 0x8000  # an integer that was not measured
ANGLE_STEP = 1e-4  # radians
FREQ_STEP = 1e-3  # hertz from nominal
DFREQ_STEP = 1e-2  # hertz a second

Words = NDArray[np.uint16]  # big-endian; a row for each frame


class _Number(NamedTuple):
    """The place and the encoding of one number in a data frame."""

    word: int
    is_float: bool
    gain: float = 1.0
    offset: float = 0.0
    signed: bool = True


def _indexes(values: Sequence[int]) -> NDArray[np.intp]:
    return np.array(values, np.intp)


class Fields:
    """The places and scales of all the values in a data frame.

    Positions count 16-bit words. A frame's numbers are listed as all its phasors' first parts (real or
    magnitude), then their second parts (imaginary or angle), then the analogs.
    """

    def __init__(self, config: Config) -> None:
        stations = config.stations
        self._next_word = HEAD.size // 2
        self._firsts: list[_Number] = []
        self._seconds: list[_Number] = []
        self._analogs: list[_Number] = []
        self._bits: list[int] = []
        self.stat_words = _indexes([self._place(station) for station in stations])
        self.frame_size = 2 * self._next_word + 2
        if self.frame_size > MAX_FRAME:
            raise InputError(f"its data frames would take {self.frame_size} bytes, and the limit is {MAX_FRAME}")

        numbers = self._firsts + self._seconds + self._analogs
        integers = [number for number in numbers if not number.is_float]
        self.float_columns = np.flatnonzero([number.is_float for number in numbers])
        self.float_words = _indexes([number.word + half for number in numbers if number.is_float for half in (0, 1)])
        self.integer_columns = np.flatnonzero([not number.is_float for number in numbers])
        self.integer_words = _indexes([number.word for number in integers])
        self.gain = np.array([number.gain for number in integers], np.float32)
        self.offset = np.array([number.offset for number in integers], np.float32)
        self.signed = np.array([number.signed for number in integers], bool)
        self.sign_bit = self.signed * np.uint16(0x8000)
        self.interleaving = np.argsort(np.append(self.float_columns, self.integer_columns))  # of floats, then integers
        self.floats_first = bool((np.diff(self.interleaving) == 1).all())
        self.digital_words, self.digital_bits = np.divmod(_indexes(self._bits), WORD_BITS)

        order = np.arange(len(stations))
        self.phasor_station = order.repeat([len(station.phasors) for station in stations])
        self.analog_station = order.repeat([2 + len(station.analogs) for station in stations])
        self.frequency_analogs = np.searchsorted(self.analog_station, order)  # each FREQ; its DFREQ comes next
        self.digital_station = order.repeat([len(station.digitals) for station in stations])
        self.polar = np.array([Format.POLAR in station.format for station in stations])[self.phasor_station]
        self.shift = np.array(
            [0.0 if Format.FLOAT_PHASORS in s.format else phasor.shift for s in stations for phasor in s.phasors]
        )

    def _place(self, station: Station) -> int:
        """Lays out one block, and returns the position of its STAT."""
        stat_word = self._next_word
        self._next_word += 1
        polar, floats = Format.POLAR in station.format, Format.FLOAT_PHASORS in station.format
        for phasor in station.phasors:
            self._firsts.append(self._number(floats, phasor.scale, signed=not polar))
            self._seconds.append(self._number(floats, ANGLE_STEP if polar else phasor.scale))
        floats = Format.FLOAT_FREQUENCY in station.format
        self._analogs += [self._number(floats, FREQ_STEP, station.nominal_hz), self._number(floats, DFREQ_STEP)]
        floats = Format.FLOAT_ANALOGS in station.format
        self._analogs += [self._number(floats, analog.gain, analog.offset) for analog in station.analogs]
        self._bits += [self._next_word * WORD_BITS + bit for bit in range(len(station.digitals))]
        self._next_word += station.digital_words
        return stat_word

    def _number(self, is_float: bool, gain: float, offset: float = 0.0, signed: bool = True) -> _Number:
        number = _Number(self._next_word, is_float, gain, offset, signed)
        self._next_word += 2 if is_float else 1
        return number
