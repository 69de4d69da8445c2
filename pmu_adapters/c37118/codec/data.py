"""Runs of data frames to batches: timestamps, values and STAT."""

import numpy as np
from numpy.typing import NDArray

from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec.config import Config
from pmu_adapters.c37118.codec.fields import MISSING, Fields, Words
from pmu_adapters.c37118.codec.quality import CONFIG_CHANGE, DEVICE_ERROR, MAX_TIME_ERROR_US, REASONS, rejections
from pmu_adapters.tally import Drop, Tally

MICROSECONDS = 1_000_000
LEAP_REMOVES, LEAP_HAPPENED, LEAP_COMING, CLOCK_QUALITY = 0x40, 0x20, 0x10, 0x0F  # in the time flags
NO_PHASOR = complex(np.nan, np.nan)


class DataDecoder:
    """A decoder of the data frames of one configuration."""

    def __init__(
        self, config: Config, tally: Tally, keep_flagged: bool = False, max_time_error_us: float = MAX_TIME_ERROR_US
    ) -> None:
        self.config = config
        self.fields = Fields(config)
        self.layout = config.layout()
        self.announcements = 0  # runs in which a station raised or lowered its flag for a change of configuration
        self._announcing = np.zeros(len(config.stations), bool)
        self._tally = tally
        self._keep_flagged, self._max_time_error_us = keep_flagged, max_time_error_us
        self._all_polar, self._none_polar = bool(self.fields.polar.all()), not self.fields.polar.any()
        self._shifted = bool(self.fields.shift.any())

    def decode(self, frames: list[bytes]) -> Batch:
        """Takes frames of the right length, already checked."""
        words = np.frombuffer(b"".join(frames), ">u2").reshape(len(frames), -1)
        words, time_us = self._timed(words)
        with np.errstate(all="ignore"):  # any bit pattern can arrive as a float
            phasors, analogs = self._values(words)
        batch = Batch(self.layout, time_us, phasors, analogs, self._digitals(words))
        if len(batch):
            self._judge(batch, words)
        self._tally.frames += len(batch)
        return batch

    def _timed(self, words: Words) -> tuple[Words, NDArray[np.int64]]:
        """The frames that have a place in Unix time, and their times."""
        stamps = words[:, 3:7].view(">u4").astype(np.int64)
        second, fraction, base = stamps[:, 0], stamps[:, 1], self.config.time_base
        if fraction.max() >= base:  # a time flag is set, or the fraction is out of range
            flags, fraction = fraction >> 24, fraction & 0xFFFFFF
            keep = self._has_time(second, fraction, flags)
            words, second, fraction = words[keep], second[keep], fraction[keep]
        return words, second * MICROSECONDS + (fraction * MICROSECONDS + base // 2) // base

    def _has_time(
        self, second: NDArray[np.int64], fraction: NDArray[np.int64], flags: NDArray[np.int64]
    ) -> NDArray[np.bool_]:
        if (flags & CLOCK_QUALITY).any():
            self._tally.warn(f"stream {self.config.idcode} says that its clock is not locked to UTC")
        wild = fraction > self.config.time_base
        if wild.any():
            error = f"stream {self.config.idcode} sends a FRACSEC above its TIME_BASE of {self.config.time_base}"
            self._tally.drop(Drop.TIMESTAMP, int(wild.sum()), error)
        leap = _in_leap_second(second, flags) & ~wild
        if leap.any():
            self._tally.drop(Drop.LEAP_SECOND, int(leap.sum()))
        return ~(wild | leap)

    def _values(self, words: Words) -> tuple[NDArray[np.complex64], NDArray[np.float32]]:
        numbers, count = self._numbers(words), len(self.layout.phasors)
        first, second = numbers[:, :count], numbers[:, count : 2 * count]
        phasors = np.empty(first.shape, np.complex64)
        if self._none_polar:
            phasors.real, phasors.imag = first, second
        elif self._all_polar:
            phasors.real, phasors.imag = first * np.cos(second), first * np.sin(second)
        else:
            phasors.real = np.where(self.fields.polar, first * np.cos(second), first)
            phasors.imag = np.where(self.fields.polar, first * np.sin(second), second)
        if self._shifted:
            phasors *= np.exp(-1j * self.fields.shift)
        analogs = numbers[:, 2 * count :].copy()
        if not np.isfinite(numbers).all():
            phasors[~np.isfinite(phasors)] = NO_PHASOR
            analogs[~np.isfinite(analogs)] = np.nan
        return phasors, analogs

    def _numbers(self, words: Words) -> NDArray[np.float32]:
        fields = self.fields
        floats, counts = self._raw(words)
        if not counts.shape[1]:
            return floats
        counts *= fields.gain
        counts += fields.offset
        if fields.floats_first:
            return np.hstack([floats, counts]) if floats.shape[1] else counts
        return np.hstack([floats, counts]).take(fields.interleaving, axis=1)

    def _raw(self, words: Words) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The floats and the unscaled integers, with NaN for what is missing."""
        fields = self.fields
        floats = words.take(fields.float_words, axis=1).view(">f4").astype(np.float32)
        raw = words.take(fields.integer_words, axis=1).astype(np.uint16)
        # Flipping the sign bit and taking its weight off again reads signed and unsigned columns in one pass.
        counts = (raw ^ fields.sign_bit).astype(np.float32) - fields.sign_bit
        if counts.min(initial=0) == -MISSING:  # which an unsigned magnitude of 0x8000 is not
            counts[counts == -MISSING] = np.nan
        return floats, counts

    def _digitals(self, words: Words) -> NDArray[np.float32]:
        if not self.layout.digitals:
            return np.empty((len(words), 0), np.float32)
        return (words.take(self.fields.digital_words, axis=1) >> self.fields.digital_bits & 1).astype(np.float32)

    def _judge(self, batch: Batch, words: Words) -> None:
        """Blanks the blocks that STAT or the clock's quality rejects, and no others."""
        stat = words.take(self.fields.stat_words, axis=1)
        if np.bitwise_or.reduce(stat, axis=None) & CONFIG_CHANGE or self._announcing.any():
            announcing = stat & (CONFIG_CHANGE | DEVICE_ERROR) == CONFIG_CHANGE
            self.announcements += bool((announcing != self._announcing).any())
            self._announcing = announcing[-1]
        reasons = rejections(stat, (words[:, 5:6] >> 8 & CLOCK_QUALITY).astype(np.uint16), self._max_time_error_us)
        if reasons is None:
            return
        unusable = reasons > 0
        counts = np.bincount(unusable.nonzero()[1] * len(REASONS) + reasons[unusable])
        for code in counts.nonzero()[0].tolist():
            station, reason = divmod(code, len(REASONS))
            self._tally.flag(self.config.stations[station].name, REASONS[reason], int(counts[code]))
        if not self._keep_flagged:
            batch.phasors[unusable.take(self.fields.phasor_station, axis=1)] = NO_PHASOR
            batch.analogs[unusable.take(self.fields.analog_station, axis=1)] = np.nan
            batch.digitals[unusable.take(self.fields.digital_station, axis=1)] = np.nan


def _in_leap_second(second: NDArray[np.int64], flags: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Unix time has no name for 23:59:60. A device stamps it as midnight with the leap still to come, or as
    23:59:59 again with the leap done. Kept, it would displace the true second of that name."""
    early = (flags & (LEAP_REMOVES | LEAP_HAPPENED | LEAP_COMING) == LEAP_COMING) & _begins_month(second)
    late = (flags & (LEAP_REMOVES | LEAP_HAPPENED) == LEAP_HAPPENED) & _begins_month(second + 1)
    return np.asarray(early | late)


def _begins_month(second: NDArray[np.int64]) -> NDArray[np.bool_]:
    moment = second.astype("datetime64[s]")
    return np.asarray(moment == moment.astype("datetime64[M]"))
