"""Dates and times that are written out, and their way from a time zone to UTC."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pmu_adapters.errors import InputError
from pmu_adapters.tables.options import TableOptions
from pmu_adapters.tables.table import Floats

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US
LATEST_US = 2**32 * SECOND_US  # 2106, where C37.118's clock ends
EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = EPOCH.replace(tzinfo=UTC)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_STAMP = re.compile(
    rf"""'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<date>\d{{1,4}}[-/.]\ ?\d\d?[-/.]\ ?\d{{1,4}}|\d\d?\.?[-/\ ]?{_MONTH}[-/\ .,]*\d{{2,4}}
        |\d{{4}}[-/\ ]{_MONTH}[-/\ ]\d\d?|{_MONTH}\.?\ \d\d?(?:st|nd|rd|th)?,?\ \d{{4}})?
    (?:(?(date)[T\ ,_]+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?
        \ ?(?P<half>[ap]\.?m\.?)?\ ?(?P<zone>[a-z]{{1,5}})?\ ?(?:(?P<hours>[+-]\d\d?):?(?P<minutes>\d\d)?)?)?""",
    re.I | re.X | re.A,
)
_COMPACT = re.compile(r"\d{8}T\d{6}.*")
_MINUTES_ONLY = re.compile(r"\d\d:\d\d[.,]\d+")


class Stamp(NamedTuple):
    """A written time, parsed."""

    microseconds: int  # since the epoch; since midnight if there is no date
    has_date: bool = True
    is_local: bool = False  # it states no zone


def is_stamp(text: str) -> bool:
    return 0 < len(text) < 80 and any(pattern.fullmatch(text) for pattern in (_STAMP, _COMPACT, _MINUTES_ONLY))


class StampParser:
    """A parser of written dates and times. It remembers the order of day and month once a date has shown it."""

    def __init__(self, options: TableOptions) -> None:
        self._pattern = options.time_format if "%" in (options.time_format or "") else None
        self._day_first = options.day_first
        self._knows_zone = "timezone" in options.model_fields_set
        self._midnight_us = lru_cache(maxsize=16)(self._parse_date)

    def parse(self, text: str) -> Stamp:
        """Raises InputError for what only the user can settle, and another ValueError for what is no time."""
        if self._pattern:
            moment = datetime.strptime(text, self._pattern)
            return stamp_of(moment) if moment.year > 1900 else _time_of_day(moment)
        try:
            return stamp_of(datetime.fromisoformat(text))
        except ValueError:
            return self._parse_loosely(" ".join(text.split()))

    def _parse_loosely(self, text: str) -> Stamp:
        if _MINUTES_ONLY.fullmatch(text):
            raise InputError(
                f"the time {text!r} has lost its date and hour, as when a spreadsheet saves it; give those cells the "
                'format yyyy-mm-dd hh:mm:ss.000 and save again, or set time_format = "%M:%S.%f" in [[table]]'
            )
        found = _STAMP.fullmatch(text) if len(text) < 80 else None
        if not found or not (found["date"] or found["hour"]):
            raise ValueError(text)
        microseconds = _clock_us(found) + (self._midnight_us(found["date"]) if found["date"] else 0)
        offset_us = self._offset_us(found)
        return Stamp(microseconds - (offset_us or 0), bool(found["date"]), offset_us is None)

    def _offset_us(self, found: re.Match[str]) -> int | None:
        if found["hours"]:
            minutes = 60 * int(found["hours"][1:]) + int(found["minutes"] or 0)
            return (-1 if found["hours"][0] == "-" else 1) * minutes * 60 * SECOND_US
        if (found["zone"] or "").upper() in ("Z", "UTC", "GMT"):
            return 0
        if found["zone"] and not self._knows_zone:
            raise InputError(f'{found["zone"]!r} may be several zones; set timezone = "Area/City" in [[table]]')
        return None

    def _parse_date(self, text: str) -> int:
        numbers = re.findall(r"\d+", text)
        if named := re.search(_MONTH, text, re.I):
            day, year = map(int, numbers if len(numbers[0]) <= 2 else numbers[::-1]) if numbers[1:] else (0, 0)
            month = _MONTHS.index(named[0][:3].lower()) + 1
        elif len(numbers[0]) > 2:
            year, month, day = map(int, numbers)
        else:
            day, month, year = map(int, numbers)
            if not self._is_day_first(text, day, month):
                day, month = month, day
        if year < 100:
            year += 2000 if year < 70 else 1900
        return (date(year, month, day) - EPOCH.date()).days * DAY_US

    def _is_day_first(self, text: str, first: int, second: int) -> bool:
        if self._day_first is None and first != second:
            if max(first, second) <= 12 and "." not in text:  # with dots, the day always comes first
                raise InputError(
                    f"in {text!r} either number may be the day; set day_first = true or false in [[table]]"
                )
            self._day_first = second <= 12
        return bool(self._day_first)


def stamp_of(moment: datetime) -> Stamp:
    since = moment - (_UTC_EPOCH if moment.tzinfo else EPOCH)
    return Stamp(since.days * DAY_US + since.seconds * SECOND_US + since.microseconds, True, moment.tzinfo is None)


def _time_of_day(moment: datetime) -> Stamp:
    stamp = stamp_of(moment)
    return Stamp(stamp.microseconds % DAY_US, False, stamp.is_local)


def _clock_us(found: re.Match[str]) -> int:
    hour, minute, second = (int(found[name] or 0) for name in ("hour", "minute", "second"))
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"][0] in "pP" else 0)
    if hour > 24 or minute > 59 or second > 59:  # Unix time has no place for a leap second
        raise ValueError(found[0])
    return ((hour * 60 + minute) * 60 + second) * SECOND_US + round(float(f"0.{found['fraction'] or 0}") * SECOND_US)


def to_utc(local_us: Floats, timezone: str) -> Floats:
    if timezone == "UTC":
        return local_us
    minutes, of_row = np.unique(np.nan_to_num(local_us) // (60 * SECOND_US), return_inverse=True)
    offsets_us: Floats = np.array([_offset_us(minute, ZoneInfo(timezone)) for minute in minutes.tolist()])
    return local_us - offsets_us[of_row]


def _offset_us(minute: float, zone: ZoneInfo) -> float:
    moment = EPOCH + timedelta(minutes=minute)
    earlier, later = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    if earlier != later:
        raise InputError(
            f"{moment:%Y-%m-%d %H:%M} falls in a change of the clocks in {zone.key}, so it is not one instant; "
            "export the times in UTC, or with their offsets"
        )
    return earlier.total_seconds() * SECOND_US
