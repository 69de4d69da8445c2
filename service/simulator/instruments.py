"""PMUs: what is measured where, and what measuring does to the truth."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Bools, Floats, Ints
from estimators.grid.case import Case
from estimators.metering import ABSENT, Frames, MeteredGrid
from service.errors import UsageError
from service.simulator.dynamics.filters import PmuClass
from service.simulator.gauss_markov import GaussMarkov
from service.simulator.truth import Truth, bus_position

FREQUENCY_SWING_SECONDS = 150.0

Item = TypeVar("Item", bound=np.generic)


class Currents(StrEnum):
    """Which currents the simulated PMUs measure."""

    INJECTIONS = "injections"
    BRANCHES = "branches"
    BOTH = "both"


@dataclass(frozen=True)
class Instruments:
    """The placement and the errors of the simulated PMUs.

    Noise and errors are standard deviations: relative in magnitude, radians in angle.

    The default noise is that of ISO New England's PMUs. The default error is half of what class 0.2 allows.
    """

    voltage_noise: float = 2e-5
    current_noise: float = 6e-4
    autocorrelation: float = 0.0  # of the noise, from one frame to the next
    noise_spread: float = 1.0  # each channel is up to this many times quieter or noisier than stated
    error: float = 1e-3  # each channel's fixed ratio and phase error
    off_nominal_hz: float = 0.015  # on average; the frequency swings slowly by half of this
    currents: Currents = Currents.INJECTIONS
    breakers: bool = False  # whether each branch's status is sent as a digital channel
    unmetered: tuple[str, ...] = ()  # the buses with no PMU
    current_floor: float = 0.0  # per unit: the noise that is left when no current flows
    line_side: tuple[str, ...] = ()  # the buses whose voltage transformers are on their branches, past the breakers
    pmu_class: PmuClass = PmuClass.P  # the filter, which shows only where the grid has dynamics


EXACT = Instruments(voltage_noise=0, current_noise=0, error=0, off_nominal_hz=0)
CLASS_0_3 = Instruments(error=1.5e-3, current_floor=5e-5)  # the error is half of what the class allows


@dataclass(frozen=True, eq=False)
class Readings(Frames):
    """Frames, with what the wire needs besides."""

    excursion_hz: Floats


class Meters:
    """A PMU at each metered bus. Its station is BUS<id>, and its channels are V, I, I<branch> and V<branch>."""

    def __init__(self, case: Case, instruments: Instruments, rng: np.random.Generator) -> None:
        self._instruments = instruments
        metered = ~_named(case, instruments.unmetered)
        if not metered.any():
            raise UsageError("no bus is left with a PMU")
        fitted = _fitted(case, metered, instruments)
        self._measured = np.flatnonzero(fitted)
        self._watched = metered[case.topology.ends[:, 0]] & instruments.breakers
        self.grid = _metered_grid(case, fitted, self._watched)

        channels = len(self._measured)
        self.gain = 1 + instruments.error * (rng.standard_normal(channels) + 1j * rng.standard_normal(channels))
        is_current = np.isin(np.arange(channels), np.append(self.grid.injection, self.grid.current))
        spread = instruments.noise_spread ** rng.uniform(-1, 1, channels)
        self._level = np.where(is_current, instruments.current_noise, instruments.voltage_noise) * spread
        self._floor = np.where(is_current, instruments.current_floor, 0) * spread
        self._noise = GaussMarkov(rng, 2 * channels, instruments.autocorrelation)

    def measure(self, truth: Truth) -> Readings:
        quantities = in_channel_order(truth.voltage, truth.injection, truth.current, truth.line_voltage)
        phasors = quantities[:, self._measured] * self.gain
        noise = self._noise.draw(len(truth.seconds)).view(np.complex128)
        if self._instruments.current_floor:
            phasors += noise * np.sqrt(self._level**2 * (phasors.real**2 + phasors.imag**2) + self._floor**2)
        else:
            phasors *= 1 + self._level * noise
        phasors *= np.exp(2j * np.pi * self._turns(truth.seconds))[:, None]
        breakers = truth.in_service[:, self._watched].astype(np.float64)
        return Readings(truth.time_us, phasors, breakers, truth.excursion_hz)

    def off_nominal_hz(self, seconds: Floats) -> Floats:
        return self._instruments.off_nominal_hz * (1 + np.cos(2 * np.pi * seconds / FREQUENCY_SWING_SECONDS) / 2)

    def _turns(self, seconds: Floats) -> Floats:
        """The integral of `off_nominal_hz`."""
        pace = 2 * np.pi / FREQUENCY_SWING_SECONDS
        swing: Floats = np.sin(pace * seconds) / (2 * pace)
        return self._instruments.off_nominal_hz * (seconds + swing)


def in_channel_order(
    voltage: NDArray[Item], injection: NDArray[Item], current: NDArray[Item], line_voltage: NDArray[Item]
) -> NDArray[Item]:
    """Each bus's voltage and injection, then each branch's two currents, then each branch's two voltages."""
    rows = voltage.shape[:-1]
    at_buses = np.stack([voltage, injection], axis=-1)
    return np.concatenate([part.reshape(*rows, -1) for part in (at_buses, current, line_voltage)], axis=-1)


