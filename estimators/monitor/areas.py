"""Cuts a large grid into overlapping areas that are estimated independently."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from functools import cached_property
from hashlib import sha256
from typing import TypeVar

import numpy as np

from estimators.arrays import Bools, Ints
from estimators.grid.admittance import Parameters
from estimators.grid.topology import Topology
from estimators.metering import ABSENT, Frames, MeteredGrid
from estimators.monitor.partition import partition
from estimators.network import placement_advice
from estimators.results import Advice, Event

OVERSIZE = 1.25  # an area may pass the size asked for by this much, where that saves a cut
HALO_RINGS = 1  # of neighbours whose current balance an area also fits; a second costs time and gains nothing

Finding = TypeVar("Finding", Event, Advice)


@dataclass(frozen=True, eq=False)
class Area:
    """The buses that an area answers for, and a halo around them. Each bus and branch has one owner."""

    name: str
    grid: MeteredGrid  # own buses and halo, in the whole grid's order
    buses: Ints  # the position in the whole grid of each of `grid`'s buses
    branches: Ints
    phasor_columns: Ints  # the columns of the whole grid's frames that the area reads
    breaker_columns: Ints
    owns_bus: Bools
    placement: tuple[Advice, ...]  # for the whole grid: an area's own would take its rim for a want of PMUs

    @property
    def owns_branch(self) -> Bools:
        """A branch goes with whichever of its ends is listed first, which keeps parallel circuits together."""
        owned: Bools = self.owns_bus[self.grid.topology.ends.min(axis=1)]
        return owned

    def select(self, frames: Frames) -> Frames:
        """The area's own columns of the whole grid's frames."""
        return Frames(frames.time_us, frames.phasors[:, self.phasor_columns], frames.breakers[:, self.breaker_columns])

    def own(self, findings: Iterable[Finding]) -> list[Finding]:
        """The events, or the advice, that this area answers for. Its neighbours report the rest."""
        position = self.grid.topology.bus_ids.index
        return [found for found in findings if not found.buses or self.owns_bus[min(map(position, found.buses))]]

    def advise(self, advice: Iterable[Advice]) -> list[Advice]:
        """From the advice of the area's monitor, that to pass on. What concerns the whole grid is in every area's."""
        return [*self.own(one for one in advice if one.kind != "placement"), *self.placement]

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two areas when a checkpoint of one fits the other, whatever has changed elsewhere."""
        grid, topology = self.grid, self.grid.topology
        meters = grid.voltage, grid.injection, grid.current, grid.breaker
        records = grid.zero_injection, grid.phase_shifter, *(astuple(grid.prior) if grid.prior else ())
        arrays = topology.bus_types, topology.ends, *meters, *records
        described = (topology.bus_ids, topology.branch_ids, grid.channels, [array.tolist() for array in arrays])
        return sha256(repr(described).encode()).hexdigest()[:16]


def split(grid: MeteredGrid, area_buses: int) -> list[Area]:
    """Areas of about `area_buses` own buses. A grid little larger than that, or with no branches, is one area."""
    topology, largest = grid.topology, int(OVERSIZE * area_buses)
    if topology.buses <= largest or not topology.branches:
        clusters: list[Ints] = [np.arange(topology.buses)]
    else:
        clusters = partition(topology.buses, topology.ends, largest)
    placement = tuple(placement_advice(grid)) if topology.branches else ()
    return [_area(f"area{number}", grid, own, placement) for number, own in enumerate(clusters, 1)]


def _area(name: str, grid: MeteredGrid, own: Ints, placement: tuple[Advice, ...]) -> Area:
    topology = grid.topology
    start, end = topology.ends.T
    inside = np.zeros(topology.buses, dtype=bool)
    inside[own] = True
    for _ in range(HALO_RINGS + 1):
        reached = inside[start] | inside[end]
        inside[topology.ends[reached]] = True
    buses, branches = np.flatnonzero(inside), np.flatnonzero(reached)
    # A bus's currents balance only if all its branches are in the area.
    balanced = ~np.isin(buses, topology.ends[~reached])

    voltage, current, breaker = grid.voltage[buses], grid.current[branches], grid.breaker[branches]
    injection = np.where(balanced, grid.injection[buses], ABSENT)
    phasor_columns, breaker_columns = _used(voltage, injection, current), _used(breaker)
    part = MeteredGrid(
        topology=Topology(
            bus_ids=tuple(topology.bus_ids[bus] for bus in buses),
            bus_types=topology.bus_types[buses],
            branch_ids=tuple(topology.branch_ids[branch] for branch in branches),
            ends=np.searchsorted(buses, topology.ends[branches]),
        ),
        channels=tuple(grid.channels[column] for column in phasor_columns),
        voltage=_renumbered(voltage, phasor_columns),
        injection=_renumbered(injection, phasor_columns),
        current=_renumbered(current, phasor_columns),
        breaker=_renumbered(breaker, breaker_columns),
        zero_injection=grid.zero_injection[buses] & balanced,
        phase_shifter=grid.phase_shifter[branches],
        prior=grid.prior and _prior_of(grid.prior, buses, branches),
    )
    return Area(name, part, buses, branches, phasor_columns, breaker_columns, np.isin(buses, own), placement)


def _used(*columns: Ints) -> Ints:
    return np.setdiff1d(np.concatenate([some.ravel() for some in columns]), [ABSENT])


def _renumbered(columns: Ints, used: Ints) -> Ints:
    return np.where(columns == ABSENT, ABSENT, np.searchsorted(used, columns))


def _prior_of(prior: Parameters, buses: Ints, branches: Ints) -> Parameters:
    return Parameters(
        series=prior.series[branches],
        charging=prior.charging[branches],
        ratio=prior.ratio[branches],
        in_service=prior.in_service[branches],
        shunt=prior.shunt[buses],
    )
