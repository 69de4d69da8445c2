"""Cuts a large grid into overlapping areas that are estimated independently."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from functools import cached_property
from hashlib import sha256
from typing import TypeVar

import numpy as np

from estimators.arrays import Bools, Ints
from estimators.grid.admittance import Parameters
from estimators.grid.partition import partition
from estimators.grid.topology import Topology
from estimators.metering import ABSENT, Frames, MeteredGrid, Tie
from estimators.network import placement_advice
from estimators.network.model.measurement import MeasurementModel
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
    ties: Ints
    phasor_columns: Ints  # the columns of the whole grid's frames that the area reads
    breaker_columns: Ints
    placement: tuple[Advice, ...]  # for the whole grid: an area's own would take its rim for a want of PMUs

    @property
    def owns_bus(self) -> Bools:
        return np.asarray(self.grid.ring == 0)

    @property
    def owns_branch(self) -> Bools:
        """A branch goes with whichever of its ends is listed first, which keeps parallel circuits together."""
        owned: Bools = self.owns_bus[self.grid.topology.ends.min(axis=1)]
        return owned

    @cached_property
    def owns_channel(self) -> Bools:
        return np.append(self.owns_bus, False)[MeasurementModel(self.grid).channel_bus]

    def select(self, frames: Frames) -> Frames:
        """The area's own columns of the whole grid's frames."""
        phasors = frames.phasors.take(self.phasor_columns, axis=1)  # indexing would lay them out channel by channel
        return Frames(frames.time_us, phasors, frames.breakers[:, self.breaker_columns])

    def own(self, findings: Iterable[Finding]) -> list[Finding]:
        """The events, or the advice, that this area answers for. Its neighbours report the rest."""
        position, owned = self.grid.topology.bus_ids.index, self.owns_bus
        return [found for found in findings if not found.buses or owned[min(map(position, found.buses))]]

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
        described: tuple[object, ...] = (
            topology.bus_ids,
            topology.branch_ids,
            grid.channels,
            [array.tolist() for array in arrays],
        )
        # What a released site file cannot have is added only where it is there, so that its fingerprint stays.
        ends = [array.tolist() for array in (grid.line_voltage, grid.end_breaker) if array is not None]
        if grid.ties or grid.further_voltages or grid.further_injections or np.any(np.array(ends) != ABSENT):
            described += ([astuple(tie) for tie in grid.ties], grid.further_voltages, grid.further_injections, ends)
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
    ring = np.where(np.isin(np.arange(topology.buses), own), 0, HALO_RINGS + 2)
    for number in range(1, HALO_RINGS + 2):
        reached = (ring[topology.ends] < number).any(axis=1)
        ring[topology.ends[reached]] = np.minimum(ring[topology.ends[reached]], number)
    buses, branches = np.flatnonzero(ring <= HALO_RINGS + 1), np.flatnonzero(reached)
    place = dict(zip(buses.tolist(), range(len(buses))))
    # A bus's currents balance only if all its branches are in the area.
    balanced = ~np.isin(buses, topology.ends[~reached])

    voltage, current, breaker = grid.voltage[buses], grid.current[branches], grid.breaker[branches]
    injection = np.where(balanced, grid.injection[buses], ABSENT)
    line_voltage, end_breaker = (
        np.full((len(branches), 2), ABSENT) if columns is None else columns[branches]
        for columns in (grid.line_voltage, grid.end_breaker)
    )
    voltages = [(place[bus], column) for bus, column in grid.further_voltages if bus in place]
    injections = [
        (place[bus], column) for bus, column in grid.further_injections if bus in place and balanced[place[bus]]
    ]
    ties = [number for number, tie in enumerate(grid.ties) if tie.bus in place]
    of_ties = np.array([(tie.current, tie.voltage, tie.breaker) for tie in grid.ties], int).reshape(-1, 3)[ties]
    further = np.array([column for _, column in voltages + injections], int)
    phasor_columns = _used(voltage, injection, current, line_voltage, further, of_ties[:, :2])
    breaker_columns = _used(breaker, end_breaker, of_ties[:, 2])
    of_ties = np.column_stack(
        [_renumbered(of_ties[:, :2], phasor_columns), _renumbered(of_ties[:, 2], breaker_columns)]
    )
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
        prior_error=grid.prior_error,
        prior_voltage=None if grid.prior_voltage is None else grid.prior_voltage[buses],
        base_kv=None if grid.base_kv is None else grid.base_kv[buses],
        line_voltage=_renumbered(line_voltage, phasor_columns),
        end_breaker=_renumbered(end_breaker, breaker_columns),
        further_voltages=tuple((bus, int(np.searchsorted(phasor_columns, column))) for bus, column in voltages),
        further_injections=tuple((bus, int(np.searchsorted(phasor_columns, column))) for bus, column in injections),
        ties=tuple(
            Tie(id=grid.ties[number].id, bus=place[grid.ties[number].bus], current=amps, voltage=volts, breaker=bit)
            for number, (amps, volts, bit) in zip(ties, of_ties.tolist())
        ),
        ring=np.where(balanced, np.minimum(ring[buses], HALO_RINGS), ring[buses]),
    )
    return Area(name, part, buses, branches, np.array(ties, int), phasor_columns, breaker_columns, placement)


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
