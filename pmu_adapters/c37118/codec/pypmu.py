"""pypmu as the decoder of values, behind our framing, timestamps and STAT handling."""

import collections.abc
from importlib import import_module
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.c37118.codec.config import Analog, Config, Format, Phasor, Station
from pmu_adapters.c37118.codec.config_frames import pack_config
from pmu_adapters.c37118.codec.data import DataDecoder
from pmu_adapters.c37118.codec.fields import MISSING, Words
from pmu_adapters.c37118.codec.framing import HEAD, Kind, build_frame
from pmu_adapters.errors import InputError
from pmu_adapters.tally import Drop, Tally

# pypmu gives unscaled phasors only for a stream of several stations, so an empty one is added.
SPARE, SPARE_BLOCK = Station("", (), format=Format(0)), bytes(6)
FREQUENCY_SHRINK = 1024  # pypmu refuses a float FREQ above 32.767; a power of two divides out exactly


def load_pypmu() -> ModuleType:
    """pypmu's `frame` module, made to work on today's Python."""
    try:
        module = import_module("synchrophasor.frame")
    except ImportError:
        raise InputError('decoder = "pypmu" needs its extra: in the checkout, pip install ".[pypmu]"') from None
    vars(module)["collections"] = collections.abc  # it looks for collections.Sequence, which Python 3.10 removed
    return module


class PypmuDecoder(DataDecoder):
    """A decoder that takes its values from pypmu.

    pypmu raises on much that real devices send, so it is shown each frame with those parts made harmless.
    """

    def __init__(self, config: Config, tally: Tally, keep_flagged: bool, max_time_error_us: float) -> None:
        super().__init__(config, tally, keep_flagged, max_time_error_us)
        self._pypmu = load_pypmu()
        stations = (*map(_anonymous, config.stations), SPARE)
        cfg2 = build_frame(Kind.CFG2, 1, pack_config(Config(1, stations), cfg3=False))
        try:
            self._described = self._pypmu.ConfigFrame2.convert2frame(cfg2)
        except self._pypmu.FrameError as error:
            raise InputError(f"pypmu refuses it: {error}") from None
        is_frequency = np.isin(self.fields.float_columns, 2 * len(self.layout.phasors) + self.fields.frequency_analogs)
        self._shrink = np.where(is_frequency, FREQUENCY_SHRINK, 1).astype(np.float32)

    def _raw(self, words: Words) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        fields, words = self.fields, words.copy()
        floats = words.take(fields.float_words, axis=1).view(">f4") / self._shrink
        integers = words[:, fields.integer_words]
        no_float, no_integer = ~np.isfinite(floats), (integers == MISSING) & fields.signed
        words[:, fields.stat_words] = 0
        words[:, fields.float_words] = np.where(no_float, 0, floats).astype(">f4", order="C").view(">u2")
        words[:, fields.integer_words] = np.where(no_integer, 0, integers)
        numbers = np.array([self._ask_pypmu(row[HEAD.size // 2 : -1].tobytes()) for row in words], np.float32)
        numbers = numbers.reshape(len(words), floats.shape[1] + integers.shape[1])
        return (
            np.where(no_float, np.nan, numbers[:, fields.float_columns] * self._shrink),
            np.where(no_integer, np.nan, numbers[:, fields.integer_columns]),
        )

    def _ask_pypmu(self, body: bytes) -> list[float]:
        """A frame's numbers, unscaled, in the order of `Fields`."""
        try:
            frame = self._pypmu.DataFrame.convert2frame(build_frame(Kind.DATA, 1, body + SPARE_BLOCK), self._described)
        except self._pypmu.FrameError as error:
            self._tally.drop(Drop.PYPMU, error=f"pypmu refuses a frame that the native decoder would read: {error}")
            return [np.nan] * (2 * len(self.layout.phasors) + len(self.layout.analogs))
        pairs = [pair for station in frame.get_phasors(convert2polar=False) for pair in station]
        stations = list(zip(frame.get_freq(), frame.get_dfreq(), frame.get_analog()))[:-1]
        analogs = [value for hertz, change, own in stations for value in (hertz, change, *own)]
        return [first for first, _ in pairs] + [second for _, second in pairs] + analogs


def _anonymous(station: Station) -> Station:
    """The same bytes in a data frame, with no name, id or scale for pypmu to object to."""
    phasors, analogs = (Phasor(""),) * len(station.phasors), (Analog(""),) * len(station.analogs)
    return Station("", phasors, analogs, ("",) * len(station.digitals), format=station.format)
