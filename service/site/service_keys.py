"""The tables of the site file that set up the service."""

import os
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from estimators.interface import Settings
from estimators.monitor import METHODS
from estimators.results import EventKind
from pmu_adapters.c37118.transport.endpoint import Endpoint
from pmu_adapters.text import did_you_mean
from service.errors import UsageError
from service.site.grid.keys import Id, Name, Positive, Section, lower_case

if TYPE_CHECKING:
    Method = str
else:
    Method = Literal[METHODS]
ALERT_KINDS = tuple(kind.value for kind in EventKind)


class Source(Section):
    """A `[[source]]` table. `Endpoint` says what each key means."""

    name: Name = ""  # the site fills it in from the URL
    url: Name
    idcode: int | None = Endpoint.idcode
    decoder: Literal["native", "pypmu"] = Endpoint.decoder
    allow: tuple[Name, ...] = Endpoint.allow
    timeout: Positive = Endpoint.timeout
    max_retry: Positive = Endpoint.max_retry
    cfg3: bool = Endpoint.cfg3
    check_crc: bool = Endpoint.check_crc
    config_file: Path | None = Endpoint.config_file

    def endpoint(self, max_time_error_us: float = Endpoint.max_time_error_us) -> Endpoint:
        return Endpoint(**self.model_dump(exclude={"name"}), max_time_error_us=max_time_error_us)

    @field_validator("config_file")
    @classmethod
    def _beside_the_site_file(cls, path: Path, info: ValidationInfo) -> Path:
        return Path(info.context or "", path)

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        self.endpoint()
        return self


class EstimatorKeys(Section):
    """The `[estimator]` table."""

    method: Annotated[Method, BeforeValidator(lower_case)] = "network"
    also: tuple[Method, ...] = ()  # run beside it, for `?method=`
    forgetting: Annotated[Positive, Field(le=1)] | None = Settings.forgetting
    false_alarm_hours: Positive = Settings.false_alarm_hours
    instrument_error: Annotated[Positive, Field(le=0.1)] = Settings.instrument_error
    area_buses: Annotated[int, Field(ge=2, le=1000)] | None = None

    @property
    def methods(self) -> tuple[str, ...]:
        """Every method that runs, the default first."""
        return tuple(dict.fromkeys((self.method, *self.also)))


class Window(Section):
    """The `[window]` table."""

    seconds: Positive = 300.0
    megabytes: Positive = 512.0


class History(Section):
    """The `[history]` table."""

    days: Annotated[Positive, Field(le=3660)] = 30.0
    megabytes: Annotated[Positive, Field(le=1e6)] = 256.0


class Ingest(Section):
    """The `[ingest]` table."""

    wait_seconds: Annotated[float, Field(ge=0, le=60)] = 0.2  # for a late source, before a frame goes on without it
    lost_seconds: Positive = 2.0  # of silence, before `source_lost`
    buffer_megabytes: Positive = 256.0  # of frames, held while Redis is away
    accept_posted_frames: bool = False
    max_time_error_us: Annotated[Positive, Field(allow_inf_nan=True)] = Endpoint.max_time_error_us


class Metrics(Section):
    """The `[metrics]` table."""

    branches: bool | tuple[Id, ...] = False  # those with series of their own in /metrics: all, none, or these

    @field_validator("branches", mode="wrap")
    @classmethod
    def _in_one_complaint(cls, value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValueError:
            raise ValueError('should be true, false or a list of ids such as ["L1", "L7"]') from None


class _Subscription(Section):
    """What the tables of all receivers share: the kinds of alert to send."""

    kinds: Annotated[tuple[str, ...], Field(min_length=1)] = ALERT_KINDS

    @field_validator("kinds")
    @classmethod
    def _are_known(cls, kinds: tuple[str, ...]) -> tuple[str, ...]:
        for kind in kinds:
            if kind not in ALERT_KINDS:
                raise ValueError(f"there is no kind of alert {kind!r}{did_you_mean(kind, ALERT_KINDS)}")
        return kinds


class Webhook(_Subscription):
    """A `[[webhook]]` table."""

    table: ClassVar[Literal["webhook"]] = "webhook"

    url: SecretStr  # many receivers put a token in the path
    secret: Annotated[SecretStr, Field(min_length=1)] | None = None
    secret_env: Name | None = None

    @property
    def name(self) -> str:
        """Safe to log, and the same from run to run."""
        url = self.url.get_secret_value()
        return f"{urlsplit(url).hostname}-{sha256(url.encode()).hexdigest()[:8]}"

    def signing_secret(self) -> SecretStr:
        """Looked up only when it is needed, so that `replay` runs without it."""
        if self.secret:
            return self.secret
        if value := os.environ.get(self.secret_env or ""):
            return SecretStr(value)
        raise UsageError(f"webhook {self.name}: the environment variable that its secret_env names is not set")

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        try:
            parts = urlsplit(text)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and text.isprintable()
        except ValueError:  # its message would quote the URL
            valid = False
        if not valid:
            raise ValueError("should be a URL such as https://host/path")
        return url

    @model_validator(mode="after")
    def _has_one_secret(self) -> Self:
        if (self.secret is None) == (self.secret_env is None):
            raise ValueError("give either secret or secret_env, to sign what is sent")
        return self


class Notify(_Subscription):
    """A chat room, mailbox or syslog, by its Apprise URL."""

    table: ClassVar[Literal["notify"]] = "notify"

    name: Name  # its own, since any part of the URL may be secret, and so that a new token keeps its bookmark
    url: Annotated[SecretStr, Field(min_length=1)] | None = None
    url_env: Name | None = None

    def address(self) -> SecretStr:
        """The URL. It is looked up only when it is needed, so that `replay` runs without it."""
        if self.url:
            return self.url
        if value := os.environ.get(self.url_env or "", "").strip():
            return SecretStr(value)
        raise UsageError(f"notify {self.name}: the environment variable that its url_env names is not set")

    @field_validator("name")
    @classmethod
    def _fits_a_path(cls, name: str) -> str:
        if "/" in name or not name.strip("."):
            raise ValueError("should be a plain name with no slash, such as control-room")
        return name

    @model_validator(mode="after")
    def _has_one_url(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url or url_env")
        return self


Receiver = Webhook | Notify
