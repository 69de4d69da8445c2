"""Finds the branch of a case that a current belongs to, by its name or by its flow."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from estimators.arrays import Complexes
from estimators.grid.admittance import branch_admittances
from estimators.grid.case import Case
from service.site.draft.lines import End
from service.site.draft.stations import Station, plain, typical
from service.site.grid.records import voltage_on_record

_CONVENTION = 0.9  # of the currents must follow a way of naming, since numbered inputs follow one by chance
_FLOW_ERROR = 0.3  # how far today's flow may be from the case's, as a share of it
_PHASE_ERROR = np.radians(0.3)  # that two voltage transformers may show with no flow between them
_CLEAR = 2  # the next best branch must be this many times further off

Place = tuple[int, int]  # a branch, and 0 for its from end or 1 for its to end


class Matcher:
    """A search for the branch of a case that each current belongs to.

    `placed` grows with each call, and no end of a branch is given twice.
    """

    def __init__(self, case: Case, position: Mapping[Station, int]) -> None:
        self._case, self._position = case, position
        self._admittances = branch_admittances(case.parameters)
        self.placed: dict[End, Place] = {}
        self._free: defaultdict[int, list[Place]] = defaultdict(list)  # at each bus
        for branch, buses in enumerate(case.topology.ends.tolist()):
            for side, bus in enumerate(buses):
                self._free[bus].append((branch, side))

    def joins(self, one: Station, other: Station) -> bool:
        return bool(self._between(one, other))

    def by_name(self, ends: Sequence[End]) -> None:
        """Follows the one way of naming that most currents bear out: by the branch, or by the bus at its far end."""
        case, topology = self._case, self._case.topology
        ways: list[Callable[[str, Place], bool]] = [
            lambda tag, place: _numbers(tag) == _numbers(topology.branch_ids[place[0]]),
            lambda tag, place: topology.bus_ids[self._far(place)] in _numbers(tag)[:2],
        ]
        if case.bus_names:
            ways.append(lambda tag, place: (plain(case.bus_names[self._far(place)]) or "?") in plain(tag))
        fits = [{end: [at for at in self._free_at(end) if way(end.current.tag, at)] for end in ends} for way in ways]
        best = max(fits, key=lambda fit: sum(map(bool, fit.values())))
        if sum(map(bool, best.values())) >= _CONVENTION * len(ends):
            for end, places in best.items():
                if len(places) == 1 and places[0] in self._free_at(end):
                    self._place(end, places[0])

    def by_pair(self, one: End, other: End) -> None:
        """Puts the two ends of a line on the circuit between their buses whose flow is nearest.

        Where power passes through both stations, the lines that bring and take it balance too, but the other way
        round. The measured angle between the buses tells which way it goes, or the case does where that is too small.
        """
        across = np.angle(typical(one.station.voltage.values * other.station.voltage.values.conj()))

        def flow(place: Place) -> complex:
            if abs(across) < _PHASE_ERROR:
                return complex(self._flows[place])
            branch, side = place
            near, far = abs(self._voltage[branch, [side, 1 - side]]) * [np.exp(1j * across), 1]
            own, mutual = self._admittances[branch, side, [side, 1 - side]]
            return complex(near * np.conj(own * near + mutual * far))

        if circuits := self._between(one.station, other.station):
            branch, side = place = min(circuits, key=lambda place: abs(flow(place) - self._power(one)))
            if flow(place).real * one.power.real > 0:
                self._place(one, place)
                self._place(other, (branch, 1 - side))

    def by_flow(self, ends: Sequence[End]) -> None:
        at_station = defaultdict(list)
        for end in ends:
            at_station[end.station].append(end)
        for group in at_station.values():
            for end, place in self._nearest(group).items():
                self._place(end, place)

    def flows_into_a_branch(self, end: End) -> bool:
        """Whether its power is clearly that of one branch, and not that of all its bus's branches together."""
        places, power = self._free_at(end), self._power(end)
        total = sum(self._flows[place] for place in places)
        return any(_CLEAR * abs(self._flows[at] - power) < abs(total - power) for at in self._nearest([end]).values())

    def _nearest(self, ends: Sequence[End]) -> dict[End, Place]:
        """The best assignment of one station's currents, less those that another branch would fit nearly as well."""
        places = list(self._free_at(ends[0]))
        powers, flows = np.array([self._power(end) for end in ends]), np.array([self._flows[at] for at in places])
        error = abs(np.subtract.outer(powers, flows)) / (np.maximum.outer(abs(powers), abs(flows)) + 1e-9)
        far = np.array([self._far(place) for place in places])
        rows, columns = linear_sum_assignment(np.minimum(error, _CLEAR * _FLOW_ERROR))
        return {
            ends[row]: places[column]
            for row, column in zip(rows.tolist(), columns.tolist())
            if error[row, column] < min(_FLOW_ERROR, error[row, far != far[column]].min(initial=np.inf) / _CLEAR)
        }

    @cached_property
    def _voltage(self) -> Complexes:
        """(branches, 2): at each end, in the case's power flow."""
        topology = self._case.topology
        return np.nan_to_num(voltage_on_record(self._case, topology.buses))[topology.ends]

    @cached_property
    def _flows(self) -> Complexes:
        """(branches, 2): the power into each end at those voltages, per unit."""
        flows: Complexes = self._voltage * np.einsum("kij,kj->ki", self._admittances, self._voltage).conj()
        return flows

    def _power(self, end: End) -> complex:
        return 3 * end.power / (1e6 * self._case.base_mva)

    def _free_at(self, end: End) -> list[Place]:
        return self._free[self._position[end.station]]

    def _far(self, place: Place) -> int:
        return int(self._case.topology.ends[place[0], 1 - place[1]])

    def _between(self, one: Station, other: Station) -> list[Place]:
        theirs = self._free[self._position[other]]
        return [(branch, side) for branch, side in self._free[self._position[one]] if (branch, 1 - side) in theirs]

    def _place(self, end: End, place: Place) -> None:
        self._free_at(end).remove(place)
        self.placed[end] = place


def _numbers(name: str) -> list[str]:
    return re.findall(r"0*(\d+)", name)
