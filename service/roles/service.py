"""Starts the store and the roles, and stops them in order."""

import asyncio
import secrets
import sys
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path

from fastapi import APIRouter

from service.api import Browsers, Tokens, create_app
from service.delivery import Courier
from service.errors import UsageError
from service.roles.backend import StoreBackend
from service.roles.duty import SWITCH_SECONDS, Job, log, on_duty, stop, together
from service.roles.ingest import run_ingest
from service.roles.opening import opened_store
from service.roles.web import Tls, listen, serve_http, url_of
from service.roles.worker import Worker, run_workers
from service.site import Site
from service.store.embedded import EmbeddedServer

DATA_DIR = Path("gridjac-data")


class Role(StrEnum):
    INGEST = "ingest"
    WORKER = "worker"
    API = "api"


@dataclass(frozen=True)
class Service:
    url: str  # empty without the API role
    _roles: "asyncio.Task[None]"

    async def wait(self) -> None:
        """Ends only by raising what has made a role fail."""
        await asyncio.shield(self._roles)


@asynccontextmanager
async def running(
    site: Site,
    *,
    roles: Collection[Role] = tuple(Role),
    data_dir: Path = DATA_DIR,
    redis_url: str | None = None,
    host: str = "127.0.0.1",
    port: int = 8000,
    tokens: Tokens | None = None,
    browsers: Browsers | None = None,
    insecure: bool = False,
    tls: Tls | None = None,
    routers: Iterable[APIRouter] = (),
    record: Path | None = None,
) -> AsyncIterator[Service]:
    """The service runs inside `async with`. Signals are left to the caller. Port 0 is any free port."""
    tokens = tokens or Tokens()
    if Role.INGEST in roles and not site.sources and not site.ingest.accept_posted_frames:
        raise UsageError('the site file has no source; add a [[source]] with url = "tcp://DEVICE:4712" and its idcode')
    if Role.API in roles and tls:
        tls.check()
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(listen(host, port, bool(tokens) or insecure)) if Role.API in roles else None
        # Only one service has the data folder, so it takes back a killed predecessor's leases at once.
        owner = secrets.token_hex(8) if redis_url else "embedded"
        server = None
        if not redis_url:
            server = await stack.enter_async_context(EmbeddedServer(data_dir))
            redis_url = server.url
        store = await stack.enter_async_context(opened_store(site, redis_url))

        jobs: list[Job] = []
        if listener:
            courier = Courier(site.receivers, store.alerts, store.deliveries)
            app = create_app(site, StoreBackend(store, courier.figures), tokens, routers, browsers)
            jobs.append(serve_http(app, listener, tls))
            if site.receivers:
                jobs.append(on_duty("delivery", store.webhook_lease, owner, courier.run))
        if Role.INGEST in roles:
            jobs.append(on_duty("ingest", store.ingest.lease, owner, partial(run_ingest, store, record)))
        if Role.WORKER in roles:
            alone = set(roles) == {Role.WORKER}
            jobs.append(Worker(store, owner).run() if alone else run_workers(site, redis_url, owner, len(store.areas)))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_SECONDS)
        if server:
            jobs.append(server.keep_running())
        service = Service(url_of(listener, tls) if listener else "", asyncio.create_task(together(*jobs)))
        stack.push_async_callback(stop, service._roles)
        await asyncio.sleep(0)  # a task that is cancelled before it has begun cleans nothing up
        about = {"roles": ",".join(roles), "buses": len(site.buses), "areas": len(store.areas)}
        log.info("serving %s", service.url or "with no API", extra=about)
        yield service
