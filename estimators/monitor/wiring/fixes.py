"""The usual wiring mistakes, each with the correction that undoes it and the words for a user."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Ints
from estimators.metering import ABSENT, MeteredGrid

ROOT_3 = 3**0.5


@dataclass(frozen=True)
class WiringMistake:
    """One kind of wiring mistake, with what it looks like and what to do about it."""

    factor: complex  # that undoes it
    symptom: str
    remedy: str


def _turned(degrees: int, cause: str) -> WiringMistake:
    symptom = f"{abs(degrees)} degrees {'ahead' if degrees > 0 else 'behind'} ({cause})"
    return WiringMistake(np.exp(-1j * np.radians(degrees)), symptom, f"add {-degrees} to angle_deg")


REVERSED = WiringMistake(-1, "reversed", "switch reversed on or off")
WYE_DELTA = [_turned(degrees, "a wye-delta connection") for degrees in (30, -30)]
TURNS = [REVERSED, *WYE_DELTA, *(_turned(degrees, "the wrong phase") for degrees in (120, -120))]
UNITS = [
    WiringMistake(1e-3, "1000 times too large", "multiply ratio by 0.001"),
    WiringMistake(1e3, "1000 times too small (kilovolts or kiloamps)", "multiply ratio by 1000"),
]
VOLTAGE_SIZES = [
    WiringMistake(1 / ROOT_3, "root three too large", "set line_to_line, or check base_kv"),
    WiringMistake(ROOT_3, "root three too small", "unset line_to_line, or check base_kv"),
    *UNITS,
]
CURRENT_SIZES = [
    WiringMistake(1 / ROOT_3, "root three too large", "multiply ratio by 0.57735"),
    WiringMistake(ROOT_3, "root three too small", "multiply ratio by 1.73205"),
    *UNITS,
]


@dataclass(frozen=True)
class Fix:
    """A correction of the wiring, which multiplies `channels` by `factor`, or allows `branches` that phase shift."""

    message: str
    buses: tuple[int, ...]
    factor: complex
    channels: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()


def fixes_near(grid: MeteredGrid, buses: Ints) -> list[Fix]:
    """Every fix at these buses or on their branches, and those for the whole site. Equal ones are listed once."""
    branches = np.flatnonzero(np.isin(grid.topology.ends, buses).any(axis=1))
    fixes = [fix for bus in buses.tolist() for fix in _at_bus(grid, bus)]
    fixes += [fix for branch in branches.tolist() for fix in _on_branch(grid, branch)]
    distinct: dict[object, Fix] = {}
    for fix in (*fixes, *_site_wide(grid)):
        if fix.channels or fix.branches:
            distinct.setdefault((fix.factor, fix.channels, fix.branches), fix)
    return list(distinct.values())


def _at_bus(grid: MeteredGrid, bus: int) -> Iterator[Fix]:
    name = grid.topology.bus_ids[bus]
    voltage = _present(grid.voltage[[bus]])
    currents = _present(np.append(grid.current[grid.topology.ends == bus], grid.injection[bus]))
    for channel in voltage:
        yield from _each(TURNS + VOLTAGE_SIZES, f"the voltage {grid.channels[channel]}", (bus,), (channel,))
    for channel in currents:
        yield from _each(TURNS + CURRENT_SIZES, f"the current {grid.channels[channel]}", (bus,), (channel,))
    yield from _each(TURNS + CURRENT_SIZES, f"every current at bus {name}", (bus,), currents)
    yield from _each(TURNS, f"every channel at bus {name}", (bus,), voltage + currents)


def _on_branch(grid: MeteredGrid, branch: int) -> Iterator[Fix]:
    topology = grid.topology
    name, ends = topology.branch_ids[branch], tuple(topology.ends[branch].tolist())
    if ABSENT not in grid.current[branch]:  # what enters one end leaves the other, so a swap reverses both
        message = f"the ends of branch {name} look swapped: exchange from_current and to_current, or reverse both"
        yield Fix(message, ends, -1, _present(grid.current[branch]))
    parallel = tuple(np.flatnonzero((topology.ends == ends).all(axis=1)).tolist())
    for mistake in WYE_DELTA:
        message = f"branch {name} looks like a transformer that shifts by 30 degrees: set phase_shifter"
        yield Fix(message, ends, mistake.factor, branches=parallel)


def _site_wide(grid: MeteredGrid) -> Iterator[Fix]:
    currents = _present(np.append(grid.injection, grid.current))
    yield from _each(TURNS + UNITS, "every current", (), currents)
    yield from _each([REVERSED], "every injection", (), _present(grid.injection))
    yield from _each([REVERSED], "every branch current", (), _present(grid.current))
    yield from _each(VOLTAGE_SIZES, "every voltage", (), _present(grid.voltage))


def _each(mistakes: list[WiringMistake], subject: str, buses: tuple[int, ...], channels: tuple[int, ...]) -> list[Fix]:
    return [Fix(f"{subject} looks {one.symptom}: {one.remedy}", buses, one.factor, channels) for one in mistakes]


def _present(columns: Ints) -> tuple[int, ...]:
    return tuple(np.unique(columns[columns != ABSENT]).tolist())
