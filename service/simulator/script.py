"""The events of a simulation, from flags such as `--fault L3@20`."""

import math
from collections.abc import Callable, Mapping, Sequence

from service.errors import UsageError
from service.simulator.dynamics.operations import Breaker, LoadStep, Operation, Unit
from service.simulator.dynamics.protection import Protection
from service.simulator.truth import Switching

LOAD_STEP = 1.2

BRANCH_EVENTS: dict[str, Callable[[Protection, float, str], list[Operation]]] = {
    "trip": lambda _, second, branch: [Switching(second, branch)],
    "close": lambda _, second, branch: [Switching(second, branch, closed=True)],
    "fault": Protection.trip,
    "reclose": Protection.reclose,
    "lock-out": Protection.lock_out,
    "single-pole": Protection.single_pole,
    "open-from": lambda _, second, branch: [Breaker(second, branch, 0)],
    "open-to": lambda _, second, branch: [Breaker(second, branch, 1)],
}
BUS_EVENTS: dict[str, Callable[[Protection, float, str], list[Operation]]] = {
    "trip-unit": lambda _, second, bus: [Unit(second, bus)],
    "load-step": lambda _, second, bus: [LoadStep(second, bus, LOAD_STEP)],
}


def scripted(flags: Mapping[str, Sequence[str] | None], protection: Protection, seconds: int | None) -> list[Operation]:
    """The operations for each flag's NAME@SECOND values, in a simulation that lasts `seconds`."""
    return [
        operation
        for flag, texts in flags.items()
        for text in texts or ()
        for operation in (BRANCH_EVENTS | BUS_EVENTS)[flag](protection, *_when_and_where(flag, text, seconds))
    ]


def _when_and_where(flag: str, text: str, seconds: int | None) -> tuple[float, str]:
    name, _, when = text.rpartition("@")
    try:
        second = float(when)
    except ValueError:
        second = math.nan
    if not name or not 0 <= second < math.inf:
        kind, example = ("bus", "2") if flag in BUS_EVENTS else ("branch", "L3")
        raise UsageError(f"--{flag} {text}: give a {kind} and the seconds from the first frame, as in {example}@20")
    if seconds and second >= seconds:
        raise UsageError(f"--{flag} {text}: the simulation ends at {seconds:g} s; raise --seconds")
    return second, name