def _named(case: Case, buses: tuple[str, ...]) -> Bools:
    for unknown in sorted(set(buses) - set(case.topology.bus_ids)):
        bus_position(case, unknown)
    return np.isin(case.topology.bus_ids, buses)


def _fitted(case: Case, metered: Bools, instruments: Instruments) -> Bools:
    """Which of all possible channels have an instrument."""
    ends, line_side = case.topology.ends, metered & _named(case, instruments.line_side)
    injections = metered & (instruments.currents != Currents.BRANCHES)
    currents = metered[ends] & (instruments.currents != Currents.INJECTIONS)
    return in_channel_order(metered & ~line_side, injections, currents, line_side[ends])


def _columns(fitted: Bools) -> Ints:
    return np.where(fitted, np.cumsum(fitted) - 1, ABSENT)


def _metered_grid(case: Case, fitted: Bools, watched: Bools) -> MeteredGrid:
    topology = case.topology
    names = [f"BUS{bus}/{channel}" for bus in topology.bus_ids for channel in "VI"]
    for channel in "IV":
        names += [f"BUS{topology.bus_ids[bus]}/{channel}{k}" for k, ends in enumerate(topology.ends, 1) for bus in ends]
    at_buses, currents, line_voltages = np.split(
        _columns(fitted).reshape(-1, 2), [topology.buses, topology.buses + topology.branches]
    )
    return MeteredGrid(
        topology=topology,
        channels=tuple(name for name, has_instrument in zip(names, fitted) if has_instrument),
        voltage=at_buses[:, 0],
        injection=at_buses[:, 1],
        current=currents,
        breaker=_columns(watched),
        zero_injection=np.zeros(topology.buses, dtype=bool),
        phase_shifter=case.parameters.ratio.imag != 0,
        line_voltage=line_voltages if (line_voltages != ABSENT).any() else None,
    )


def placed(instruments: Instruments, case: Case, share: float, line_side: float = 0, seed: int = 0) -> Instruments:
    """With PMUs at `share` of the buses, of which the share `line_side` measure their voltage on the branches.

    PMUs go first to large, high-voltage substations, so a bus is drawn by its base voltage times its branches squared.
    """
    rng, topology = np.random.default_rng(seed), case.topology
    branches = np.bincount(topology.ends.ravel(), minlength=topology.buses)
    weight = np.maximum(case.base_kv, 1) * np.maximum(branches, 1) ** 2
    order = rng.choice(topology.buses, topology.buses, replace=False, p=weight / weight.sum())
    metered, unmetered = np.split(order, [max(1, round(share * topology.buses))])
    on_lines = rng.permutation(metered)[: round(line_side * len(metered))]
    return replace(
        instruments,
        unmetered=(*instruments.unmetered, *(topology.bus_ids[bus] for bus in np.sort(unmetered))),
        line_side=(*instruments.line_side, *(topology.bus_ids[bus] for bus in np.sort(on_lines))),
    )
