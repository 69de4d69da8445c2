"""Random events in a grid, and the alerts that each should and may raise."""

from dataclasses import dataclass, field

import numpy as np

from estimators import BusType, Case, EventKind
from estimators.grid.admittance import branch_admittances
from estimators.grid.power_flow import PowerFlow, energised
from service.errors import UsageError
from service.simulator import Protection
from service.simulator.dynamics.operations import Breaker, LoadStep, Operation, Unit
from service.simulator.dynamics.protection import GROUND_FAULT_SAG, THREE_PHASE_SAG
from service.simulator.physics import solved_with

OPENED, CLOSED = EventKind.BRANCH_OPENED, EventKind.BRANCH_CLOSED
KINDS = {
    "fault trip": 0.2,
    "reclose": 0.17,
    "reclose onto the fault": 0.08,
    "single pole": 0.08,
    "clean switching": 0.1,
    "one end open": 0.08,
    "ends seconds apart": 0.08,
    "unit trip": 0.1,
    "load step": 0.11,
}
HOLD_SECONDS = 7, 12  # until what was switched is put back
LASTING_SHARE, LASTING_SECONDS = 0.15, (40, 120)  # these trips stay open under the events that follow
LIGHT_CURRENT = 0.05  # per unit
LARGEST_LOSS = 0.15  # of all generation, to a unit trip or with an island
# An outage is left out if it moves a voltage or opens an angle so far that no operator would run the grid that way.
LARGEST_SAG, LARGEST_ANGLE = 0.1, np.deg2rad(45)


@dataclass(frozen=True)
class Change:
    """A branch opens or closes. An alert for it is `due`, or else merely allowed."""

    second: float
    branch: str
    kind: EventKind
    due: bool = True


@dataclass
class GridEvent:
    kind: str
    second: float
    until: float
    where: str
    operations: list[Operation]
    changes: list[Change] = field(default_factory=list)
    trait: str = ""  # "lightly loaded", "islanding" or neither
    cut_off: tuple[str, ...] = ()  # the other branches that go dead with it, for which alerts are allowed

    def __str__(self) -> str:
        trait = f" ({self.trait})" if self.trait else ""
        return f"{self.kind} of {self.where}{trait} from {self.second:.2f} to {self.until:.2f} s"


