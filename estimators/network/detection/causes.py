"""Everything that can make the residual step, and what step each would make."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array, hstack

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse
from estimators.metering import ABSENT, MeteredGrid
from estimators.network.cleaning.samples import power
from estimators.network.detection.step import Step
from estimators.network.equations import Equations, incidence
from estimators.network.learning.branches import Branches
from estimators.network.learning.learner import Learner


class Kind(IntEnum):
    """The first six concern a branch, the next two a bus, and the last two a channel."""

    OPENED = 0
    ALL_OPENED = 1  # with the circuits in parallel to it
    CLOSED = 2
    TAP = 3
    SERIES = 4
    FAULT = 5  # any currents at the two ends
    SHUNT = 6
    CLOCK = 7
    GAIN = 8
    UNSEEN = 9  # a voltage moved just as its channel died


SWITCHINGS = (Kind.OPENED, Kind.ALL_OPENED, Kind.CLOSED)
PRIOR = np.array([0.4, 0.04, 0.2, 0.1, 5e-3, 1e-3, 0.1, 0.05, 0.05, 1e-4])
# Standard deviations, as shares of a branch's series admittance.
TAP, TAP_STEP, CHARGING, SERIES_STEP, FAULT_CURRENT = 0.05, 0.018, 0.03, 0.7, 0.3
MOST_DOUBT = 4.0  # enough to break a tie, and too little to overrule the residual
TRANSFORMER_LOSS = 0.08  # r over x
THROUGH = np.array([1, -1])


@dataclass(frozen=True, eq=False)
class Causes:
    """Cause h adds amplitudes times the two columns `columns[h]` of `directions` to the residual.

    The amplitudes are normal, with `mean` and `covariance` over (real, real, imaginary, imaginary).
    """

    directions: Sparse
    kind: Ints
    subject: Ints
    columns: Ints
    place: Ints  # the same for causes on circuits in parallel
    mean: Floats
    covariance: Floats
    log_prior: Floats


def possible_causes(step: Step, learner: Learner, matrix: Sparse, island_of_bus: Ints) -> Causes:
    equations, branches = learner.equations, Branches(learner)
    by_bus = incidence(np.arange(equations.channels), equations.channel_bus, (equations.channels, len(island_of_bus)))
    clocks = matrix @ by_bus.multiply((step.before * step.seen)[:, None])
    parts = [equations.end_rows, equations.bus_rows, clocks, matrix, csr_array((equations.count, 1))]
    table = _Table(np.cumsum([0] + [part.shape[1] for part in parts]))
    _add_branches(table, step, learner, branches, island_of_bus)
    _add_shunts(table, step, equations, branches)
    _add_sensors(table, step, equations)
    kind, subject, columns, mean, covariance, log_prior = (np.concatenate(column) for column in zip(*table.rows))
    place = np.where(kind <= Kind.FAULT, branches.corridor.take(subject, mode="clip"), -1 - columns[:, 0])
    return Causes(csr_array(hstack(parts)), kind, subject, columns, place, mean, covariance, log_prior)


class _Table:
    def __init__(self, offsets: Ints) -> None:
        self._offsets = offsets
        self.rows: list[tuple[Ints, Ints, Ints, Floats, Floats, Floats]] = []

    def add(
        self, kind: Kind, possible: Bools, mean: Complexes, *spreads: Complexes, doubt: Floats | None = None
    ) -> None:
        """Each spread is a direction, one row a subject, whose real multiple is standard normal.

        `doubt` is taken off the logarithm of the prior odds.
        """
        subject = np.flatnonzero(possible)
        if kind <= Kind.FAULT:
            columns = 2 * subject[:, None] + np.arange(2)
        else:
            first = self._offsets[min(kind, Kind.GAIN) - Kind.FAULT]
            columns = np.column_stack([first + subject, np.full(len(subject), self._offsets[-2])])
        real = np.stack([_real_parts(spread[subject]) for spread in spreads], axis=2)
        log_prior = np.full(len(subject), np.log(PRIOR[kind] / max(len(subject), 1)))
        if doubt is not None:
            log_prior -= np.minimum(doubt[subject], MOST_DOUBT)
        kinds = np.full(len(subject), kind)
        self.rows.append((kinds, subject, columns, _real_parts(mean[subject]), real @ real.mT, log_prior))


def _real_parts(amplitudes: Complexes) -> Floats:
    pairs = amplitudes if amplitudes.ndim == 2 else np.column_stack([amplitudes, np.zeros(len(amplitudes))])
    return np.hstack([pairs.real, pairs.imag])


def _any_angle(spread: Complexes | Floats) -> tuple[Complexes, Complexes]:
    return spread * complex(0.5**0.5), spread * 1j * 0.5**0.5


def _at_each_end(spread: Floats) -> tuple[Complexes, ...]:
    return (*_any_angle(spread * np.array([1, 0])), *_any_angle(spread * np.array([0, 1])))


def _add_branches(table: _Table, step: Step, learner: Learner, branches: Branches, island_of_bus: Ints) -> None:
    equations = learner.equations
    ends, learnable = equations.grid.topology.ends, equations.coverage.learnable
    voltage, earlier = (frame[equations.grid.voltage[ends]] for frame in (step.after, step.before))
    drop, earlier_drop = voltage @ THROUGH, earlier @ THROUGH
    flow, nothing = branches.flow(voltage), np.zeros(ends.shape, complex)
    live, unknown = learnable & branches.in_service, learnable & branches.vanished
    series = np.where(unknown, branches.typical, branches.series)
    size = abs(series)
    variance = np.where(unknown, 4 * size**2, np.minimum(branches.variance, (0.4 * size) ** 2))
    shunts = _end_shunts(equations, branches, series, voltage)
    # Each island has its own reference, so the drop between two says nothing.
    apart = island_of_bus[ends[:, 0]] != island_of_bus[ends[:, 1]]
    doubt = _outdone(step, equations, drop - earlier_drop) * ~apart

    def through(variance: Floats, drops: Complexes | Floats, admittance: Floats) -> tuple[Complexes, Complexes]:
        spread = np.sqrt(variance * power(drops) + (2 * learner.instrument_error * admittance) ** 2)
        return _any_angle(spread[:, None] * THROUGH)

    wider_drop, group = np.maximum(abs(drop), abs(earlier_drop)), branches.corridor_series
    spreads = through(np.minimum(4 * variance, (0.4 * size) ** 2), wider_drop, size)
    table.add(Kind.OPENED, live & ~_still_carrying(step, equations.grid), -flow, *spreads, *shunts, doubt=doubt)
    spreads, group_flow = through(branches.corridor_variance, wider_drop, abs(group)), np.outer(group * drop, THROUGH)
    table.add(Kind.ALL_OPENED, live & branches.leads_corridor, -group_flow, *spreads, *shunts, doubt=doubt)
    either_end = _at_each_end(np.outer(0.05 * size * apart, [1, 1]))
    spreads, expected = through(variance, drop * ~apart, size), flow * ~(unknown | apart)[:, None]
    table.add(Kind.CLOSED, learnable & ~live, expected, *spreads, *shunts, *either_end, doubt=doubt)

    tap = np.asarray(TAP_STEP * series[:, None] * np.column_stack([voltage[:, 0] + drop, -voltage[:, 0]]), complex)
    lossy = series.real**2 / (2 * (TRANSFORMER_LOSS * size) ** 2 + branches.variance + 1e-12)
    # On a branch with little active flow, only the angle of the step tells a tap from an opening.
    blur = _any_angle(tap * np.sqrt(variance / np.maximum(size, 1e-9) ** 2 + 0.01**2)[:, None])
    table.add(Kind.TAP, live, nothing, tap, *blur, *_at_each_end(TAP_STEP * abs(flow)), doubt=lossy)
    along: Complexes = SERIES_STEP * np.outer(series * drop, THROUGH)
    spreads, in_parallel = through(variance, drop, size), branches.leads_corridor[branches.corridor]
    table.add(Kind.SERIES, live, nothing, along, 0.2j * along, *spreads, *shunts, doubt=MOST_DOUBT * in_parallel)
    table.add(Kind.FAULT, live, nothing, *_at_each_end(np.outer(FAULT_CURRENT * size, [1, 1])))


def _end_shunts(
    equations: Equations, branches: Branches, series: Complexes, voltage: Complexes
) -> tuple[Complexes, ...]:
    """Charging and taps leave with a branch. Where they are lumped, the bus shunts show how large they can be."""
    size = abs(series)
    lumped = ~equations.coverage.own_equation | branches.vanished[:, None]
    room = (abs(branches.bus_shunt) + np.sqrt(branches.bus_shunt_variance)).max(axis=1)
    room = np.where(branches.in_service, room, np.inf)
    tap = np.exp(1j * np.angle(series)) * np.minimum(TAP * size, room)
    shifted = (equations.skew_of != ABSENT)[:, None] & lumped
    return (
        1j * voltage * lumped * np.minimum(CHARGING * size, room)[:, None],
        voltage * lumped * np.outer(tap, THROUGH),
        *_at_each_end(0.01 * abs(branches.flow(voltage)) + 0.5 * size[:, None] * shifted),
    )


def _outdone(step: Step, equations: Equations, change: Complexes) -> Floats:
    """A switching moves no drop near it more than its own. This grows as a neighbour's drop has moved further."""
    grid = equations.grid
    ends, moved = grid.topology.ends, power(change) * equations.coverage.spanned
    furthest = np.zeros(grid.topology.buses)
    np.maximum.at(furthest, ends, moved[:, None])
    blur = 4 * step.wander[grid.voltage[ends]].sum(axis=1)
    return np.asarray(4 * np.log((furthest[ends].max(axis=1) + blur) / (moved + blur)))


