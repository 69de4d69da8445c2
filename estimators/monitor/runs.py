"""Cutting frames into runs, and averaging them in blocks."""

from collections.abc import Iterator

import numpy as np

from estimators.arrays import Complexes, Ints, power
from estimators.metering import ABSENT, Frames

TICK = 32  # frames, at multiples of which the monitor's own parts adapt, so the length of a run changes nothing
SPIKE = 12.0  # a sample whose squared distance from its block's mean is this many times the average is left out


def cut(frames: Frames, seen: int, every: int) -> Iterator[Frames]:
    """Runs that end wherever the count of frames, of which `seen` came before, is a multiple of `every`."""
    for start in range(-(seen % every), len(frames), every) if len(frames) else ():
        yield frames[max(start, 0) : start + every]


def block_means(blocks: Complexes, voltage: Ints) -> Complexes:
    """(blocks, frames, channels) to (blocks, channels). `voltage` gives the channels that set the common frame.

    Each frame is first turned onto its block's most complete one, since phasors rotate off nominal frequency.
    Missing samples and spikes are left out, and a channel with no sample is NaN.
    """
    present = np.isfinite(blocks)
    filled = blocks.astype(complex)
    if not present.all():
        filled[~present] = 0
    volts = filled.take(voltage[voltage != ABSENT], axis=2)
    template = volts[np.arange(len(volts)), (volts != 0).sum(axis=2).argmax(axis=1)]
    turn = (volts @ template[..., None].conj()).conj()
    present &= turn != 0
    filled *= turn / np.where(turn == 0, 1, abs(turn))

    whole, ones = present.all(), np.ones(blocks.shape[1])
    count = np.full(blocks[:, 0].shape, blocks.shape[1]) if whole else present.sum(axis=1)
    total, divisor = ones @ filled, np.maximum(count, 1)
    distance = power(filled - (total / divisor)[:, None])
    if not whole:
        distance[~present] = 0
    spikes = np.flatnonzero(distance > (SPIKE * (ones @ distance) / divisor)[:, None])
    block, frame, channel = np.unravel_index(spikes, blocks.shape)
    if len(spikes):
        filled[block, frame, channel] = 0
        np.subtract.at(count, (block, channel), 1)
        total = ones @ filled
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)
