"""Keeps the last few minutes as block means, and checks the wiring on them when asked."""

import numpy as np

from estimators.arrays import State
from estimators.metering import Frames, MeteredGrid
from estimators.monitor.runs import block_means, cut
from estimators.monitor.wiring.diagnosis import diagnose
from estimators.monitor.wiring.evidence import Terms
from estimators.monitor.wiring.laws import Laws
from estimators.results import Advice
from estimators.stored import Stored

BLOCK = 64  # frames
KEPT_BLOCKS = 120
BLOCKS_A_CHECK = 5


class WiringWatch(Stored):
    """A running check of the channels' wiring.

    A voltage's size is judged after one block. The rest needs about half a minute in which the grid moves.
    """

    stored = ("_block", "_means", "_frames")

    def __init__(self, grid: MeteredGrid) -> None:
        self._grid = grid
        self._terms = Terms(grid)
        self._block = np.zeros((BLOCK, len(grid.channels)), dtype=np.complex64)
        self._means = np.zeros((KEPT_BLOCKS + BLOCKS_A_CHECK, len(grid.channels)), dtype=np.complex64)  # a ring
        self._frames = 0
        self._checked: tuple[int, list[Advice]] = 0, []  # the last block of the last check, and what it found

    def update(self, frames: Frames) -> None:
        for run in cut(frames, self._frames, BLOCK):
            block, start = divmod(self._frames, BLOCK)
            self._block[start : start + len(run)] = run.phasors
            self._frames += len(run)
            if self._frames % BLOCK == 0:
                self._means[block % len(self._means)] = block_means(self._block[None], self._grid.voltage)[0]

    def advice(self) -> list[Advice]:
        blocks = self._frames // BLOCK
        last = blocks - blocks % BLOCKS_A_CHECK or blocks
        if last != self._checked[0]:
            samples = self._means[np.arange(max(0, last - KEPT_BLOCKS), last) % len(self._means)].astype(complex)
            self._checked = last, diagnose(self._grid, Laws(self._grid, self._terms, samples))
        return self._checked[1]

    def restore(self, state: State) -> None:
        super().restore(state)
        self._checked = 0, []
