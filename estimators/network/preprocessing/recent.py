"""The last few seconds of frames, read in a common frame of reference."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, power
from estimators.network.model.cache import Cache
from estimators.network.model.measurement import MeasurementModel
from estimators.stored import Keys, Stored

HOLD_SECONDS = 0.11  # a hole this short takes the sample before it; a longer one leaves its row out
DEAD_VOLTAGE = 0.2  # per unit; under any voltage in service, and over what neighbouring lines induce
SPIKE = 200.0  # times the median of the squared distances; a ramp reaches 4, and noise 20
TEMPLATE_DRIFT = 2e-3  # per unit; the frame then turns by a share of this when some voltages go missing
LARGEST_SLIP = 0.05  # protection has split a grid long before its frequency is this far off


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive frames, each turned so that its island stands still."""

    values: Complexes  # (frames, channels), NaN where nothing was measured
    turn: Complexes  # (channels,): takes the last frame back to how it was measured
    clock: Floats  # seconds
    slip: Floats  # each frame's frequency over the nominal one, less one
    held: Bools | None = None  # (frames, channels): the samples that stand in for missing ones, if any do

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def mean(self) -> Complexes:
        return np.asarray(np.full(len(self), 1 / len(self), complex) @ self.values)

    @property
    def is_whole(self) -> bool:
        """Whether no sample is missing."""
        return not np.isnan(self.mean.sum())

    def without_spikes(self) -> "Window":
        """For when there is no model yet: less the frames in which a channel is far from its own median."""
        values = self.values[:, ~np.isnan(self.mean)]
        distance = power(values - np.median(values.real, axis=0) - 1j * np.median(values.imag, axis=0))
        worst = (distance / (np.median(distance, axis=0) + 1e-12)).max(axis=1, initial=0)
        return self.where(worst <= max(SPIKE, np.median(worst)))

    def where(self, kept: Bools) -> "Window":
        return self if kept.all() else Window(self.values[kept], self.turn, self.clock[kept], self.slip[kept])


