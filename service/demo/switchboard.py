"""Trips and recloses the simulated lines: in turn by itself, or when the user asks."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import cycle

import numpy as np

from estimators.grid.power_flow import energised
from service.errors import UsageError
from service.simulator.physics import Physics

FIRST_TRIP_SECONDS = 3
PAUSE_SECONDS = 10  # between one switching and the next
HANDS_OFF_SECONDS = 120  # after the user has switched


class Switchboard:
    def __init__(self, physics: Physics) -> None:
        self.physics = physics
        self.on_switching: Callable[[str, bool], None] = lambda branch, closed: None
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
        before = self.physics.case.parameters.in_service
        self.physics.switch(branch, closed)
        if (self.physics.case.parameters.in_service != before).any():
            self.on_switching(branch, closed)

    def _meshed_branches(self) -> Iterator[str]:
        """The closed branches whose loss cuts no bus off, in a mixed order."""
        topology, in_service = self.physics.case.topology, self.physics.case.parameters.in_service
        live = energised(topology, in_service).sum()
        for branch in np.random.default_rng(0).permutation(np.flatnonzero(in_service)):
            if energised(topology, in_service & (np.arange(topology.branches) != branch)).sum() == live:
                yield topology.branch_ids[branch]
