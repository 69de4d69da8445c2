"""PMUs: what is measured where, and what measuring does to the truth."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Bools, Floats, Ints
from estimators.grid.case import Case
from estimators.grid.topology import Topology
from estimators.metering import ABSENT, Frames, MeteredGrid
from service.errors import UsageError
from service.simulator.physics import Truth
from service.simulator.wander import Wander

FREQUENCY_SWING_SECONDS = 150.0

Item = TypeVar("Item", bound=np.generic)


class Currents(StrEnum):
    INJECTIONS = "injections"
    BRANCHES = "branches"
    BOTH = "both"


@dataclass(frozen=True)
class Instruments:
    """Noise and errors are standard deviations: relative in magnitude, radians in angle.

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


EXACT = Instruments(voltage_noise=0, current_noise=0, error=0, off_nominal_hz=0)


class Meters:
    """A PMU at each metered bus. Its station is BUS<id>, and its channels are V, I and I<branch number>."""

    def __init__(self, case: Case, instruments: Instruments, rng: np.random.Generator) -> None:
        self._instruments = instruments
        topology = case.topology
        metered = _metered(case, instruments.unmetered)
        fitted = _fitted(topology, metered, instruments.currents)
        self._measured = np.flatnonzero(fitted)
        self._watched = metered[topology.ends[:, 0]] & instruments.breakers
        self.grid = _metered_grid(case, fitted, self._watched)

        channels = len(self._measured)
        self._gain = 1 + instruments.error * (rng.standard_normal(channels) + 1j * rng.standard_normal(channels))
        is_voltage = np.isin(np.arange(channels), self.grid.voltage)
        level = np.where(is_voltage, instruments.voltage_noise, instruments.current_noise)
        self._level = level * instruments.noise_spread ** rng.uniform(-1, 1, channels)
        self._noise = Wander(rng, 2 * channels, instruments.autocorrelation)

    def measure(self, truth: Truth) -> Frames:
        quantities = in_channel_order(truth.voltage, truth.injection, truth.current)
        noise = self._noise.draw(len(truth.seconds)).view(np.complex128)
        phasors = quantities[:, self._measured] * self._gain * (1 + self._level * noise)
        phasors *= np.exp(2j * np.pi * self._turns(truth.seconds))[:, None]
        return Frames(truth.time_us, phasors, truth.in_service[:, self._watched].astype(np.float64))

    def off_nominal_hz(self, seconds: Floats) -> Floats:
        return self._instruments.off_nominal_hz * (1 + np.cos(2 * np.pi * seconds / FREQUENCY_SWING_SECONDS) / 2)

    def _turns(self, seconds: Floats) -> Floats:
        """The integral of `off_nominal_hz`."""
        pace = 2 * np.pi / FREQUENCY_SWING_SECONDS
        swing: Floats = np.sin(pace * seconds) / (2 * pace)
        return self._instruments.off_nominal_hz * (seconds + swing)


def in_channel_order(voltage: NDArray[Item], injection: NDArray[Item], current: NDArray[Item]) -> NDArray[Item]:
    """Lays values out as a site file does: each bus's voltage and injection, then each branch's two ends."""
    rows = voltage.shape[:-1]
    at_buses = np.stack([voltage, injection], axis=-1)
    return np.concatenate([at_buses.reshape(*rows, -1), current.reshape(*rows, -1)], axis=-1)


def _metered(case: Case, unmetered: tuple[str, ...]) -> Bools:
    ids = case.topology.bus_ids
    for bus in unmetered:
        if bus not in ids:
            raise UsageError(f"{case.name} has no bus {bus!r}; its buses are {ids[0]} to {ids[-1]}")
    if set(unmetered) == set(ids):
        raise UsageError("no bus is left with a PMU")
    return ~np.isin(ids, unmetered)


def _fitted(topology: Topology, metered: Bools, currents: Currents) -> Bools:
    """Which of all possible channels have an instrument."""
    injections = metered & (currents != Currents.BRANCHES)
    ends = metered[topology.ends] & (currents != Currents.INJECTIONS)
    return in_channel_order(metered, injections, ends)


def _columns(fitted: Bools) -> Ints:
    return np.where(fitted, np.cumsum(fitted) - 1, ABSENT)


def _metered_grid(case: Case, fitted: Bools, watched: Bools) -> MeteredGrid:
    topology = case.topology
    names = [f"BUS{bus}/{channel}" for bus in topology.bus_ids for channel in "VI"]
    names += [f"BUS{topology.bus_ids[bus]}/I{k}" for k, ends in enumerate(topology.ends, 1) for bus in ends]
    at_buses, at_branches = np.split(_columns(fitted).reshape(-1, 2), [topology.buses])
    return MeteredGrid(
        topology=topology,
        channels=tuple(name for name, has_instrument in zip(names, fitted) if has_instrument),
        voltage=at_buses[:, 0],
        injection=at_buses[:, 1],
        current=at_branches,
        breaker=_columns(watched),
        zero_injection=np.zeros(topology.buses, dtype=bool),
        phase_shifter=case.parameters.ratio.imag != 0,
    )
