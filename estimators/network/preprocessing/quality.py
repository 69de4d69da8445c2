"""Which samples were really measured."""

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, power
from estimators.metering import Frames
from estimators.network.model.measurement import MeasurementModel
from estimators.results import CHANNEL_STATES, ChannelState
from estimators.stored import Keys, Stored

LARGEST = 1e6  # per unit; a reading past it is no number
FROZEN_SECONDS = 0.8  # before a frozen channel is reported
GAP_SECONDS, GAP_FRAMES = 0.15, 2.5  # an absence longer than both is a gap, which can hide an onset
IN_USE, MISSING, FROZEN = (
    CHANNEL_STATES.index(s) for s in (ChannelState.IN_USE, ChannelState.MISSING, ChannelState.FROZEN)
)
NEVER = np.iinfo(np.int64).min // 2


class Quality(Stored):
    """Marks missing and frozen samples, and keeps each channel's last gap.

    Real phasors never repeat bit for bit, so a concentrator that repeats them has lost their PMU. Only a channel
    that has been seen to move, or one of a PMU that stands wholly still among moving ones, can be frozen: noise-free
    data may be constant.
    """

    stored = Keys(
        last="_last",
        moves="_moves",
        changes="_changes",
        state="channel_state",
        measured_us="_measured_us",
        gap_us="_gap_us",
        unusable_seconds="_unusable_seconds",
        reported="_reported",
    )

    def __init__(self, model: MeasurementModel) -> None:
        channels, self._bus = model.channels, model.channel_bus
        self._in_model = model.is_channel[:channels]
        self._last: Complexes = np.full(channels, np.nan, np.complex64)
        self._moves, self._reported = np.zeros((2, channels), bool)
        self._changes: Ints = np.zeros(channels, int)  # in this tick
        self.channel_state: Ints = np.full(channels, MISSING)
        self._measured_us: Ints = np.full(channels, NEVER)  # the time of the last good sample
        self._gap_us: Ints = np.full((2, channels), NEVER)  # the good samples on either side of the last gap
        self._unusable_seconds: Floats = np.zeros(channels)  # for which it has been frozen or flagged

    def measured(self, frames: Frames, seconds: Floats, period: float) -> Complexes:
        """The phasors, with NaN for each sample that was not measured. `seconds` is from each frame's predecessor."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = frames.phasors.astype(np.complex64, order="C")
            missing = ~(power(values) < LARGEST**2)
        bits, repeats = values.view(np.int64), np.empty(values.shape, bool)
        np.equal(bits[0], self._last.view(np.int64), out=repeats[0])
        np.equal(bits[1:], bits[:-1], out=repeats[1:])
        if repeats.any():
            repeats &= (values != 0) & ~missing
        still = repeats | missing
        self._last, self._changes = values[-1].copy(), self._changes + len(values)
        if still.any():
            self._changes -= still.sum(axis=0)
        frozen = repeats & self._moves
        bad, longest = missing | frozen, 1e6 * max(GAP_SECONDS, GAP_FRAMES * period)
        self.channel_state = np.where(frozen[-1], FROZEN, np.where(missing[-1], MISSING, IN_USE))
        steps = np.diff(frames.time_us, prepend=self._measured_us.min(initial=frames.time_us[0]))
        if not bad.any() and steps.max() <= longest:
            self._measured_us[:], self._unusable_seconds[:], self._reported[:] = frames.time_us[-1], 0, False
            return values
        values[bad] = np.nan
        flagged = frames.flagged
        for time_us, step, good, unusable in zip(frames.time_us.tolist(), seconds.tolist(), ~bad, frozen | flagged):
            back = good & (time_us - self._measured_us > longest) & (self._measured_us != NEVER)
            self._gap_us[0, back], self._gap_us[1, back] = self._measured_us[back], time_us
            self._measured_us[good], self._reported[good] = time_us, False
            self._unusable_seconds = (self._unusable_seconds + step) * unusable
        return values

    def end_tick(self, frames: int) -> None:
        changed = self._changes > 0.9 * frames
        still = np.bincount(self._bus[self._in_model], (self._changes > 1)[self._in_model]) == 0
        self._moves |= changed
        if changed.any():
            self._moves[self._in_model] |= still[self._bus[self._in_model]]
        self._changes[:] = 0

    def newly_unusable(self, lost_seconds: float) -> list[tuple[Ints, bool, int]]:
        """For each bus whose channels have been frozen or flagged for long enough to say so: those channels, whether
        they are frozen, and for how many microseconds. Each is given once."""
        if not self._unusable_seconds.any():
            return []
        patience = np.where(self.channel_state == FROZEN, FROZEN_SECONDS, lost_seconds)
        unusable = (self._unusable_seconds > 0) & ~self._reported & self._in_model
        found: list[tuple[Ints, bool, int]] = []
        # The channels of a PMU go together, though one of them may have repeated a value a frame later.
        for bus in np.unique(self._bus[unusable & (self._unusable_seconds > patience)]):
            channels = np.flatnonzero(unusable & (self._bus == bus))
            self._reported[channels] = True
            lasted_us = round(1e6 * float(self._unusable_seconds[channels].max()))
            found.append((channels, bool(self.channel_state[channels[0]] == FROZEN), lasted_us))
        return found

    def gap_of(self, channels: Bools, since_us: int, until_us: int) -> tuple[int, int] | None:
        """The first start and the last end of the gaps of these channels that ended between the two times."""
        start, end = self._gap_us[:, channels]
        within = (start < end) & (since_us <= end) & (end <= until_us)
        return (int(start[within].min()), int(end[within].max())) if within.any() else None
