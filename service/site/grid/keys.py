"""The tables of the site file that describe the grid and its channels."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator

HIGHEST_KV = 2000  # above any grid's
HIGHEST_LIMIT = 2.0  # of a voltage, per unit

Location = tuple[str | int, ...]


class SiteMistake(ValueError):
    """A fault that only shows between tables, with the place to point at."""

    def __init__(self, message: str, *location: str | int) -> None:
        super().__init__(message)
        self.location = location


class Section(BaseModel):
    """The base of the site file's tables."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


def _integer_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=600)]
Id = Annotated[Name, BeforeValidator(_integer_as_text)]
Positive = Annotated[float, Field(gt=0, strict=True)]


class Phasor(Section):
    """How one voltage or current is had from the channels that are sent. A bare name is `{ channel = name }`."""

    channel: Name | None = None
    phases: tuple[Name, Name, Name] | None = None  # A, B and C, for their positive sequence
    p: Name | None = None  # analog channels in MW and Mvar, in place of a current
    q: Name | None = None
    ratio: Positive = 1.0
    angle_deg: float = 0.0
    reversed: bool = False
    line_to_line: bool = False

    @property
    def phasor_names(self) -> tuple[str, ...]:
        return (self.channel,) if self.channel else self.phases or ()

    @property
    def analog_names(self) -> tuple[str, ...]:
        return (self.p, self.q) if self.p and self.q else ()

    @property
    def name(self) -> str:
        return self.channel or "+".join(self.phasor_names or self.analog_names)

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if bool(self.channel) + bool(self.phases) + bool(self.p) != 1 or bool(self.p) != bool(self.q):
            raise ValueError("give one of channel, phases, or p and q together")
        return self


class Breaker(Section):
    """The digital channel of a breaker's status."""

    channel: Name
    inverted: bool = False  # the bit is set when the breaker is open


def _name_as_table(value: object) -> object:
    if isinstance(value, list):
        raise ValueError("give one channel here; only a bus's voltage and injection may be lists")
    return {"channel": value} if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _is_a_voltage(phasor: Phasor) -> Phasor:
    if phasor.p:
        raise ValueError("p and q stand for a current, not for a voltage")
    return phasor


Current = Annotated[Phasor, BeforeValidator(_name_as_table)]
Voltage = Annotated[Current, AfterValidator(_is_a_voltage)]
BreakerKey = Annotated[Breaker | None, BeforeValidator(_name_as_table)]


def _in_kilovolts(base_kv: float) -> float:
    if base_kv > HIGHEST_KV:
        raise ValueError(f"{base_kv:g} looks like volts; give kilovolts, {base_kv / 1000:g}")
    return base_kv


def _in_per_unit(limit: float) -> float:
    if limit > HIGHEST_LIMIT:
        raise ValueError(f"{limit:g} looks like kilovolts or a percentage; give per unit, such as 0.95 or 1.05")
    return limit


VoltageLimit = Annotated[Positive, AfterValidator(_in_per_unit)]


class Bus(Section):
    """A `[[bus]]` table."""

    id: Id
    type: Annotated[Literal["pq", "pv", "slack"], BeforeValidator(lower_case)] = "pq"
    base_kv: Annotated[Positive, AfterValidator(_in_kilovolts)] = math.nan  # line to line; needed where measured
    voltages: Annotated[tuple[Voltage, ...], BeforeValidator(_as_list)] = Field((), alias="voltage")
    injections: Annotated[tuple[Current, ...], BeforeValidator(_as_list)] = Field((), alias="injection")  # summed
    zero_injection: bool = False
    latitude: Annotated[float, Field(ge=-90, le=90, strict=True)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180, strict=True)] | None = None
    min_voltage: VoltageLimit | None = None  # in place of the case's
    max_voltage: VoltageLimit | None = None

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        if self.injections and self.zero_injection:
            raise ValueError("give injection or zero_injection, not both")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give latitude and longitude together")
        return self


class Branch(Section):
    """A `[[branch]]` table."""

    id: Id
    from_bus: Id = Field("", alias="from")  # may be left to the case
    to_bus: Id = Field("", alias="to")
    from_current: Current | None = None
    to_current: Current | None = None
    from_voltage: Voltage | None = None  # on the line's side of the breaker
    to_voltage: Voltage | None = None
    breaker: BreakerKey = None  # of the whole branch
    from_breaker: BreakerKey = None
    to_breaker: BreakerKey = None
    phase_shifter: bool = False
    rating_mva: Positive | None = None  # in place of the case's


class Tie(Section):
    """A metered line or unit that leaves the site."""

    id: Id
    bus: Id
    current: Current  # out of the bus
    voltage: Voltage | None = None  # on the line's side of the breaker
    breaker: BreakerKey = None


def _as_a_share(error: float) -> float:
    if error > 1:
        raise ValueError(f"{error:g} looks like a percentage; give a share, {error / 100:g}")
    return error


class CaseKeys(Section):
    """The `[case]` table."""

    file: Name  # a MATPOWER file, relative to the site file, or a built-in name
    prior: bool = False
    error: Annotated[Positive, AfterValidator(_as_a_share)] = 0.05  # of a recorded impedance
