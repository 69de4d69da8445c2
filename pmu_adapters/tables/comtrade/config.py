"""The .cfg part, which describes the channels and the sampling."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

from pmu_adapters.errors import InputError
from pmu_adapters.tables.channels.headings import heading_of
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Heading, check_columns
from pmu_adapters.tables.timing.stamps import SECOND_US, StampParser

VALUE_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_PARTS = {"m": "magnitude", "a": "angle", "r": "real", "i": "imaginary"}  # the second letter of a phase such as Pm
_STAT_FAULTS = ("SC", "SD", "SE", "SF")  # the phases that stand for STAT's bits 12 to 15
_FAULT_NAMES = ("DTVLD", "PMUERR")  # for a writer that leaves the phase out


@dataclass(frozen=True)
class Analog:
    """One analog channel of a COMTRADE recording."""

    heading: Heading
    factor: float  # to primary values
    offset: float
    component: str  # what it monitors, which for a concentrator is the device


@dataclass(frozen=True)
class Digital:
    """One status channel of a COMTRADE recording."""

    heading: Heading
    marks_fault: bool  # when it is set, its station's values are unusable


@dataclass(frozen=True)
class Config:
    """What a .cfg file says."""

    year: int
    analogs: list[Analog]
    digitals: list[Digital]
    nominal_hz: float | None
    rates: list[tuple[float, float]]  # samples a second, and the last sample at that rate; empty if not fixed
    start_us: int  # as written
    utc_offset_us: int | None  # None before the 2013 edition
    stamp_us: float  # the unit of the data's time stamps
    value_type: str


class _Lines:
    """A cursor over the lines of a .cfg file."""

    def __init__(self, text: str) -> None:
        self._lines = text.rstrip("\0\x1a \t\n").split("\n")
        self.number = 0
        self.expected = ""

    def take(self, expected: str, fields: int, optional: bool = False) -> list[str]:
        """The next line's fields, padded with empty ones to at least `fields`."""
        self.number, self.expected = self.number + 1, expected
        if self.number > len(self._lines) and not optional:
            raise ValueError
        line = self._lines[self.number - 1] if self.number <= len(self._lines) else ""
        return [field.strip() for field in line.split(",")] + [""] * fields


def parse_config(text: str, options: TableOptions) -> Config:
    lines = _Lines(text)
    try:
        return _parse(lines, options)
    except InputError:
        raise
    except (ValueError, KeyError, ArithmeticError):
        raise InputError(f"line {lines.number} of the configuration should hold {lines.expected}") from None


def _parse(lines: _Lines, options: TableOptions) -> Config:
    station, _, edition, *_ = lines.take("the station, the device and the edition's year", 3)
    year = int(edition or 1991)
    _, analog_count, digital_count, *_ = lines.take("the numbers of channels, such as 12,8A,4D", 3)
    counts = int(analog_count.rstrip("Aa")), int(digital_count.rstrip("Dd"))
    check_columns(sum(map(abs, counts)))
    analogs = [_analog(lines.take("an analog channel", 13), station) for _ in range(counts[0])]
    digitals = [_digital(lines.take("a status channel", 5), station) for _ in range(counts[1])]
    nominal_hz = _number(lines.take("the line frequency", 1)[0], 0)
    rate_count = int(lines.take("the number of sample rates", 1)[0] or 0)
    rates = [_rate(lines.take("a sample rate and its last sample", 2)) for _ in range(max(rate_count, 1))]
    day, clock, *_ = lines.take("the first sample's time, as dd/mm/yyyy,hh:mm:ss.ssssss", 2)
    start_us = _start_us(f"{day} {clock}", year, options.day_first)
    lines.take("the trigger's time", 2)
    value_type = VALUE_TYPES[lines.take(f"one of {', '.join(VALUE_TYPES)}", 1)[0].upper()]
    multiplier = _number(lines.take("the time stamps' multiplier", 1, optional=True)[0], 1)
    offset = _utc_offset_us(lines.take("the offset from UTC, such as -5h30", 1, optional=True)[0])
    stamp_us = multiplier * (1e-3 if len(clock.partition(".")[2]) > 6 else 1)
    rates = rates if all(rate > 0 for rate, _ in rates) else []
    return Config(year, analogs, digitals, nominal_hz or None, rates, start_us, offset, stamp_us, value_type)


def _start_us(text: str, year: int, day_first: bool | None) -> int:
    """The day comes first since the 1999 edition, but recorders also write it the other way."""
    if day_first is None:
        with suppress(ValueError):
            return _start_us(text, year, year > 1991)
        day_first = year <= 1991
    return StampParser(TableOptions(day_first=day_first)).parse(text).microseconds


def _number(text: str, default: float) -> float:
    value = float(text) if text else default
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def _rate(fields: list[str]) -> tuple[float, float]:
    return _number(fields[0], 0), _number(fields[1], 0)


def _name(channel: str, station: str) -> str:
    """A recording of many PMUs names its channels STATION:CHANNEL."""
    if ":" in channel:
        return channel.replace(":", "/", 1)[:300]
    return (f"{station}/{channel}" if station and "/" not in channel else channel)[:300]


def _analog(fields: list[str], station: str) -> Analog:
    _, channel, phase, component, unit, factor, offset, _, _, _, primary, secondary, side, *_ = fields
    part = _PARTS.get(phase[1], "") if len(phase) == 2 else ""
    heading = Heading(_name(channel, station), heading_of([], unit).unit, (channel,), part, written=f"{channel} {unit}")
    is_angle = part == "angle" or heading.unit[:3] in ("deg", "rad")
    ratio = _number(primary, 1) / _number(secondary, 1) if side.upper() == "S" and not is_angle else 1
    return Analog(heading, float(factor) * ratio, _number(offset, 0) * ratio, component)


def _digital(fields: list[str], station: str) -> Digital:
    heading = Heading(_name(fields[1], station), cells=(fields[1],), part="digital")
    return Digital(heading, fields[2].upper() in _STAT_FAULTS or fields[1].upper().endswith(_FAULT_NAMES))


def _utc_offset_us(code: str) -> int | None:
    if code.lower() in ("", "x"):
        return None
    if not (found := re.fullmatch(r"([+-]?)(\d\d?)(?:h(\d\d?)?)?t?", code, re.I)):
        raise ValueError(code)
    return (-1 if found[1] == "-" else 1) * (60 * int(found[2]) + int(found[3] or 0)) * 60 * SECOND_US
