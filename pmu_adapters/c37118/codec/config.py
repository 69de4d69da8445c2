"""What a configuration frame says about the data frames that follow it."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntFlag
from functools import cached_property

from pmu_adapters.batch import Layout
from pmu_adapters.text import distinct_names

WORD_BITS = 16
MAX_CHANNELS = 200_000  # from one sender, counting each bit of a digital word


class Format(IntFlag):
    """The FORMAT word: how a station's numbers are encoded."""

    POLAR = 1
    FLOAT_PHASORS = 2
    FLOAT_ANALOGS = 4
    FLOAT_FREQUENCY = 8
    FLOAT_POLAR = 15


@dataclass(frozen=True)
class Phasor:
    """One phasor channel of a station."""

    name: str
    current: bool = False
    scale: float = 1.0  # volts or amps per count; for integers only
    shift: float = 0.0  # radians to subtract; for integers under CFG-3 only


@dataclass(frozen=True)
class Analog:
    """One analog channel of a station."""

    name: str
    gain: float = 1.0  # with `offset`, for integers under CFG-3 only
    offset: float = 0.0


@dataclass(frozen=True)
class Station:
    """One PMU's block."""

    name: str
    phasors: tuple[Phasor, ...]
    analogs: tuple[Analog, ...] = ()
    digitals: tuple[str, ...] = ()  # from the lowest bit of the first word up
    idcode: int = 1
    format: Format = Format.FLOAT_POLAR
    nominal_hz: int = 60

    @property
    def digital_words(self) -> int:
        return -(-len(self.digitals) // WORD_BITS)


@dataclass(frozen=True)
class Config:
    """A stream's configuration: its stations, its rate and its time base."""

    idcode: int
    stations: tuple[Station, ...]
    rate: float = 30.0  # frames a second
    time_base: int = 1_000_000

    @cached_property
    def channel_count(self) -> int:
        return sum(2 + len(s.phasors) + len(s.analogs) + len(s.digitals) for s in self.stations)

    def fits(self, other: "Config") -> bool:
        """Whether both describe the same data frames of the same stations, under whatever names."""
        return self._shape() == other._shape()

    def _shape(self) -> list[object]:
        blocks = ((s.idcode, s.format, len(s.phasors), len(s.analogs), s.digital_words) for s in self.stations)
        return [self.rate, self.time_base, *blocks]

    def layout(self) -> Layout:
        """Every station's FREQ, in hertz, and DFREQ, in hertz a second, come first among its analogs."""
        return Layout(
            phasors=distinct_names(
                name for s in self.stations for name in _named(s, "PHASOR", (p.name for p in s.phasors))
            ),
            analogs=distinct_names(
                name
                for s in self.stations
                for name in (*_named(s, "", ("FREQ", "DFREQ")), *_named(s, "ANALOG", (a.name for a in s.analogs)))
            ),
            digitals=distinct_names(name for s in self.stations for name in _named(s, "DIGITAL", s.digitals)),
            rate=self.rate,
            nominal_hz=float(self.stations[0].nominal_hz),
            idcode=self.idcode,
        )


def _named(station: Station, blank: str, names: Iterable[str]) -> list[str]:
    return [f"{station.name}/{name or f'{blank}{number}'}" for number, name in enumerate(names, 1)]
