"""The frames that are learned from, as means over blocks of time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, both_ends
from estimators.stored import Keys, Stored

CAPACITY = 192
SHORTEST_SECONDS = 2.0**-7  # under one frame at any rate
LONGEST_SECONDS = 4.0  # loads wander over about 10 s, so longer blocks would average the signal away
MOST_GROUPS = 3  # each costs a pass through the likelihood
CHANNEL_WORTH = 0.1  # one more channel makes a group as useful as this share more of time does


@dataclass(frozen=True, eq=False)
class Group:
    """Blocks in which the same channels were measured and the same ends closed, so that one H serves them all."""

    closed: Bools  # (circuits, 2)
    present: Bools  # of the channels asked for
    means: Complexes  # (blocks, those channels), zero where not present
    frames: Floats  # in each block
    weight: Floats  # what forgetting has left of each block
    epoch: Ints
    slip: Floats
    current: Bools  # the blocks of the newest epoch


class Blocks(Stored):
    """A fixed number of blocks, oldest first. They start as single frames, and are joined in pairs when room runs out.

    An epoch is a stretch in which nothing is known to have changed. Only fluctuations within an epoch are compared,
    and only the newest epoch's mean is used.
    """

    stored = Keys(
        count="count",
        seconds="seconds",
        epoch="epoch",
        mean="_mean",
        frames="_frames",
        time="_time",
        slip="_slip",
        block_epoch="_epoch",
        closed="_closed",
    )

    def __init__(self, channels: int, circuits: int) -> None:
        self.count, self.seconds, self.epoch = 0, SHORTEST_SECONDS, 0
        self._mean: Complexes = np.zeros((CAPACITY, channels), np.complex64)
        self._frames, self._time, self._slip = np.zeros((3, CAPACITY))
        self._epoch: Ints = np.zeros(CAPACITY, int)
        self._closed: Bools = np.zeros((CAPACITY, circuits, 2), bool)

    @property
    def frames(self) -> float:
        return float(self._frames[: self.count].sum())

    @property
    def means(self) -> Complexes:
        """(blocks, channels), which may be written to."""
        return self._mean[: self.count]

    @property
    def newest(self) -> Complexes:
        """The means of the newest epoch that has any: (blocks, channels)."""
        epochs = self._epoch[: self.count]
        return np.asarray(self.means[epochs == epochs[-1]], complex)

    @property
    def closed(self) -> Bools:
        """The ends that were closed in the newest block."""
        return np.asarray(self._closed[self.count - 1])

    def add(self, values: Complexes, time: Floats, slip: Floats, closed: Bools) -> bool:
        """Takes frames, (frames, channels) in the common frame. Returns whether old blocks were dropped for them."""
        while self.count + len(np.unique(time // self.seconds)) > CAPACITY and self.seconds < LONGEST_SECONDS:
            self.seconds *= 2
            self._join_pairs()
        first = np.flatnonzero(np.diff(time // self.seconds, prepend=-np.inf))[-CAPACITY // 2 :]
        if full := self.count + len(first) > CAPACITY:
            self._keep(np.arange(max(CAPACITY // 8, len(first)), self.count))
        frames, new = np.diff(first, append=len(time)), slice(self.count, self.count + len(first))
        self._mean[new] = _sums(values, first) * (1 / frames[:, None])
        self._frames[new], self._time[new] = frames, time[first]
        self._slip[new], self._epoch[new], self._closed[new] = np.add.reduceat(slip, first) / frames, self.epoch, closed
        self.count += len(first)
        self._join_pairs(start=max(new.start - 1, 0))
        return full

    def leave_out(self, channels: Ints) -> None:
        """What these channels read so far is of no more use."""
        self._mean[:, channels] = np.nan

    def correct_state(self, circuit: int, closed: bool, vouched: Bools | bool = False) -> None:
        """The circuit has been in another state than was believed, for as long as that belief has lasted, or since
        the last block whose own readings have `vouched` for it."""
        believed = both_ends(self._closed[: self.count, circuit])
        differs = np.flatnonzero((believed != believed[-1]) | vouched)
        self._closed[differs[-1] + 1 if len(differs) else 0 : self.count, circuit] = closed

    def groups(self, channels: Ints, branches: Ints, memory_seconds: float) -> list[Group]:
        """The blocks as some channels and branches see them: the newest block's group, and then the largest."""
        used = slice(self.count)
        means = self._mean[used].take(channels, axis=1)
        present, closed = ~np.isnan(means), self._closed[used].take(branches, axis=1).reshape(self.count, -1)
        weight = np.exp((self._time[used] - self._time[self.count - 1]) / memory_seconds)
        worth, left, groups = weight * self._frames[used], np.ones(self.count, bool), list[Group]()
        _, first, kind = np.unique(_keys(np.hstack([present, closed])), return_index=True, return_inverse=True)
        while left.any() and len(groups) < MOST_GROUPS:
            mass = np.bincount(kind, worth * left)
            if not groups:
                mass *= (
                    np.bincount(kind, (closed == closed[-1]).all(axis=1) & (self._epoch[used] == self._epoch[used][-1]))
                    > 0
                )
            like = first[mass.argmax()]
            members = left & (kind == kind[like])
            if groups:
                members = left & (closed == closed[like]).all(axis=1)
                kinds = np.unique(kind[members])
                members &= np.isin(kind, kinds[_worth_joining(present[first[kinds]], mass[kinds])])
            left &= ~members
            shared = present[members].all(axis=0)
            per_block = self._frames[used], weight, self._epoch[used], self._slip[used], self._epoch[used] == self.epoch
            values = np.where(shared, means[members], 0).astype(complex)
            groups.append(Group(self._closed[like], shared, values, *(array[members] for array in per_block)))
        return groups

    def _join_pairs(self, start: int = 0) -> None:
        """Joins the blocks, from `start` on, that fall in one stretch of `seconds` and differ in nothing else."""
        used = slice(start, self.count)
        missing = np.isnan(self._mean[used])
        differs = (np.diff(self._time[used] // self.seconds) != 0) | (np.diff(self._epoch[used]) != 0)
        first = np.flatnonzero(np.append(True, differs | (missing[1:] != missing[:-1]).any(axis=1))[: len(missing)])
        if len(first) == len(missing):
            return
        frames = self._frames[used]
        total = np.add.reduceat(frames, first)
        mean = _sums(self._mean[used] * frames[:, None], first) * (1 / total[:, None])
        slip = np.add.reduceat(self._slip[used] * frames, first) / total
        self._keep(start + first, start)
        self._mean[start : self.count], self._slip[start : self.count] = mean, slip
        self._frames[start : self.count] = total

    def _keep(self, blocks: Ints, start: int = 0) -> None:
        self.count = start + len(blocks)
        for array in (self._mean, self._frames, self._time, self._slip, self._epoch, self._closed):
            array[start : self.count] = array[blocks]


def _worth_joining(present: Bools, mass: Floats) -> Bools:
    """Which kinds of block should serve together, on the channels that they all have. `present` is (kinds, channels).

    They are added one by one, and the best of those sets is taken. A channel that is given up takes with it most of
    what is known of a branch or two, so it must bring a good deal of time.
    """
    shared, joined, sets = present.any(axis=0), np.zeros(len(mass), bool), []
    while not joined.all():
        after = np.log(mass @ joined + mass + 1e-300) + CHANNEL_WORTH * (shared & present).sum(axis=1)
        shared = shared & present[np.where(joined, -np.inf, after).argmax()]
        joined = (present >= shared).all(axis=1)
        sets.append((np.log(mass @ joined + 1e-300) + CHANNEL_WORTH * shared.sum(), joined))
    return np.asarray(max(sets, key=lambda one: one[0])[1])


def _keys(flags: Bools) -> Ints:
    """A number for each row, equal for equal rows."""
    numbers: dict[bytes, int] = {}
    first = np.flatnonzero(np.append(True, (flags[1:] != flags[:-1]).any(axis=1)))  # most are like the one before
    keys = [numbers.setdefault(row.tobytes(), len(numbers)) for row in flags[first]]
    return np.repeat(keys, np.diff(first, append=len(flags)))


def _sums(values: Complexes, first: Ints) -> Complexes:
    """Of the rows from each of `first` to the next. `np.add.reduceat` goes column by column, which is far slower."""
    sums = values[first].astype(complex, copy=False)
    for k, (start, stop) in enumerate(pairwise([*first.tolist(), len(values)])):
        if stop > start + 1:
            values[start:stop].sum(axis=0, dtype=complex, out=sums[k])
    return sums
