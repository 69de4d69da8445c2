"""What every route does alike: it answers HEAD, and refuses a query parameter that it does not know."""

from collections.abc import Iterator

from fastapi import HTTPException, Request
from fastapi.dependencies.models import Dependant
from pydantic import BaseModel
from starlette.types import ASGIApp, Receive, Scope, Send

from pmu_adapters.text import did_you_mean

CACHE_BUSTER = "_"  # jQuery and others add it to get past caches


class HeadAsGet:
    """Middleware that routes a HEAD as a GET. The server still knows it for a HEAD, and sends no body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "HEAD":
            scope = {**scope, "method": "GET", "state": {**scope.get("state", {}), "is_head": True}}
        await self._app(scope, receive, send)


def is_head(request: Request) -> bool:
    return getattr(request.state, "is_head", False)


async def known_parameters(request: Request) -> None:
    """A misspelt filter would otherwise give an answer that looks right and is to another question."""
    if not request.query_params:
        return
    known = sorted(set(_query_names(request.scope["route"].dependant)))
    for name in request.query_params:
        if name != CACHE_BUSTER and name not in known:
            hint = did_you_mean(name, known) or f"; it takes {', '.join(known) or 'none'}"
            raise HTTPException(422, f"this route has no parameter {name[:100]!r}{hint}")


def _query_names(dependant: Dependant) -> Iterator[str]:
    for parameter in dependant.query_params:
        kind = parameter.field_info.annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from (field.alias or name for name, field in kind.model_fields.items())
        else:
            yield parameter.alias
    for inner in dependant.dependencies:
        yield from _query_names(inner)
