"""Decides what each current of a draft measures: an injection, an end of a branch, or a tie."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

from estimators.grid.case import Case
from service.site.draft.lines import End, Line, pair_ends
from service.site.draft.matching import Matcher, Place
from service.site.draft.stations import Station, plain

_IMBALANCE = 0.1  # at most, as a share of all the power at a bus


@dataclass
class Currents:
    """A draft's currents, sorted by what they measure. A current that is in none of these is not used."""

    injections: list[End]
    lines: list[Line] = field(default_factory=list)  # branches that were found
    ties: list[End] = field(default_factory=list)
    placed: dict[End, Place] = field(default_factory=dict)  # on a case's branches


def sort_currents(stations: Sequence[Station]) -> Currents:
    """An injection is a current that is named like one, or a station's only current if no line takes it."""
    ends = _ends(stations)
    if len(stations) > 2 and all(map(_is_alone, ends)):
        return Currents(ends)
    named = {end for end in ends if len(stations) > 2 and _is_named_an_injection(end)}
    lines = pair_ends([end for end in ends if end not in named], None)
    paired = set(chain.from_iterable(lines))
    injections = [end for end in ends if end in named or (_is_alone(end) and end not in paired)]
    taken = paired | set(injections)
    ties = [end for end in ends if end not in taken]
    if lines and _account_for([*paired, *ties], injections):
        return Currents(injections, lines, ties)
    # A list of branches must hold all that an injection flows into, so one of the two has to go.
    if 2 * len(injections) > len(stations):
        return Currents(injections)
    return Currents([], lines, ties) if lines or not injections else Currents(injections)


def match_currents(case: Case, position: dict[Station, int]) -> Currents:
    """By names, then by the balance of a line's two ends, then by the case's flows. What is still in doubt is left."""
    ends, matcher = _ends(list(position)), Matcher(case, position)
    named = {end for end in ends if _is_named_an_injection(end) and not _is_alone(end)}

    def left() -> list[End]:
        return [end for end in ends if end not in named and end not in matcher.placed]

    matcher.by_name([end for end in left() if not _is_named_an_injection(end)])
    # Stations with one current each are wired alike, and one flow can fit a branch by chance.
    alone = [end for end in left() if _is_alone(end)]
    if 2 * sum(map(matcher.flows_into_a_branch, alone)) <= len(alone):
        named.update(alone)
    for line in pair_ends(left(), matcher.joins):
        matcher.by_pair(*line)
    matcher.by_flow(left())
    return Currents([end for end in ends if end in named], placed=matcher.placed)


def _ends(stations: Sequence[Station]) -> list[End]:
    return [End(station, current) for station in stations for current in station.currents]


def _is_alone(end: End) -> bool:
    return len(end.station.currents) == 1 and not end.current.bay


def _is_named_an_injection(end: End) -> bool:
    label = plain(end.current.label)
    return label == "i" or "inj" in label


def _account_for(ends: Sequence[End], injections: Sequence[End]) -> bool:
    """Whether these ends carry away the power of every injection."""
    flows = defaultdict(list)
    for end in ends:
        flows[end.station].append(end.power.real)
    return all(
        abs(end.power.real - sum(flows[end.station])) <= _IMBALANCE * sum(map(abs, [end.power, *flows[end.station]]))
        for end in injections
    )
