"""What a line's protection does about a fault, as sequences of operations."""

from dataclasses import dataclass, replace

from service.simulator.dynamics.operations import Breaker, Fault, Operation, Pole

GROUND_FAULT_SAG = 0.35  # one phase to ground leaves about two thirds of the positive sequence
THREE_PHASE_SAG = 0.85


@dataclass(frozen=True, kw_only=True)
class Protection:
    """A fault, and the timing of the relays and breakers that answer it. Times are in seconds."""

    sag: float = GROUND_FAULT_SAG
    place: float = 0.3  # along the branch, from its from end; the nearer end acts first
    clearing: float = 0.07  # from the fault to the nearer breaker's opening: about four cycles
    stagger: float = 0.03  # from one end's breaker to the other's
    dead_time: float = 0.5  # from the last opening to the reclosing

    def trip(self, second: float, branch: str) -> list[Operation]:
        """A fault, which both ends clear. The branch stays open."""
        return [
            Fault(second, branch, self.sag, self.place),
            *self.switch(second + self.clearing, branch, closed=False),
            Fault(second + self.clearing + self.stagger, branch),
        ]

    def switch(self, second: float, branch: str, closed: bool) -> list[Operation]:
        """One end and then the other, with no fault."""
        near = int(self.place > 0.5)
        return [Breaker(second, branch, near, closed), Breaker(second + self.stagger, branch, 1 - near, closed)]

    def reclose(self, second: float, branch: str) -> list[Operation]:
        """A passing fault: the branch trips, and closes again after the dead time."""
        return [*self.trip(second, branch), *self.switch(self._reclosing(second), branch, closed=True)]

    def lock_out(self, second: float, branch: str) -> list[Operation]:
        """A lasting fault: the branch trips, both ends close onto the fault, and it trips at once and for good."""
        at_once, again = replace(self, stagger=0), self._reclosing(second)
        return [*self.trip(second, branch), *at_once.switch(again, branch, closed=True), *at_once.trip(again, branch)]

    def single_pole(self, second: float, branch: str) -> list[Operation]:
        """A passing fault to ground: only its phase opens for the dead time, and the other two go on carrying."""
        cleared = second + self.clearing
        return [
            Fault(second, branch, min(self.sag, GROUND_FAULT_SAG), self.place),
            Fault(cleared, branch),
            Pole(cleared, branch),
            Pole(cleared + self.dead_time, branch, closed=True),
        ]

    def _reclosing(self, second: float) -> float:
        return second + self.clearing + self.stagger + self.dead_time
