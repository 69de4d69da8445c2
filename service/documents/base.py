"""What every document shares: how times and missing numbers are written."""

import math
from datetime import UTC, datetime, timedelta
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from estimators.arrays import Floats

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]


def _from_iso(value: object) -> datetime:
    """Stricter than pydantic, which would read `2026` as so many seconds after 1970."""
    try:
        return datetime.fromisoformat(str(value))
    except ValueError:
        raise ValueError("should be a time such as 2026-01-01T12:00:00Z") from None


IsoTime = Annotated[datetime, BeforeValidator(_from_iso)]  # as a client sends it


class Document(BaseModel):
    """The base of all that is written as JSON.

    Every field is always written, and a number that is not finite is written as null.
    """

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,  # a command pays only for the documents that it writes
        serialize_by_alias=True,
        validate_by_name=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class Input(BaseModel):
    """What a client sends."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Freshness(Document):
    """The age of an answer."""

    age_seconds: float | None
    """Since the frame that it rests on was taken in; null if that is not known."""
    stale: bool
    """True when it is too old to act on."""


def iso_time(time_us: int) -> str:
    moment = EPOCH + timedelta(microseconds=int(time_us))
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def microseconds(moment: datetime) -> int:
    """Since the Unix epoch. A time with no zone is UTC."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)


def parse_time_us(time: str) -> int:
    """The inverse of `iso_time`."""
    return microseconds(datetime.fromisoformat(time))


def number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def numbers(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
