"""Who may ask, and how much: decided before a request's body is read."""

import os
from dataclasses import dataclass, field
from hashlib import sha256
from hmac import compare_digest
from typing import Self

from fastapi import HTTPException
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.browsers import BrowserPolicy
from service.errors import UsageError

MOST_BODY_BYTES = 4 << 20
WRITE_VARIABLE, READ_VARIABLE = "GRIDJAC_TOKEN", "GRIDJAC_READ_TOKEN"

_PUBLIC_PATHS = ("/", "/favicon.ico", "/healthz", "/readyz", "/docs", "/openapi.json")
_PUBLIC_FOLDERS = ("/static/", "/static-offline-docs/")
_READING_POSTS = ("/v1/what-if",)
_STREAM = "/v1/alerts/stream"
_TOO_LARGE = f"a request's body may have at most {MOST_BODY_BYTES >> 20} MiB"


@dataclass(frozen=True)
class Tokens:
    """The bearer tokens for reading and for writing. With neither set, anyone may read and write."""

    read: str | None = field(default=None, repr=False)
    write: str | None = field(default=None, repr=False)

    @classmethod
    def from_environment(cls) -> Self:
        return cls(_token_in(READ_VARIABLE), _token_in(WRITE_VARIABLE))

    def __bool__(self) -> bool:
        return bool(self.read or self.write)

    def rights(self, authorization: str) -> tuple[bool, bool]:
        """Whether the bearer of an Authorization header may read, and whether they may write."""
        if not self:
            return True, True
        scheme, _, offered = authorization.partition(" ")
        # Digests have one length, so the time taken says nothing of a token's either.
        digest = _digest(offered.strip() if scheme.lower() == "bearer" else "")
        reads, writes = (
            compare_digest(digest, _digest(token or "")) & bool(token) for token in (self.read, self.write)
        )
        return reads | writes, writes


def _digest(token: str) -> bytes:
    return sha256(token.encode()).digest()


def _token_in(variable: str) -> str | None:
    token = os.environ.get(variable, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise UsageError(f"{variable} should hold only printable ASCII characters, since it is sent in a header")
    return token or None


class Guard:
    """Middleware that checks a request before its body is read.

    Every path needs a token unless it is listed as public, so a new route is safe by default.
    """

    def __init__(self, app: ASGIApp, tokens: Tokens, browsers: BrowserPolicy) -> None:
        self._app, self._tokens, self._browsers = app, tokens, browsers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers = Headers(scope=scope)
        may_read, may_write = self._tokens.rights(headers.get("authorization") or _from_query(scope))
        scope.setdefault("state", {})["may_read"] = may_read
        answer = self._page_refusal(scope, headers) or _refusal(scope, headers, may_read, may_write) or self._app
        await answer(scope, _bounded(receive), _unsniffed(send))

    def _page_refusal(self, scope: Scope, headers: Headers) -> ASGIApp | None:
        """A page that has a token was given it, so with tokens only a plainly foreign write is refused."""
        is_open = not self._tokens
        if is_open and self._browsers.uses_another_name(headers):
            detail = "a browser may not reach the service by this name; give it to --allow-host, or set a token"
            return JSONResponse({"detail": detail}, 421)
        # A link from another site has no Origin, and its page cannot read the answer.
        is_scripted = _writes(scope) or (is_open and "origin" in headers)
        if is_scripted and self._browsers.is_foreign(headers, trusts_origin=is_open):
            return JSONResponse(
                {"detail": "a page from another origin may not do this; give it to --allow-origin"}, 403
            )
        return None


def _from_query(scope: Scope) -> str:
    """A browser's EventSource can set no header, so the stream takes its token as in RFC 6750, section 2.3."""
    return f"Bearer {QueryParams(scope['query_string']).get('access_token', '')}" if scope["path"] == _STREAM else ""


def _writes(scope: Scope) -> bool:
    return scope["method"] not in ("GET", "HEAD", "OPTIONS") and scope["path"] not in _READING_POSTS


def _refusal(scope: Scope, headers: Headers, may_read: bool, may_write: bool) -> ASGIApp | None:
    path = scope["path"]
    public = path in _PUBLIC_PATHS or path.startswith(_PUBLIC_FOLDERS)
    if not may_read and not public:
        detail = "send a valid token, in the header `Authorization: Bearer TOKEN`"
        return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
    if _writes(scope) and not may_write:
        return JSONResponse({"detail": "this needs the read-write token"}, 403)
    length = headers.get("content-length", "")
    if length.isdecimal() and int(length[:20]) > MOST_BODY_BYTES:
        return JSONResponse({"detail": _TOO_LARGE}, 413)
    return None


def _bounded(receive: Receive) -> Receive:
    """For a body that comes in chunks, with no length declared."""
    received = 0

    async def bounded() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > MOST_BODY_BYTES:
            raise HTTPException(413, _TOO_LARGE)
        return message

    return bounded


def _unsniffed(send: Send) -> Send:
    """Keeps a browser from reading a station's name in a document as HTML."""

    async def unsniffed(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = {**dict.fromkeys(message.get("headers", ())), (b"x-content-type-options", b"nosniff"): None}
            message["headers"] = list(headers)
        await send(message)

    return unsniffed
