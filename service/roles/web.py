"""The API role's server."""

import asyncio
import os
import socket
import ssl
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

import uvicorn
from fastapi import FastAPI

from service.api import end_streams
from service.errors import UsageError

GRACE_SECONDS = 2  # for open requests, when stopping


@dataclass(frozen=True)
class Tls:
    """The certificate and the key for HTTPS."""

    certificate: Path
    key: Path | None = None  # None if it is in the certificate's file

    def check(self) -> None:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            files = " and ".join(str(path) for path in (self.certificate, self.key) if path)
            reason = "they should be a PEM certificate and its key, with no passphrase"
            reason = reason if isinstance(error, ssl.SSLError) else str(error.strerror)
            raise UsageError(f"cannot set up TLS from {files}: {reason}") from None


def listen(host: str, port: int, beyond_loopback: bool) -> socket.socket:
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))  # IPv4, if it has both
    except (socket.gaierror, UnicodeError):
        raise UsageError(f"cannot listen on {host!r}: there is no such address") from None
    if not beyond_loopback and not ip_address(address[0]).is_loopback:
        raise UsageError(
            f"{host} can be reached from other machines: set GRIDJAC_TOKEN, or pass --insecure to let anyone in"
        )
    try:
        listener = socket.create_server(address, family=family)
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
        raise UsageError(f"cannot listen on {host}:{port}: {reason}; choose another --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # asyncio does so only for sockets of its own
    return listener


def url_of(listener: socket.socket, tls: Tls | None) -> str:
    host, port = listener.getsockname()[:2]
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


async def serve_http(app: FastAPI, listener: socket.socket, tls: Tls | None) -> None:
    """Until it is cancelled."""
    config = uvicorn.Config(
        app,
        lifespan="on",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=GRACE_SECONDS,
        ssl_certfile=tls.certificate if tls else None,
        ssl_keyfile=tls.key if tls else None,
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        end_streams(app)
        server.should_exit = True
        await serving


class _Server(uvicorn.Server):
    """A uvicorn server that leaves the signals to us."""

    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """Signals stop the whole service, in its own order."""
        return nullcontext()
