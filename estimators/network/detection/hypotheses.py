"""The causes that could lie in a patch, and what each would add to the rows that are tested."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Complexes, Floats, Ints, both_ends
from estimators.network.detection.clocks import Clock
from estimators.network.detection.comparison import Comparison, Observation
from estimators.network.detection.findings import Cause
from estimators.network.model.branch import MAGNITUDE, TAP
from estimators.network.model.measurement import MeasurementModel

# The usual size of each cause: in typical currents, or as a share of what there was.
FAULT_SIZE, SHUNT_SIZE, LOAD_SIZE = 5.0, 1.0, 0.5
TAP_SIZE, SERIES_SIZE, GAIN_SIZE, CLOCK_SIZE = 0.015, 0.5, 0.1, 0.05
DEAD_SHARE = 0.2  # of what a channel read before


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """An element of each field for each. The switchings come first, and then a fault on each branch."""

    cause: Ints
    subject: Ints
    buses: list[list[int]]
    members: list[tuple[int, ...]]  # of the switchings alone: the branches that switch together
    units: Complexes  # (hypotheses, 2): of the change, for each of the first two amplitudes
    columns: Floats  # A', (hypotheses, 4 amplitudes, real and imaginary tested rows)

    def are(self, *causes: Cause) -> Bools:
        return np.asarray((self.cause[:, None] == causes).any(axis=1))


class _Listing:
    def __init__(self, comparison: Comparison) -> None:
        self._axis = comparison.axis
        self._parts: list[tuple[Ints, Ints, Complexes, Complexes]] = []
        self._buses: list[list[int]] = []

    def add(
        self, cause: Cause | Ints, subjects: Ints, buses: Ints, patterns: Complexes, units: tuple[complex, complex]
    ) -> None:
        """`patterns` is what an amplitude of one adds to the tested rows: (subjects, up to 4 amplitudes, tested)."""
        count = len(subjects)
        self._parts.append(
            (np.full(count, cause), subjects, np.full((count, 2), units, complex), patterns * self._axis)
        )
        self._buses += buses.tolist()

    def add_step(
        self, cause: Cause, subjects: Ints, buses: Ints, pattern: Complexes, units: tuple[complex, complex]
    ) -> None:
        """`pattern` is what a change of one adds: (subjects, tested)."""
        self.add(cause, subjects, buses, pattern[:, None] * np.array(units)[:, None], units)

    def joined(self, members: list[tuple[int, ...]]) -> Hypotheses:
        cause, subject, units = map(np.concatenate, zip(*(part[:3] for part in self._parts)))
        columns, first = np.zeros((len(cause), 4, 2, len(self._axis))), 0
        for *_, patterns in self._parts:
            block = columns[first : (first := first + len(patterns)), : patterns.shape[1]]
            block[:, :, 0], block[:, :, 1] = patterns.real, patterns.imag
        return Hypotheses(cause, subject, self._buses, members, units, columns.reshape(len(cause), 4, -1))


def list_hypotheses(
    model: MeasurementModel,
    comparison: Comparison,
    before: Observation,
    now: Observation,
    switchable: list[Ints],
    clocks: list[Clock],
    typical_current: float,
) -> Hypotheses:
    """Each of `switchable` lists branches, by their place in the patch, that switch together."""
    listing = _Listing(comparison)
    _of_branches(listing, model, comparison, now, switchable, typical_current)
    _of_buses(listing, comparison, now, typical_current)
    _of_sensors(listing, model, comparison, before, now, clocks)
    return listing.joined([tuple(comparison.patch.branches[members].tolist()) for members in switchable])


def _of_branches(
    listing: _Listing,
    model: MeasurementModel,
    comparison: Comparison,
    now: Observation,
    switchable: list[Ints],
    typical: float,
) -> None:
    branches, first = comparison.patch.branches, np.array([members[0] for members in switchable], int)
    buses, live = model.ends[branches], both_ends(now.closed[branches])
    ends = comparison.patch.end_rows[comparison.tested].transpose(1, 2, 0).astype(complex)  # (branches, 2, tested)
    any_currents = np.concatenate([ends, 1j * ends], axis=1)
    causes = np.where(live[first], Cause.OPENED, Cause.CLOSED)
    listing.add(causes, branches[first], buses[first], any_currents[first], (0, 0))
    listing.add(Cause.FAULT, branches, buses, FAULT_SIZE * typical * any_currents, (0, 0))

    slopes = comparison.by_parameter[live].mT @ ends[live]
    by_tap = slopes[:, TAP] - slopes[:, MAGNITUDE]
    # Meters at both ends resolve a tap step's terms of second order, which would else pass for a fault.
    second, at_from = 2 * TAP_SIZE**2, by_tap * ends[live, 0]
    of_tap = np.stack([TAP_SIZE * by_tap, 1j * second * by_tap, second * at_from, 1j * second * at_from], axis=1)
    listing.add(Cause.TAP, branches[live], buses[live], of_tap, (TAP_SIZE, 0))
    listing.add_step(Cause.SERIES, branches[live], buses[live], slopes[:, MAGNITUDE], (SERIES_SIZE, 0.3j * SERIES_SIZE))


def _of_buses(listing: _Listing, comparison: Comparison, now: Observation, typical: float) -> None:
    patch = comparison.patch
    at_bus, buses = patch.shunt_rows[comparison.tested].T, patch.shunts
    guessed = ~now.usable[patch.rows[comparison.tested]]
    inferred, size = at_bus @ guessed, at_bus[:, guessed] @ abs(comparison.injection) + typical
    current, stray = at_bus * now.voltage[buses, None], comparison.stray_charging
    for cause, chosen, pattern, units in (
        (Cause.SHUNT, ~inferred, current, (1j * SHUNT_SIZE * typical, 0)),
        (Cause.LOAD, inferred, (size[:, None] * at_bus).astype(complex), (LOAD_SIZE, 1j * LOAD_SIZE)),
        # One end of an open branch may switch unseen. That is as little news, but both ends at once are a closing.
        (Cause.LOAD, stray > 0, stray[:, None] * current, (1j, 0)),
    ):
        listing.add_step(cause, buses[chosen], buses[chosen, None], pattern[chosen], units)


def _of_sensors(
    listing: _Listing,
    model: MeasurementModel,
    comparison: Comparison,
    before: Observation,
    now: Observation,
    clocks: list[Clock],
) -> None:
    """A sensor's change is the share of its reading that is error: 1 - 1 / gain."""
    rows = comparison.patch.rows[comparison.tested]
    readings, was, bus, is_channel = (
        now.readings[rows],
        before.readings[rows],
        model.row_bus[rows],
        rows < model.channels,
    )
    died = is_channel & (abs(readings) < DEAD_SHARE * abs(was))
    for cause, chosen, step, size in (Cause.GAIN, is_channel, readings, GAIN_SIZE), (Cause.DEAD, died, was, 1.0):
        listing.add_step(cause, rows[chosen], bus[chosen, None], np.diag(step)[chosen], (size, 1j * size))
    for together, angle in clocks:
        turned, units = (
            readings * (bus[:, None] == together).any(axis=1),
            (angle**2 / 2, 1j * max(CLOCK_SIZE, abs(angle))),
        )
        listing.add_step(Cause.CLOCK, np.array(together[:1]), np.array([together]), turned[None], units)
