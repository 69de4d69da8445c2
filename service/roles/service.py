"""Starts the store and the roles, and stops them in order."""

import asyncio
import secrets
import sys
from collections.abc import AsyncIterator, Callable, Collection, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from enum import StrEnum
from functools import partial
from pathlib import Path

from fastapi import APIRouter

from service.api import BrowserPolicy, Tokens, create_app
from service.delivery import Dispatcher
from service.errors import UsageError
from service.roles.backend import StoreBackend
from service.roles.ingest import run_ingest
from service.roles.jobs import Jobs
from service.roles.opening import opened_store
from service.roles.preflight import NO_SOURCE, check_sources, has_source
from service.roles.supervision import SWITCH_SECONDS, Job, log, while_leader
from service.roles.web import Tls, listen, serve_http, url_of
from service.roles.worker import Worker, run_workers
from service.site import Site
from service.store import Store
from service.store.embedded import EmbeddedServer

DATA_DIR = Path("gridjac-data")
DELIVERY = "delivery"  # the job of the API role that only one process does


class Role(StrEnum):
    """The three parts of the service, which may run apart."""

    INGEST = "ingest"
    WORKER = "worker"
    API = "api"


Plan = dict[str, Callable[[], Job] | None]  # by name, each job that the site file decides; None if it is not run


class Service:
    """The roles that one process runs."""

    def __init__(self, url: str, store: Store, jobs: Jobs, plan: Callable[[Store], Plan]) -> None:
        self.url = url  # empty without the API role
        self._store, self._jobs, self._plan = store, jobs, plan
        self._intake = _intake_of(store)

    async def wait(self) -> None:
        """Ends only by raising what has made a role fail."""
        await self._jobs.wait()

    async def reload(self, site: Site) -> None:
        """Goes over to an edited site. If it cannot be served, this raises before anything has been stopped."""
        store = await asyncio.to_thread(self._store.for_site, site)
        plan = await asyncio.to_thread(self._plan, store)
        intake = _intake_of(store)
        if intake == self._intake:
            del plan[Role.INGEST]  # the sources stay connected, and no frame is lost
        await self._jobs.replace(Role.WORKER, None)  # first, so that its last checkpoints are there to be carried over
        store.answer_for_room()
        async with asyncio.TaskGroup() as group:
            for name, job in plan.items():
                group.create_task(self._jobs.replace(name, job))
        self._store, self._intake = store, intake
        log.info("the site file is reloaded", extra={"buses": len(site.buses), "areas": len(store.areas)})


def _intake_of(store: Store) -> object:
    """All that the ingest role depends on."""
    site = store.site
    files = [source.config_file for source in site.sources if source.config_file and source.config_file.exists()]
    return store.fingerprint, site.sources, site.ingest, site.window, [file.stat().st_mtime_ns for file in files]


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
    browsers: BrowserPolicy | None = None,
    insecure: bool = False,
    tls: Tls | None = None,
    routers: Iterable[APIRouter] = (),
    record: Path | None = None,
) -> AsyncIterator[Service]:
    """The service runs inside `async with`. Signals are left to the caller. Port 0 is any free port."""
    tokens, routers = tokens or Tokens(), tuple(routers)
    _check(site, roles)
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

        url = redis_url

        def plan(store: Store) -> Plan:
            site, planned = store.site, Plan.fromkeys([*Role, DELIVERY])
            _check(site, roles)
            if listener:
                dispatcher = Dispatcher(site.receivers, store.alerts, store.deliveries)
                app = create_app(site, StoreBackend(store, dispatcher.figures), tokens, routers, browsers)
                # A server closes its socket. Ours stays open, so that clients wait through a reload.
                planned[Role.API] = lambda: serve_http(app, listener.dup(), tls)
                if site.receivers:
                    planned[DELIVERY] = partial(while_leader, DELIVERY, store.webhook_lease, owner, dispatcher.run)
            if Role.INGEST in roles:
                ingest = partial(run_ingest, store, record)
                planned[Role.INGEST] = partial(while_leader, "ingest", store.ingest.lease, owner, ingest)
            if set(roles) == {Role.WORKER}:
                planned[Role.WORKER] = Worker(store, owner).run
            elif Role.WORKER in roles:
                planned[Role.WORKER] = partial(run_workers, site, url, owner, len(store.areas))
            return planned

        first, jobs = plan(store), Jobs()
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_SECONDS)
        stack.push_async_callback(jobs.stop)
        for name, job in (first | {"redis": server.keep_running if server else None}).items():
            await jobs.replace(name, job)
        service = Service(url_of(listener, tls) if listener else "", store, jobs, plan)
        about = {"roles": ",".join(roles), "buses": len(site.buses), "areas": len(store.areas)}
        log.info("serving %s", service.url or "with no API", extra=about)
        yield service


def _check(site: Site, roles: Collection[Role]) -> None:
    if Role.INGEST in roles:
        if not has_source(site):
            raise UsageError(NO_SOURCE)
        check_sources(site)
