"""The changes of angle and voltage that changes of injection would cause, to first order."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.errors import EstimationError
from estimators.results import Jacobian
from estimators.stability.system import KnownSystem

DRAWS = 64  # of the Jacobian's errors; a standard error from so many is good to about 9%
LINEAR_ANGLE, LINEAR_MAGNITUDE = 0.3, 0.05  # radians and per unit; past these the power flow is far from linear


@dataclass(frozen=True, eq=False)
class Response:
    """The changes at each of `buses`, which are all but the slack bus and those whose rows are unobservable."""

    time_us: int
    buses: tuple[str, ...]
    angle: Floats  # radians
    magnitude: Floats  # per unit; zero at a PV bus
    angle_stderr: Floats  # from the Jacobian's errors alone; NaN where it gives none
    magnitude_stderr: Floats
    held_buses: tuple[str, ...]  # those with unobservable rows, taken not to move
    notes: tuple[str, ...]  # reasons for caution, fit to show to a user


def what_if(jacobian: Jacobian, changes: Mapping[str, complex]) -> Response:
    """Solves J dx = dS. `changes` gives dP + j dQ by bus id, in per unit, positive into the grid.

    The slack bus makes up the balance and PV buses hold their voltage. Raises EstimationError for a change that the
    Jacobian has no row for, and for a singular Jacobian.
    """
    system = KnownSystem(jacobian)
    power = _by_row(system, changes)
    probe = np.random.default_rng(0).standard_normal(system.size)
    if np.linalg.norm(system.solve(probe)) * system.zero * system.size**0.5 > np.linalg.norm(probe):
        raise EstimationError("the Jacobian is singular: some buses are cut off from the slack bus, or at collapse")
    change = system.solve(power)
    errors = system.errors(change)
    draws = np.asarray(errors @ np.random.default_rng(0).standard_normal((errors.shape[1], DRAWS)))
    angle, magnitude = _by_bus(system, change)
    angle_stderr, magnitude_stderr = _by_bus(system, np.sqrt(np.mean(system.solve(draws) ** 2, axis=1)))
    notes = system.cautions()
    if abs(angle).max() > LINEAR_ANGLE or abs(magnitude).max() > LINEAR_MAGNITUDE:
        notes.append("The changes are too large for a linear answer to be more than a rough guide.")
    return Response(
        jacobian.time_us, system.buses, angle, magnitude, angle_stderr, magnitude_stderr, system.held, tuple(notes)
    )


def _by_row(system: KnownSystem, changes: Mapping[str, complex]) -> Floats:
    place, power = {label: row for row, label in enumerate(system.rows)}, np.zeros(system.size)
    buses = {*system.buses, *system.held}
    for bus, change in changes.items():
        if bus not in buses:
            raise EstimationError(f"the Jacobian has no row for bus {bus!r}: it is the slack bus, or no bus at all")
        if not abs(change) < 1e9:
            raise EstimationError(f"the change at bus {bus!r} is not a usable number of per unit")
        for kind, amount in (("P", change.real), ("Q", change.imag)):
            if (label := f"{kind}:{bus}") in place:
                power[place[label]] = amount
            elif amount and bus in system.held:
                raise EstimationError(f"the rows of bus {bus!r} are unobservable, so its effect is not known")
            elif amount:
                raise EstimationError(f"bus {bus!r} holds its voltage, so its reactive power cannot be chosen")
    return power


def _by_bus(system: KnownSystem, values: Floats) -> tuple[Floats, Floats]:
    split = np.zeros((2, len(system.buses)))
    split[system.reactive.astype(int), system.row_bus] = values
    return split[0], split[1]
