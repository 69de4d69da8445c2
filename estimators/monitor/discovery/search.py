"""Keeps the latest frames, and tries now and then to decide more of the topology from them."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Complexes
from estimators.errors import EstimationError
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.monitor.discovery.pursuit import find_neighbours
from estimators.monitor.runs import TICK, block_means
from estimators.results import Advice
from estimators.stored import Stored

MOST_BUSES = 300
KEPT_FRAMES = 120 * TICK
SAMPLES = 180  # block means to a try; fewer and longer blocks hold less noise
FEWEST_SAMPLES = 12
NAMED = 10  # buses in a message


class Discovery(Stored):
    """A search for the branches of a site that lists none.

    A bus is decided when only one set of neighbours explains its injection. No other branch is ever served.
    """

    stored = ("decided", "frames", "time_us", "_linked", "_kept", "_kept_us", "_next_try")

    def __init__(self, site: MeteredGrid) -> None:
        buses = site.topology.buses
        if buses > MOST_BUSES:
            raise EstimationError(
                f"no branches are listed, and the topology can be discovered for at most {MOST_BUSES} buses, "
                f"not {buses}; list the branches, or name a case"
            )
        self._site = site
        self.decided = np.zeros(buses, dtype=bool)
        self.frames = self.time_us = 0
        self._linked = np.zeros((buses, buses), dtype=bool)
        self._kept = np.zeros((KEPT_FRAMES, len(site.channels)), dtype=np.complex64)  # a ring
        self._kept_us = np.zeros(KEPT_FRAMES, dtype=np.int64)
        self._next_try = TICK

    def update(self, run: Frames) -> bool:
        """Takes frames that do not pass the end of a tick. Returns whether more buses are now decided."""
        if self.decided.all():
            return False
        start = self.frames % KEPT_FRAMES
        self._kept[start : start + len(run)], self._kept_us[start : start + len(run)] = run.phasors, run.time_us
        self.frames, self.time_us = self.frames + len(run), int(run.time_us[-1])
        if self.frames < self._next_try:
            return False
        self._next_try += TICK * max(1, min(self.frames // 2, KEPT_FRAMES) // TICK)
        return self._try()

    def release(self) -> Frames:
        """The kept frames, for estimators of the new topology to start from. Once all is decided, none is kept."""
        frames = self._kept_frames()
        if self.decided.all():
            self._kept, self._kept_us = self._kept[:0].copy(), self._kept_us[:0].copy()
        return frames

    def grid(self) -> MeteredGrid:
        """The site with the branches found so far. An undecided bus may have more, so its balance is not used."""
        site, ends = self._site, np.argwhere(np.triu(self._linked))
        ids = tuple("-".join(site.topology.bus_ids[bus] for bus in pair) for pair in ends)
        return replace(
            site,
            topology=replace(site.topology, branch_ids=ids, ends=ends),
            injection=np.where(self.decided, site.injection, ABSENT),
            current=np.full(ends.shape, ABSENT),
            breaker=np.full(len(ends), ABSENT),
            zero_injection=np.zeros_like(self.decided),
            phase_shifter=np.zeros(len(ends), dtype=bool),
            prior=None,
            line_voltage=None,
            end_breaker=None,
        )

    def advice(self) -> list[Advice]:
        if self.decided.all():
            return []
        blind = self._site.voltage == ABSENT
        buses = tuple(
            self._site.topology.bus_ids[bus] for bus in np.flatnonzero(blind if blind.any() else ~self.decided)
        )
        named = ", ".join(buses[:NAMED]) + (f" and {len(buses) - NAMED} more" if len(buses) > NAMED else "")
        if blind.any():
            problem = f"The topology cannot be discovered while these buses have no voltage channel: {named}."
        else:
            problem = (
                f"The data do not decide the branches of these buses, so their rows are unobservable: {named}. "
                "That takes a measured injection that moves well above the noise, at the bus and around it."
            )
        return [Advice("topology", f"{problem} Listing the branches in the site file settles it.", buses)]

    def _try(self) -> bool:
        site = self._site
        if ABSENT in site.voltage:  # a path through an unseen bus would pass for a branch
            return False
        means = self._means()
        voltage, injection = means[:, site.voltage], means[:, site.injection]
        injection[:, site.injection == ABSENT] = np.nan
        mostly_there = np.isfinite(injection).mean(axis=0) > 0.5
        complete = np.isfinite(voltage).all(axis=1) & np.isfinite(injection[:, mostly_there]).all(axis=1)
        if complete.sum() < FEWEST_SAMPLES:
            return False
        voltage, injection, before = voltage[complete], injection[complete], self.decided.sum()
        due = ~self.decided
        while due.any():
            decided, linked = find_neighbours(voltage, np.where(due, injection, np.nan), self._linked)
            # What was decided stands, and a bus that contradicts it waits.
            new = decided & (linked == self._linked)[:, self.decided].all(axis=1)
            self.decided |= new
            self._linked |= linked & (new[:, None] | new)
            due = ~self.decided & self._linked[new].any(axis=0)  # these now have a better start
        return bool(self.decided.sum() > before)

    def _means(self) -> Complexes:
        phasors = self._kept_frames().phasors
        length = max(1, len(phasors) // SAMPLES)
        blocks = phasors[len(phasors) % length :].reshape(len(phasors) // length, length, -1)
        return block_means(blocks, self._site.voltage)

    def _kept_frames(self) -> Frames:
        order = np.arange(max(0, self.frames - KEPT_FRAMES), self.frames) % KEPT_FRAMES
        return Frames(self._kept_us[order], self._kept[order].astype(complex), np.zeros((len(order), 0)))
