"""Sorts phasor channels into stations, each with its voltages and its currents."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complexes, Floats
from pmu_adapters.tables.channels.units import without_units
from service.site.channel_map import POSITIVE_SEQUENCE

_PHASE_LETTERS = ("ABC", "RYB", "RST", "123", "abc")
_VOLTAGE = re.compile(r"(?<![a-z])([vu][abcrystpnz]{0,3}|[abc]v|vpos|vph|volt[a-z]*)(?![a-z])", re.I)
_CURRENT = re.compile(r"(?<![a-z])(i[abcrystpnzl]{0,3}|[abc]i|ipos|iph|inj[a-z]*|curr[a-z]*)(?![a-z])", re.I)
_NOT_POSITIVE = re.compile(r"i[0nz]|.*(neg|zero|neut).*", re.I)
_STRETCHES = 12

Number = TypeVar("Number", bound=np.inexact)


@dataclass(frozen=True, eq=False)
class Reading:
    """The samples of one voltage or current."""

    channels: tuple[str, ...]  # one, or three phases
    values: Complexes
    bay: str = ""  # the line or unit, where it was sent as a station of its own

    @property
    def key(self) -> object:
        """As a site file gives it."""
        return self.channels[0] if len(self.channels) == 1 else {"phases": list(self.channels)}

    @property
    def label(self) -> str:
        return self.bay or split_name(self.channels[0])[1]

    @property
    def tag(self) -> str:
        """The label without its quantity: what a line's voltage and current have in common, as V7 and I7 do."""
        if self.bay:
            return self.bay
        rest, found = re.subn(f"{_VOLTAGE.pattern}|{_CURRENT.pattern}", "", self.label, count=1, flags=re.I)
        return (rest if found else re.sub("^[VUI]", "", rest)).strip(" _:.-")

    @cached_property
    def size(self) -> float:
        return typical(np.abs(self.values)).real


@dataclass(frozen=True, eq=False)
class Station:
    """The voltages and currents that are measured at one bus."""

    name: str
    voltage: Reading  # a live one, of either kind below
    currents: list[Reading]
    bus_voltages: list[Reading]
    line_voltages: dict[Reading, Reading]  # by the current of the same line

    @property
    def kv(self) -> float:
        """As measured, line to line."""
        return float(self.voltage.size * 3**0.5 / 1e3)


def typical(values: Complexes | Floats) -> complex:
    known = values[~np.isnan(values)]
    return complex(np.median(known.real), np.median(known.imag)) if len(known) else 0


def stretch_means(rows: NDArray[Number]) -> NDArray[Number]:
    """Each row's mean over a few equal stretches of time, or over none if there are too few frames.

    Loads wander slowly, so that averaging leaves their swings and removes the noise.
    """
    if rows.shape[1] < 2 * _STRETCHES:
        return rows[:, :0]
    return np.column_stack([part.mean(axis=1) for part in np.array_split(rows, _STRETCHES, axis=1)])


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


class ChannelOf(str):
    """A channel's name, with the station that its table showed in some other way, such as by a point tag."""

    station: str

    def __new__(cls, name: str, station: str) -> "ChannelOf":
        channel = super().__new__(cls, name)
        channel.station = station
        return channel


def split_name(channel: str) -> tuple[str, str]:
    """The station, and the rest. Tables often join the two with an underscore or the like, or name no station."""
    if isinstance(channel, ChannelOf):
        return channel.station, without_units(channel.partition(channel.station)[2] or channel).strip("/")
    if "/" in channel:
        station, _, label = channel.partition("/")
        return station, label
    found = re.fullmatch(r"(.*)[_:. -](.+)", channel)
    return (found[1], found[2]) if found else ("", channel)


def find_stations(phasors: Mapping[str, Complexes]) -> list[Station]:
    """Those that have a voltage."""
    by_station: defaultdict[str, dict[str, Complexes]] = defaultdict(dict)
    for channel, values in phasors.items():
        by_station[split_name(channel)[0]][channel] = values
    return [station for name, channels in by_station.items() if (station := _station(name, channels))]


def _station(name: str, channels: dict[str, Complexes]) -> Station | None:
    readings = _readings(channels)
    named = [reading for reading in readings if _VOLTAGE.search(reading.label) and not _CURRENT.search(reading.label)]
    # Where names do not tell, volts outnumber amps.
    candidates = named or [reading for reading in readings if not _CURRENT.search(reading.label)]
    if not candidates:
        return None
    highest = max(reading.size for reading in candidates)
    voltages = [reading for reading in candidates if reading.size >= 0.7 * highest]
    # V1 and I1 may be positive sequences. They are where V2 is next to nothing, and I2 is then no line's current.
    sequences = {reading.tag for reading in named if reading not in voltages} & {"2"}
    currents = [
        reading
        for reading in readings
        if reading not in named + voltages
        and reading.tag not in sequences
        and not _NOT_POSITIVE.fullmatch(reading.label)
    ]
    by_tag = {voltage.tag: voltage for voltage in voltages if voltage.tag}
    if len(voltages) == 1 and plain(voltages[0].tag) in ("1", "pos", "ps", "pm"):
        by_tag = {}
    on_lines = {current: by_tag.pop(current.tag) for current in currents if current.tag in by_tag}
    return Station(name, voltages[0], currents, [one for one in voltages if one not in on_lines.values()], on_lines)


def _readings(channels: dict[str, Complexes]) -> list[Reading]:
    """Three phases give way to their positive sequence, which is the device's own if it sends one."""
    singles = {name: Reading((name,), values) for name, values in channels.items()}
    readings = []
    for phases in _named_as_phases(channels):
        if not singles.keys() >= set(phases):
            continue
        values = np.array([channels[name] for name in phases])
        positive = Reading(phases, POSITIVE_SEQUENCE @ values)
        if _are_120_apart(values):
            family = [singles.pop(name) for name in list(singles) if _differ_in_one_place(name, phases)]
            own = (one for one in family if typical(np.abs(one.values - positive.values)).real < 0.01 * positive.size)
            readings.append(next((one for one in own if one.channels[0] not in phases), positive))
    return readings + list(singles.values())


def _named_as_phases(channels: Mapping[str, object]) -> Iterator[tuple[str, ...]]:
    for name in channels:
        for place in reversed(range(len(name))):
            for letters in _PHASE_LETTERS:
                if name[place] == letters[0]:
                    yield tuple(name[:place] + letter + name[place + 1 :] for letter in letters)


def _are_120_apart(phases: Complexes) -> bool:
    lags = [np.angle(typical(phases[k] * phases[(k + 1) % 3].conj()), deg=True) for k in range(3)]
    return all(abs(lag - 120) < 15 for lag in lags)


def _differ_in_one_place(name: str, phases: tuple[str, ...]) -> bool:
    """Whether a channel is a phase or a sequence of the same quantity, as V0 and VP are of VA, VB and VC."""
    first = phases[0]
    place = next(place for place, (one, other) in enumerate(zip(first, phases[1])) if one != other)
    return len(name) == len(first) and name[:place] == first[:place] and name[place + 1 :] == first[place + 1 :]
