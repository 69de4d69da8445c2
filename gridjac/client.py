"""A client of the running service. It returns the documents that /docs describes, as typed objects."""

import logging
import os
import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError

from gridjac.errors import GridjacError
from service.api.routes.alerts import BEFORE_ALL, AlertPage
from service.api.routes.analysis import LiveStability, LiveState
from service.api.routes.grid import AdviceList, LiveBranches, LiveChannels, SiteDocument, Sources
from service.api.routes.jacobian import LiveJacobian
from service.api.routes.outages import LiveAftermath, LiveContingencies, LiveSensitivities, LiveWhatIf
from service.documents.alerts import Alert, TracedAlert
from service.documents.history import BranchHistory

SILENCE_SECONDS = 45.0  # the service sends a comment every 15 s, so a longer silence is a dead connection
RETRY_SECONDS = 1.0

Answer = TypeVar("Answer", bound=BaseModel)
Time = datetime | str  # UTC, unless it has a zone

log = logging.getLogger("gridjac.client")


class ServiceError(GridjacError):
    """The service refused a request, or could not be reached. `status` is the HTTP status, or None with no answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """The routes of one service. The token is by default $GRIDJAC_TOKEN, or else $GRIDJAC_READ_TOKEN.

    Further keywords go to `httpx.Client`, such as `verify` for a private authority. An estimate is served even after
    its frames have stopped, so check its `stale`.
    """

    def __init__(
        self, url: str = "http://127.0.0.1:8000", token: str | None = None, *, timeout: float = 30, **options: Any
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise ServiceError("the service's address should begin with http:// or https://")
        token = token or os.environ.get("GRIDJAC_TOKEN") or os.environ.get("GRIDJAC_READ_TOKEN")
        self._http = httpx.Client(base_url=url, timeout=timeout, **options)
        if token:
            self._http.headers["Authorization"] = f"Bearer {token}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def jacobian(
        self, bus: str | None = None, *, method: str | None = None, scaling: str = "v", at: Time | None = None
    ) -> LiveJacobian:
        """The Jacobian, or one bus's rows, now or `at` a past time. It has `matrix()` and `entry(row, column)`."""
        path = "/v1/jacobian" if bus is None else f"/v1/jacobian/{quote(bus, safe='')}"
        return self._ask(LiveJacobian, path, method=method, scaling=scaling, at=at)

    def branches(self, *, at: Time | None = None) -> LiveBranches:
        """Each branch's status, flow and learned values, and each tie's status."""
        return self._ask(LiveBranches, "/v1/branches", at=at)

    def branch_history(self, branch: str, *, since: Time | None = None, until: Time | None = None) -> BranchHistory:
        """A branch's values, flow and status over time."""
        return self._ask(BranchHistory, f"/v1/branches/{quote(branch, safe='')}/history", since=since, until=until)

    def channels(self) -> LiveChannels:
        """Each channel's state, noise and learned errors."""
        return self._ask(LiveChannels, "/v1/channels")

    def state(self) -> LiveState:
        """The bus voltages."""
        return self._ask(LiveState, "/v1/state")

    def stability(self, *, at: Time | None = None) -> LiveStability:
        """How near the Jacobian is to singular, and the weakest buses."""
        return self._ask(LiveStability, "/v1/stability", at=at)

    def site(self) -> SiteDocument:
        """The buses and what joins them."""
        return self._ask(SiteDocument, "/v1/site")

    def sources(self) -> Sources:
        """Each source's health."""
        return self._ask(Sources, "/v1/sources")

    def advice(self) -> AdviceList:
        """Likely wiring mistakes, and where a further PMU would show most."""
        return self._ask(AdviceList, "/v1/advice")

    def what_if(self, changes: Mapping[str, complex]) -> LiveWhatIf:
        """The first-order answer to changes of P + jQ into some buses, in per unit. Nothing is sent to the grid."""
        return self._ask(LiveWhatIf, "/v1/what-if", {"changes": _changes(changes)})

    def what_if_open(self, *branches: str, changes: Mapping[str, complex] | None = None) -> LiveAftermath:
        """The flows and voltages if these branches opened, by an AC power flow. Nothing is sent to the grid."""
        return self._ask(LiveAftermath, "/v1/what-if", {"open": branches, "changes": _changes(changes or {})})

    def sensitivities(self, *, bus: str | None = None, branch: str | None = None) -> LiveSensitivities:
        """The PTDFs for power into a bus, or the LODFs for the outage of a branch."""
        return self._ask(LiveSensitivities, "/v1/sensitivities", bus=bus, branch=branch)

    def contingencies(self, limit: int | None = None) -> LiveContingencies:
        """The single outages that would hurt most now."""
        return self._ask(LiveContingencies, "/v1/contingencies", limit=limit)

    def alerts(
        self,
        *,
        kind: str | Iterable[str] = (),
        bus: str | None = None,
        branch: str | None = None,
        since: Time | None = None,
        until: Time | None = None,
        acknowledged: bool | None = None,
    ) -> list[Alert]:
        """All that are kept and pass the filters, oldest first."""
        wanted = {"kind": _kinds(kind), "bus": bus, "branch": branch, "acknowledged": acknowledged}
        found: list[Alert] = []
        after: str | None = BEFORE_ALL
        while after:
            page = self._ask(AlertPage, "/v1/alerts", None, after=after, since=since, until=until, **wanted)
            found, after = found + page.alerts, page.next
        return found

    def alert(self, alert_id: str) -> TracedAlert:
        """One alert, with the phasors around it."""
        return self._ask(TracedAlert, f"/v1/alerts/{quote(alert_id, safe='')}")

    def acknowledge(self, alert_id: str, *, name: str | None = None, note: str | None = None) -> Alert:
        """Marks an alert as seen."""
        path = f"/v1/alerts/{quote(alert_id, safe='')}/acknowledge"
        return self._ask(Alert, path, _given({"name": name, "note": note}))

    def follow(
        self,
        after: str | None = None,
        *,
        kind: str | Iterable[str] = (),
        bus: str | None = None,
        branch: str | None = None,
    ) -> Generator[Alert, None, None]:
        """Alerts as they are raised: from this call on, or after the alert with the id `after` ("0" for all).

        When the connection breaks or the service restarts, it logs a warning, keeps trying, and resumes where it was.
        A refusal that waiting cannot mend, such as a wrong token or an unknown bus, raises ServiceError.
        """
        if after is None:
            newest = self._ask(AlertPage, "/v1/alerts", last=1).alerts
            after = newest[0].id if newest else BEFORE_ALL
        return self._follow(after, _given({"kind": _kinds(kind), "bus": bus, "branch": branch}))

    def _follow(self, after: str, query: dict[str, Any]) -> Generator[Alert, None, None]:
        warned = False
        while True:
            headers = {"Last-Event-ID": after}
            try:
                with self._http.stream(
                    "GET", "/v1/alerts/stream", params=query, headers=headers, timeout=SILENCE_SECONDS
                ) as response:
                    _check(response)
                    warned = False
                    for data in _events(response.iter_bytes()):
                        alert = _parsed(Alert, data, response)
                        after = alert.id
                        yield alert
                cause = "the service ended it"
            except httpx.RequestError as error:
                cause = str(error) or type(error).__name__
            except ServiceError as error:
                if error.status != httpx.codes.TOO_MANY_REQUESTS and not httpx.codes.is_server_error(error.status or 0):
                    raise
                cause = str(error)
            if not warned:
                log.warning("the stream of alerts broke, and will resume: %s", cause)
            warned = True
            time.sleep(RETRY_SECONDS)

    def _ask(self, model: type[Answer], path: str, body: object = None, /, **query: object) -> Answer:
        try:
            response = self._http.request("GET" if body is None else "POST", path, params=_given(query), json=body)
        except httpx.RequestError as error:
            address = self._http.base_url.netloc.decode()
            raise ServiceError(f"no answer from {address}: {str(error) or type(error).__name__}") from error
        _check(response)
        return _parsed(model, response.content, response)