def _still_carrying(step: Step, grid: MeteredGrid) -> Bools:
    """Branches whose own current channels show active power. One that is open at one end still draws charging."""
    voltage, current = step.after[grid.voltage[grid.topology.ends]], step.after[grid.current]
    carrying = abs((voltage * current.conj()).real) > 0.3 * abs(step.before[grid.current]) + 1e-3
    return np.asarray((carrying & (grid.current != ABSENT) & step.seen[grid.current]).any(axis=1))


def _add_shunts(table: _Table, step: Step, equations: Equations, branches: Branches) -> None:
    current: Complexes = 0.02 * branches.strength * step.after[equations.grid.voltage]
    table.add(Kind.SHUNT, equations.coverage.balanced, 0 * current, 1j * current, 0.1 * current)


def _add_sensors(table: _Table, step: Step, equations: Equations) -> None:
    """A sensor's step shows in its own reading and, unlike the grid's, nowhere else."""
    jump = step.after - step.before
    table.add(Kind.GAIN, step.seen, jump, *_any_angle(np.sqrt(step.wander + 1e-4 * power(jump))))
    table.add(Kind.UNSEEN, step.darkened, 0 * jump, *_any_angle(np.full(len(jump), 0.05)))
    voltage = equations.grid.voltage
    turn = np.exp(1j * np.angle(step.after[voltage] * step.before[voltage].conj()))
    timed = (voltage != ABSENT) & step.seen[voltage]
    table.add(Kind.CLOCK, timed, turn - 1, 1j * turn * np.sqrt(step.wander[voltage] + 1e-4 * power(turn - 1)))
