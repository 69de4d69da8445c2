"""Circuits that pass one flow through a bus lose it together when any of them opens. Which is to be named?"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Bools, Complexes, both_ends, either_end
from estimators.metering import ABSENT
from estimators.network.detection.currents import REACTIVE, EndCurrents
from estimators.network.detection.findings import Finding
from estimators.network.learning.prior import transformers
from estimators.network.model.measurement import RIM
from estimators.network.model.parameters import Estimate
from estimators.network.preprocessing.recent import DEAD_VOLTAGE

SERIES_LOSS = 0.2  # of a flow, from one end of two branches in series to the other


@dataclass(frozen=True, eq=False)
class Chains:
    """As one mean frame shows them. In it, a voltage that an open breaker parts from its bus reads zero."""

    currents: EndCurrents
    frame: Complexes
    closed: Bools
    estimate: Estimate | None

    def drives(self, k: int) -> bool | None:
        return self.currents.drives(k, self.frame, self.estimate)

    def in_series(self, one: int, other: int) -> bool:
        """Whether two circuits in service passed one flow through a bus that is still live."""
        model, pair = self.currents.model, [one, other]
        shared = list(set(model.end_bus[one].tolist()) & set(model.end_bus[other].tolist()) - {ABSENT})
        if not self.closed[pair].all() or len(shared) != 1:
            return False
        into_bus = [self._into(k, shared[0]) for k in pair]
        read = model.usable(self.frame, self.closed) & model.is_voltage & (model.row_bus == shared[0])
        read &= ~np.isin(model.row_end // 2, pair)  # a voltage on their own side of a breaker may die with them
        is_dead = read.any() and abs(self.frame[np.flatnonzero(read)]).max() < DEAD_VOLTAGE
        return abs(sum(into_bus)) < SERIES_LOSS * max(map(abs, into_bus)) and not is_dead

    def lost_with(self, k: int) -> list[int]:
        """The circuits that passed on the flow of this one, however far, and have lost most of it for no reason of
        their own."""
        before = self.currents.before.real
        fallen = either_end(abs(self.currents.local(self.frame).real) < abs(before) / 2)
        return self._chain(k, fallen, lambda other: not self.drives(other))

    def feeding_fault(self, k: int) -> list[int]:
        """The circuits that passed on the flow of this one, and feed a fault through it until its other end opens."""
        risen = either_end(abs(self.currents.local(self.frame)) > abs(self.currents.before))
        return self._chain(k, risen, lambda _: True) if risen[k] else []

    def _chain(self, k: int, among: Bools, belongs: Callable[[int], bool]) -> list[int]:
        chain, left = [k], set(np.flatnonzero(among).tolist()) - {k}
        for one in chain:  # it grows as it is walked
            onward = sorted(other for other in left if self.in_series(one, other) and belongs(other))
            chain += onward
            left -= set(onward)
        return chain[1:]

    def with_rivals(self, finding: Finding) -> Finding:
        """Unless the voltages place an opening, it may be anywhere along its chain that they do not rule out."""
        k = finding.subject
        if k >= self.currents.model.branches:
            return finding
        chain = self.lost_with(k)
        shown = self.drives(k) or self.currents.is_dead(k, self.frame, self.estimate)
        if not chain or (shown and self._has_other_supply(k, chain)):
            return finding
        others = {other for other in chain if self.drives(other) is None}
        return replace(finding, rivals=tuple(sorted(others | set(finding.rivals))))

    def one_for_each(self, findings: list[Finding]) -> list[Finding]:
        """One across which the voltages would drive a current is named. Failing that the line is, with the
        transformer as its rival: had that opened, the line would still be charged."""
        if len(findings) < 2:
            return findings
        model, subjects, kept = self.currents.model, [one.subject for one in findings], list[Finding]()
        is_transformer, driven = np.append(transformers(model), np.zeros(model.circuits, bool)), {}
        for k in subjects:  # a voltage on the line's side of another that may be open is not its bus's
            parted = np.isin(np.arange(model.channels), model.end_voltage[[other for other in subjects if other != k]])
            driven[k] = self.currents.drives(k, np.where(parted, np.nan, self.frame), self.estimate)
        for finding in sorted(findings, key=lambda one: (not driven[one.subject], bool(is_transformer[one.subject]))):
            chain = [one for one in kept if self.in_series(one.subject, finding.subject)]
            if not chain or driven[finding.subject]:
                kept.append(finding)
            elif not driven[chain[0].subject]:
                kept[kept.index(chain[0])] = replace(chain[0], rivals=tuple({*chain[0].rivals, finding.subject}))
        return kept

    def onward(self, k: int, present: Bools) -> tuple[int, ...]:
        """The one circuit that took a branch's flow on from an end that is not `present`, through a bus with no
        injection and no PMU. While the branch may be live, an opening of that circuit would look the same."""
        model = self.currents.model
        far = model.ends[k, present.argmin()]
        others = np.flatnonzero(either_end(model.end_bus == far) & self._in_service_but(k))
        is_junction = not present.all() and model.grid.zero_injection[far] and self.currents.bus_voltage[far] == ABSENT
        return tuple(others.tolist()) if is_junction and len(others) == 1 else ()

    def fed_open_lines(self, k: int) -> bool:
        """Whether all that a branch carried may have gone on into lines that are now open, as flow or as charging."""
        model, before = self.currents.model, self.currents.before[k]
        if k >= model.branches or not (beside_open := model.at_buses(~both_ends(self.closed))[model.ends[k]]).any():
            return False
        onward = model.at_buses(self._in_service_but(k)) | ~model.grid.zero_injection
        dead_end = (beside_open & ~onward[model.ends[k]]).any()
        return bool(dead_end or abs(before.real).max() < 2 * REACTIVE * abs(before).max())

    def _has_other_supply(self, k: int, chain: list[int]) -> bool:
        """Whether a live voltage can reach either end of a branch without its chain. If not, it dies with any link."""
        model, in_service = self.currents.model, self._in_service_but(k)
        in_service[chain] = False
        island, live = model.islands(in_service), model.is_voltage[: model.channels] & (abs(self.frame) > DEAD_VOLTAGE)
        live[[channel for channel in model.end_voltage[chain].ravel() if channel != ABSENT]] = False
        supplied = np.append(island[model.channel_bus[live]], island[model.ring == RIM])
        return bool(np.isin(island[model.ends[k]], supplied).any())

    def _in_service_but(self, k: int) -> Bools:
        return np.asarray(both_ends(self.closed) & (np.arange(len(self.closed)) != k))

    def _into(self, k: int, bus: int) -> float:
        """The active current that a circuit brought to one of its buses, by whichever end read more."""
        before = self.currents.before[k]
        end = int(abs(before).argmax())
        return float(before[end].real * (-1 if self.currents.model.end_bus[k, end] == bus else 1))