class Recent(Stored):
    """Frames are numbered from the first ever. `clock` is the data's own time, with jumps taken out.

    Ohm's law holds however an island's phasors are turned, so long as all are turned alike. Each frame is turned onto
    a template of the voltages, by least squares. No one PMU is the reference.
    """

    stored = Keys(
        first="first",
        values="_values",
        time_us="time_us",
        clock="clock",
        period="period",
        template="_template",
        correction="correction",
        dead_below="dead_below",
    )

    def __init__(self, model: MeasurementModel) -> None:
        self._model, channels = model, model.channels
        self._voltages = np.flatnonzero(model.is_voltage)
        self.first, self.period = 0, 1 / 30
        self._values: Complexes = np.zeros((0, channels), np.complex64)
        self.time_us: Ints = np.zeros(0, np.int64)
        self.clock: Floats = np.zeros(0)
        self._template: Complexes = np.zeros(len(self._voltages), complex)
        self.correction: Complexes = np.ones(channels, complex)  # undoes the steps that were found in sensors
        self.dead_below: Floats = np.zeros(channels)  # for a channel that has died
        self.follow(np.ones(model.branches, bool))

    @property
    def end(self) -> int:
        return self.first + len(self.clock)

    @property
    def dead(self) -> Bools:
        return self.dead_below > 0

    def correct(self, channels: Ints, factor: Complexes | complex) -> None:
        self.correction[channels] *= factor
        self._windows = Cache[Window]()

    def mark_dead(self, channels: Ints, below: Floats) -> None:
        """These channels are left out until they have read more than this for a while."""
        self.dead_below[channels] = np.maximum(below, 1e-9)
        self._windows = Cache[Window]()

    def frames_in(self, seconds: float) -> int:
        return round(seconds / self.period)

    def clock_at(self, frame: int) -> float:
        return float(self.clock[frame - self.first])

    def time_at(self, frame: int) -> int:
        return int(self.time_us[max(frame - self.first, 0)])

    def follow(self, in_service: Bools) -> None:
        """Takes the islands from the branches in service."""
        self._windows = Cache[Window]()
        self._island = self._model.islands(in_service)[self._model.channel_bus]
        self._members = (self._island[self._voltages, None] == np.arange(self._island.max(initial=0) + 1)).astype(
            complex
        )
        self._main = int(self._members.real.sum(axis=0).argmax())

    def append(self, values: Complexes, time_us: Ints, clock: Floats) -> None:
        self._values = np.concatenate([self._values, values])
        self.time_us, self.clock = np.append(self.time_us, time_us), np.append(self.clock, clock)
        if not self._template.any():
            volts = np.nan_to_num(values[:, self._voltages])
            self._template = volts[volts.any(axis=1).argmax()].astype(complex)

    def end_tick(self, frames: int, keep_from: int) -> None:
        self.period = median(np.diff(self.clock[-frames:]).tolist())
        dropped = max(keep_from - self.frames_in(HOLD_SECONDS) - 1 - self.first, 0)
        self._values, self.time_us, self.clock = self._values[dropped:], self.time_us[dropped:], self.clock[dropped:]
        self.first += dropped
        if len(dead := np.flatnonzero(self.dead_below)):
            self.dead_below[dead[(abs(self._values[:, dead]) >= self.dead_below[dead]).all(axis=0)]] = 0
            self._windows = Cache[Window]()

    def read(self, start: int, stop: int) -> Window:
        """The frames from `start` up to `stop`. They must not be written to."""
        start = max(start, self.first)
        hold, nominal_hz = int(HOLD_SECONDS / self.period), 50 if round(1 / self.period) % 25 == 0 else 60
        asked = start, stop, hold, min(max(hold, 1), start - self.first), nominal_hz
        return self._windows.get(repr(asked).encode(), lambda: self._read(*asked))

    def _read(self, start: int, stop: int, hold: int, lead: int, nominal_hz: int) -> Window:
        """A sample may be held for `hold` frames, and `lead` frames before the first are read for that."""
        span = slice(start - lead - self.first, stop - self.first)
        values, clock = self._values[span].astype(complex), self.clock[span]
        if len(corrected := np.flatnonzero(self.correction != 1)):
            values[:, corrected] *= self.correction[corrected]
        if self.dead_below.any():
            values[abs(self._values[span]) < self.dead_below] = np.nan
        turns = self._turns(values)
        values *= turns.conj()[:, self._island] if turns.shape[1] > 1 else turns.conj()
        filled = None
        if np.isnan(values.sum()):
            holes = np.isnan(values)
            frame = np.arange(len(values))[:, None]
            source = np.maximum.accumulate(np.where(holes, 0, frame), axis=0)
            held = (frame - source <= hold) & (clock[:, None] - clock[source] <= HOLD_SECONDS)
            values = np.where(held, np.take_along_axis(values, source, axis=0), np.nan)
            filled = (holes & ~np.isnan(values))[lead:]
        turned = np.angle(turns[1:, self._main] * turns[:-1, self._main].conj())
        slip = np.clip(turned / (2 * np.pi * nominal_hz * np.diff(clock)), -LARGEST_SLIP, LARGEST_SLIP)
        slip = np.append(slip[:1] if len(slip) else 0, slip)
        return Window(values[lead:], turns[-1, self._island], clock[lead:], slip[lead:], filled)

    def in_common_frame(self, frames: Complexes) -> Complexes:
        """(..., channels), turned as `read` turns them."""
        turns = self._turns(np.atleast_2d(frames)).conj().take(self._island, axis=1)
        return np.asarray(frames * turns.reshape(frames.shape))

    def renew_template(self, frame: Complexes) -> None:
        """Only once the voltages have left it, since what has been read must then be read again."""
        volts = self.in_common_frame(frame)[self._voltages]
        volts = np.where(abs(volts) > DEAD_VOLTAGE, volts, self._template)
        if abs(volts - self._template).max(initial=0) > TEMPLATE_DRIFT:
            self._windows, self._template = Cache[Window](), volts

    def _turns(self, values: Complexes) -> Complexes:
        """(frames, islands). An island that has no voltage now turns with the rest."""
        volts, onto = values.take(self._voltages, axis=1), self._template.conj()[:, None] * self._members
        if np.isnan((sums := volts @ onto).sum()):
            sums = np.where(np.isnan(volts), 0, volts) @ onto
        sums += 1e-3 * sums.sum(axis=1, keepdims=True) / max(len(self._voltages), 1) + 1e-30
        return np.asarray(sums / abs(sums))
