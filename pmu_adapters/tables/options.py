"""What a user may say about a table's layout. All of it is optional: these are the keys of `[[table]]`."""

import codecs
from datetime import datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, StrictInt, field_validator, model_validator

Column = Annotated[StrictInt, Field(ge=1)] | str  # counted from 1, or by its heading
AngleUnit = Literal["deg", "rad"]
TIME_FORMATS = ("s", "ms", "us", "ns", "ticks", "serial")


class Columns(BaseModel):
    """Where one channel is. In a long table, a heading is a name in the `channel` column."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    magnitude: Column | None = None
    angle: Column | None = None
    real: Column | None = None
    imaginary: Column | None = None
    analog: Column | None = None
    digital: Column | None = None
    unit: Literal["V", "kV", "A", "kA"] | None = None

    @property
    def parts(self) -> dict[str, Column]:
        return {part: column for part, column in self if column is not None and part != "unit"}

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if list(self.parts) not in (["magnitude", "angle"], ["real", "imaginary"], ["analog"], ["digital"]):
            raise ValueError("give magnitude and angle, or real and imaginary, or analog, or digital")
        return self


class LongColumns(BaseModel):
    """The columns of a long table, which has a row for each time and channel. Usual headings need no key."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    channel: Column | None = None
    station: Column | None = None
    unit: Column | None = None
    value: Column | None = None
    magnitude: Column | None = None
    angle: Column | None = None

    @model_validator(mode="after")
    def _has_values(self) -> Self:
        if (self.magnitude is None) != (self.angle is None) or (self.value is not None and self.angle is not None):
            raise ValueError("give value, or magnitude and angle")
        return self


class TableOptions(BaseModel):
    """How to read a table or a COMTRADE file, where it does not say. docs/files.md describes each key.

    `long` and the values of `channels` may be given as dictionaries. A wrong key or value raises ValueError.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    files: str = "*"  # the file names that this layout is for
    station: Annotated[str, Field(min_length=1, max_length=200)] | None = None  # goes before each channel's name
    sheet: str | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    skip_rows: Annotated[int, Field(ge=0)] | None = None
    header_rows: Annotated[int, Field(ge=0)] | None = None
    time: Column | None = None
    date: Column | None = None  # where the day has a column of its own
    fraction: Column | None = None  # where the fraction of a second has one
    time_base: Annotated[float, Field(gt=0)] | None = None  # that column's counts in a second
    time_format: str | None = None  # one of TIME_FORMATS, or a strptime pattern
    day_first: bool | None = None
    timezone: str = "UTC"
    start: datetime | None = None  # what the times count from
    rate: Annotated[float, Field(gt=0, le=10_000)] | None = None
    angle_unit: AngleUnit | None = None
    long: LongColumns | None = None
    channels: dict[str, Columns] = {}

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str) -> str:
        try:
            codecs.lookup(name)
            "".encode(name)
        except LookupError:
            raise ValueError(f"{name!r} is not a known encoding; try 'cp1251' or 'shift_jis'") from None
        return name

    @field_validator("separator")
    @classmethod
    def _can_separate(cls, separator: str) -> str:
        if separator in '"\r\n\0':
            raise ValueError(f"{separator!r} cannot separate cells")
        return separator

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            if name != "UTC":
                ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a known time zone; write it like 'America/New_York'") from None
        return name

    @field_validator("time_format")
    @classmethod
    def _is_a_format(cls, name: str) -> str:
        if name not in TIME_FORMATS and "%" not in name:
            raise ValueError(f"give one of {', '.join(TIME_FORMATS)}, or a pattern such as '%d/%m/%Y %H:%M:%S.%f'")
        return name