def _changes(changes: Mapping[str, complex]) -> list[dict[str, object]]:
    return [{"bus": bus, "p": float(power.real), "q": float(power.imag)} for bus, power in changes.items()]


def _kinds(kind: str | Iterable[str]) -> list[str]:
    return [kind] if isinstance(kind, str) else list(kind)


def _given(values: Mapping[str, object]) -> dict[str, Any]:
    given = {name: value for name, value in values.items() if value is not None}
    return {name: value.isoformat() if isinstance(value, datetime) else value for name, value in given.items()}


def _check(response: httpx.Response) -> None:
    if not response.is_success:
        response.read()
        try:
            cause = response.json()["detail"]
        except (ValueError, LookupError, TypeError):  # a proxy's own page
            cause = response.reason_phrase
        raise ServiceError(f"{response.url.path} answered {response.status_code}: {cause}", response.status_code)


def _parsed(model: type[Answer], content: bytes, response: httpx.Response) -> Answer:
    try:
        return model.model_validate_json(content)
    except ValidationError as error:
        message = f"{response.url.path} gave an answer that this version of gridjac cannot read"
        raise ServiceError(message, response.status_code) from error


def _events(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The data of each whole server-sent event. It is cut as bytes, since a name may hold a Unicode line break."""
    pending = b""
    for chunk in chunks:
        *events, pending = (pending + chunk).split(b"\n\n")
        for event in events:
            yield from (line.removeprefix(b"data:") for line in event.split(b"\n") if line.startswith(b"data:"))