class GridEvents:
    """Draws events in order of time. The grid survives each of them, together with any outage that lasts."""

    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self._case, self._rng = case, rng
        self._flow = PowerFlow(case)
        at_ends = self._flow.voltage[case.topology.ends]
        self._current = abs(np.einsum("kij,kj->ki", branch_admittances(case.parameters), at_ends)).min(axis=1)
        self._generation = np.bincount(case.generators.bus, case.generators.power.real, case.topology.buses)
        self._open_until = np.where(case.parameters.in_service, -np.inf, np.inf)

    def draw(self, second: float) -> GridEvent:
        kind = str(self._rng.choice(list(KINDS), p=list(KINDS.values())))
        until = second + self._rng.uniform(*HOLD_SECONDS)
        if kind == "unit trip" and (event := self._unit_trip(second, until)):
            return event
        if kind not in ("unit trip", "load step") and (event := self._switching(kind, second, until)):
            return event
        bus = self._case.topology.bus_ids[self._rng.choice(np.flatnonzero(self._case.load))]
        steps = [LoadStep(second, bus, self._rng.choice([0, 0.5, 0.8, 1.2, 1.3])), LoadStep(until, bus, 1)]
        return GridEvent("load step", second, until, f"bus {bus}", steps)

    def _unit_trip(self, second: float, until: float) -> GridEvent | None:
        topology = self._case.topology
        bearable = self._generation < LARGEST_LOSS * self._generation.sum()
        units = np.flatnonzero((topology.bus_types == BusType.PV) & bearable)
        if not len(units):
            return None
        bus = topology.bus_ids[self._rng.choice(units)]
        return GridEvent("unit trip", second, until, f"bus {bus}", [Unit(second, bus), Unit(until, bus, running=True)])

    def _switching(self, kind: str, second: float, until: float) -> GridEvent | None:
        topology, rng = self._case.topology, self._rng
        closed = self._open_until < second
        branch = next((k for k in rng.permutation(np.flatnonzero(closed)) if self._survives(closed, k)), None)
        if branch is None:
            return None
        dead = energised(topology, closed) & ~energised(topology, closed & (np.arange(len(closed)) != branch))
        alone = (closed == self._case.parameters.in_service).all()
        if kind == "fault trip" and alone and not dead.any() and rng.random() < LASTING_SHARE:
            until = second + rng.uniform(*LASTING_SECONDS)
        name = topology.branch_ids[branch]
        operations = self._operations(kind, second, until, name)
        event = GridEvent(kind, second, max(step.second for step in operations), name, operations)
        self._open_until[branch] = event.until
        event.changes = _changes(operations, name)
        if kind == "reclose onto the fault":  # closed for a few cycles only
            event.changes[1:3] = [Change(brief.second, name, brief.kind, due=False) for brief in event.changes[1:3]]
        if kind == "single pole":
            event.changes = [Change(second, name, OPENED, due=False), Change(event.until, name, CLOSED, due=False)]
        elif dead.any():
            event.trait = "islanding"
            others = np.flatnonzero(dead[topology.ends].any(axis=1))
            event.cut_off = tuple(topology.branch_ids[other] for other in others if other != branch)
        if not event.trait and self._current[branch] < LIGHT_CURRENT:
            event.trait = "lightly loaded"
        return event

    def _operations(self, kind: str, second: float, until: float, branch: str) -> list[Operation]:
        rng = self._rng
        relays = Protection(
            sag=rng.choice([rng.uniform(0.1, GROUND_FAULT_SAG), rng.uniform(0.5, THREE_PHASE_SAG)], p=[0.7, 0.3]),
            place=rng.uniform(0.05, 0.95),
            clearing=rng.uniform(0.05, 0.1),
            stagger=rng.uniform(0, 0.05),
            dead_time=rng.choice([0.3, 0.5, 1, 2, 5]),
        )
        if relays.sag <= GROUND_FAULT_SAG and rng.random() < 0.3:  # the far end clears in its second zone
            relays = Protection(**vars(relays) | {"stagger": rng.uniform(0.2, 0.4)})
        restored, end = relays.switch(until, branch, closed=True), int(rng.integers(2))
        match kind:
            case "fault trip":
                return relays.trip(second, branch) + restored
            case "reclose":
                return relays.reclose(second, branch)
            case "reclose onto the fault":
                return relays.lock_out(second, branch) + relays.switch(until + relays.dead_time, branch, closed=True)
            case "single pole":
                return Protection(**vars(relays) | {"dead_time": rng.uniform(0.4, 1)}).single_pole(second, branch)
            case "clean switching":
                return relays.switch(second, branch, closed=False) + restored
            case "one end open":
                return [Breaker(second, branch, end), Breaker(until, branch, end, closed=True)]
        by_hand = Protection(place=end, stagger=rng.uniform(1, 5))
        return by_hand.switch(second, branch, closed=False) + by_hand.switch(until, branch, closed=True)

    def _survives(self, closed: np.ndarray, branch: int) -> bool:
        topology, remaining = self._case.topology, closed & (np.arange(len(closed)) != branch)
        live = energised(topology, remaining)
        lost = max(self._generation[~live].sum(), self._case.load.real[~live].sum())
        if lost > LARGEST_LOSS * self._generation.sum():
            return False
        try:
            voltage = solved_with(self._case, remaining).voltage
        except UsageError:
            return False
        start, end = voltage[topology.ends[live[topology.ends].all(axis=1)].T]
        sag = (abs(self._flow.voltage) - abs(voltage))[live].max()
        return bool(sag < LARGEST_SAG and abs(np.angle(start / end)).max() < LARGEST_ANGLE)


def _changes(operations: list[Operation], branch: str) -> list[Change]:
    """A branch opens with its first breaker, and closes with its last."""
    closed, changes = [True, True], []
    for breaker in sorted((step for step in operations if isinstance(step, Breaker)), key=lambda step: step.second):
        before, closed[breaker.end] = all(closed), breaker.closed
        if all(closed) != before:
            changes.append(Change(breaker.second, branch, OPENED if before else CLOSED))
    return changes
