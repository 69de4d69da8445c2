"""Everything that can make the residual step, and what step each would make."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array, hstack

from estimators.arrays import Bools, Complexes, Floats, Ints, Sparse
from estimators.metering import ABSENT, MeteredGrid
from estimators.network.cleaning.samples import power
from estimators.network.detection.step import Step
from estimators.network.equations import incidence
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
TAP_STEP, CHARGING, SERIES_STEP, FAULT_CURRENT = 0.05, 0.03, 0.7, 0.3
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
    equations = learner.equations
    by_bus = incidence(np.arange(equations.channels), equations.channel_bus, (equations.channels, len(island_of_bus)))
    clocks = matrix @ by_bus.multiply((step.before * step.seen)[:, None])
    parts = [equations.end_rows, equations.bus_rows, clocks, matrix, csr_array((equations.count, 1))]
    table = _Table(np.cumsum([0] + [part.shape[1] for part in parts]))
    _add_branches(table, step, learner, island_of_bus)
    _add_shunts(table, step, learner)
    _add_sensors(table, step, learner)
    kind, subject, columns, mean, covariance, log_prior = (np.concatenate(column) for column in zip(*table.rows))
    place = np.where(kind <= Kind.FAULT, Branches(learner).corridor.take(subject, mode="clip"), -1 - columns[:, 0])
    return Causes(csr_array(hstack(parts)), kind, subject, columns, place, mean, covariance, log_prior)


class _Table:
    def __init__(self, offsets: Ints) -> None:
        self._offsets = offsets
        self.rows: list[tuple[Ints, Ints, Ints, Floats, Floats, Floats]] = []

    def add(self, kind: Kind, possible: Bools, mean: Complexes, *spreads: Complexes) -> None:
        """Each spread is a direction, one row a subject, whose real multiple is standard normal."""
        subject = np.flatnonzero(possible)
        if kind <= Kind.FAULT:
            columns = 2 * subject[:, None] + np.arange(2)
        else:
            first = self._offsets[min(kind, Kind.GAIN) - Kind.FAULT]
            columns = np.column_stack([first + subject, np.full(len(subject), self._offsets[-2])])
        real = np.stack([_real_parts(spread[subject]) for spread in spreads], axis=2)
        log_prior = np.full(len(subject), np.log(PRIOR[kind] / max(len(subject), 1)))
        kinds = np.full(len(subject), kind)
        self.rows.append((kinds, subject, columns, _real_parts(mean[subject]), real @ real.mT, log_prior))


def _real_parts(amplitudes: Complexes) -> Floats:
    pairs = amplitudes if amplitudes.ndim == 2 else np.column_stack([amplitudes, np.zeros(len(amplitudes))])
    return np.hstack([pairs.real, pairs.imag])


def _any_angle(spread: Complexes | Floats) -> tuple[Complexes, Complexes]:
    return spread * complex(0.5**0.5), spread * 1j * 0.5**0.5


def _at_each_end(spread: Floats) -> tuple[Complexes, ...]:
    return (*_any_angle(spread * np.array([1, 0])), *_any_angle(spread * np.array([0, 1])))


def _add_branches(table: _Table, step: Step, learner: Learner, island_of_bus: Ints) -> None:
    equations, branches = learner.equations, Branches(learner)
    ends, learnable = equations.grid.topology.ends, equations.coverage.learnable
    voltage, earlier = (frame[equations.grid.voltage[ends]] for frame in (step.after, step.before))
    drop, earlier_drop = voltage @ THROUGH, earlier @ THROUGH
    flow, nothing = branches.flow(voltage), np.zeros(ends.shape, complex)
    live, unknown = learnable & learner.in_service, learnable & branches.vanished
    series = np.where(unknown, branches.typical, branches.series)
    size = abs(series)

    # Charging and taps leave with the branch. Where they are lumped, the bus shunts show how large they can be.
    lumped = ~equations.coverage.own_equation | unknown[:, None]
    room = np.where(live, (abs(branches.bus_shunt) + branches.bus_shunt_variance**0.5).max(axis=1), np.inf)
    shifted = (equations.skew_of != ABSENT)[:, None] & lumped
    end_shunts = (
        1j * voltage * lumped * np.minimum(CHARGING * size, room)[:, None],
        voltage * THROUGH * lumped * (np.exp(1j * np.angle(series)) * np.minimum(TAP_STEP * size, room))[:, None],
        *_at_each_end(0.01 * abs(flow) + 0.5 * size[:, None] * shifted),
    )

    def through(variance: Floats, drops: Complexes | Floats, admittance: Floats) -> tuple[Complexes, Complexes]:
        spread = np.sqrt(variance * power(drops) + (2 * learner.instrument_error * admittance) ** 2)
        return _any_angle(spread[:, None] * THROUGH)

    own_variance = np.minimum(branches.variance, (0.4 * size) ** 2)
    wider_drop = np.maximum(abs(drop), abs(earlier_drop))
    table.add(
        Kind.OPENED,
        live & ~_still_carrying(step, equations.grid),
        -flow,
        *through(own_variance, wider_drop, size),
        *end_shunts,
    )
    group, group_variance = branches.corridor_series, branches.corridor_variance
    table.add(
        Kind.ALL_OPENED,
        live & branches.leads_corridor,
        -(group * drop)[:, None] * THROUGH,
        *through(group_variance, wider_drop, abs(group)),
        *end_shunts,
    )
    # Each island has its own reference, so the drop between two says nothing.
    apart = island_of_bus[ends[:, 0]] != island_of_bus[ends[:, 1]]
    table.add(
        Kind.CLOSED,
        learnable & ~live,
        np.where((unknown | apart)[:, None], 0, flow),
        *through(np.where(unknown, 4 * size**2, own_variance), np.where(apart, 0, drop), size),
        *end_shunts,
        *_at_each_end(0.05 * (size * apart)[:, None] * np.ones(2)),
    )

    tap = series[:, None] * np.column_stack([voltage[:, 0] + drop, -voltage[:, 0]])
    table.add(
        Kind.TAP, live, nothing, TAP_STEP * tap, *_at_each_end(TAP_STEP * abs(flow)), *_any_angle(0.1 * TAP_STEP * tap)
    )
    along = SERIES_STEP * (series * drop)[:, None] * THROUGH
    table.add(Kind.SERIES, live, nothing, along, 0.2j * along, *through(own_variance, drop, size), *end_shunts)
    table.add(Kind.FAULT, live, nothing, *_at_each_end(FAULT_CURRENT * size[:, None] * np.ones(2)))


def _still_carrying(step: Step, grid: MeteredGrid) -> Bools:
    """Branches whose own current channels show active power. One that is open at one end still draws charging."""
    voltage, current = step.after[grid.voltage[grid.topology.ends]], step.after[grid.current]
    carrying = abs((voltage * current.conj()).real) > 0.3 * abs(step.before[grid.current]) + 1e-3
    return np.asarray((carrying & (grid.current != ABSENT) & step.seen[grid.current]).any(axis=1))


def _add_shunts(table: _Table, step: Step, learner: Learner) -> None:
    equations = learner.equations
    current: Complexes = 0.02 * Branches(learner).strength * step.after[equations.grid.voltage]
    table.add(Kind.SHUNT, equations.coverage.balanced, 0 * current, 1j * current, 0.1 * current)


def _add_sensors(table: _Table, step: Step, learner: Learner) -> None:
    """A sensor's step shows in its own reading and, unlike the grid's, nowhere else."""
    equations, jump = learner.equations, step.after - step.before
    table.add(Kind.GAIN, step.seen, jump, *_any_angle(np.sqrt(step.wander + 1e-4 * power(jump))))
    table.add(Kind.UNSEEN, step.darkened, 0 * jump, *_any_angle(np.full(len(jump), 0.05)))
    voltage = equations.grid.voltage
    turn = np.exp(1j * np.angle(step.after[voltage] * step.before[voltage].conj()))
    timed = (voltage != ABSENT) & step.seen[voltage]
    table.add(Kind.CLOCK, timed, turn - 1, 1j * turn * np.sqrt(step.wander[voltage] + 1e-4 * power(turn - 1)))
