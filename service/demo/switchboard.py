"""Faults, trips and recloses the simulated lines: in turn by itself, or when the user asks."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import cycle

import numpy as np

from estimators.arrays import Bools
from estimators.grid.power_flow import energised
from service.errors import UsageError
from service.simulator import Protection
from service.simulator.dynamics.grid import Dynamics
from service.simulator.truth import branch_position

FIRST_TRIP_SECONDS = 3
PAUSE_SECONDS = 10  # between one switching and the next
HANDS_OFF_SECONDS = 120  # after the user has switched
PROTECTION = Protection()


class Switchboard:
    """The operator of the demo's breakers.

    By itself it trips only branches that are `metered`. The user may trip any.
    """

    def __init__(self, physics: Dynamics, metered: Bools) -> None:
        self.physics = physics
        self.on_switching: Callable[[str, bool], None] = lambda branch, closed: None
        self._metered = metered
        self._ordered = physics.case.parameters.in_service.copy()  # as it will be once the breakers have moved
        self._busy_until = 0.0  # in the simulation's seconds
        self._hands_off_until = 0.0

    def switch_by_hand(self, branch: str, closed: bool) -> None:
        self._switch(branch, closed)
        self._hands_off_until = time.monotonic() + HANDS_OFF_SECONDS

    async def run(self, ready: asyncio.Event) -> None:
        await ready.wait()
        await asyncio.sleep(FIRST_TRIP_SECONDS)
        for branch in cycle(self._meshed_branches()):
            for closed in (False, True):
                while (left := self._hands_off_until - time.monotonic()) > 0:
                    await asyncio.sleep(left)
                with suppress(UsageError):  # the grid cannot do without this one
                    self._switch(branch, closed)
                await asyncio.sleep(PAUSE_SECONDS)
        await asyncio.Future()  # a radial grid has no line to spare, so only the user switches

    def _switch(self, branch: str, closed: bool) -> None:
        position = branch_position(self.physics.case, branch)
        if self._ordered[position] == closed:
            return
        second = max(self.physics.soonest, self._busy_until)
        operations = PROTECTION.switch(second, branch, closed) if closed else PROTECTION.trip(second, branch)
        self.physics.schedule(operations)
        self._ordered[position], self._busy_until = closed, operations[-1].second
        self.on_switching(branch, closed)

    def _meshed_branches(self) -> Iterator[str]:
        """The closed, metered branches whose loss cuts no bus off, in a mixed order."""
        topology, in_service = self.physics.case.topology, self._ordered.copy()
        live = energised(topology, in_service).sum()
        for branch in np.random.default_rng(0).permutation(np.flatnonzero(in_service & self._metered)):
            if energised(topology, in_service & (np.arange(topology.branches) != branch)).sum() == live:
                yield topology.branch_ids[branch]
