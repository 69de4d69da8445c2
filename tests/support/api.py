"""The API on a real socket and a real alert log, over results that a test can set."""

import asyncio
import json
import threading
import time
from contextlib import AsyncExitStack, contextmanager

import httpx

from service.api import Snapshot, Tokens, create_app
from service.documents.alerts import Alert
from service.documents.base import iso_time
from service.roles.supervision import stop
from service.roles.web import listen, serve_http, url_of
from service.simulator import START_US
from service.store import AlertLog, DeliveryLog, Store, StoreError
from service.store.margins import MarginLog
from tests.support.processes import PATIENCE
from tests.support.servers import scratch_connection


def alert(number, kind="branch_opened", branch="L1", buses=("1", "2"), message="It happened."):
    """Its id is `a` and the number, and it is that many seconds after the simulator's start."""
    when = iso_time(START_US + number * 10**6)
    return Alert(id=f"a{number}", kind=kind, time=when, detected_at=when, branch=branch, buses=buses, message=message)


class Loop:
    """An event loop on a thread, with a Redis, while inside `with`."""

    def __init__(self, folder):
        self._folder, self._stack = folder, AsyncExitStack()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.connection = self.call(self._stack.enter_async_context(scratch_connection(self._folder)))
        return self

    def __exit__(self, *_):
        self.call(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)

    def empty_log(self):
        self.call(self.connection.call("FLUSHALL"))
        return AlertLog(self.connection)

    @contextmanager
    def running(self, coroutine):
        async def start():
            return asyncio.create_task(coroutine)

        task = self.call(start())
        try:
            yield
        finally:
            self.call(stop(task))


class SetBackend:
    def __init__(self, site, loop, result=None, window=None):
        self.areas = site.areas()
        self.alerts, self.margins = loop.empty_log(), MarginLog(loop.connection, "test")
        self.deliveries = DeliveryLog(loop.connection)
        self.history = Store(loop.connection, site).history
        self.result, self.window = result, window
        self.silent_seconds = 0
        self.health, self.faults, self.posted = [], [], []
        self.away = False

    async def snapshot(self):
        self._reach()
        if self.window is None:
            return Snapshot([self.result])
        return Snapshot([self.result], int(self.window.time_us[-1]), time.time() - self.silent_seconds)

    async def frames(self, count):
        return self._reach(self.window[-count:])

    async def sources(self):
        return self._reach(self.health)

    async def problems(self):
        return self._reach(self.faults)

    async def figures(self):
        return self._reach({"window_frames_total": len(self.window or ())})

    def figures_at_hand(self):
        return {}

    async def post(self, batch):
        self.posted.append(batch)

    def _reach(self, answer=None):
        if self.away:
            raise StoreError("Redis is away")
        return answer


class Client(httpx.Client):
    def json(self, path, **params):
        return self.get(path, params=params).raise_for_status().json()

    def events(self, **options):
        return _events(self, **options)


@contextmanager
def _events(client, **options):
    with client.stream("GET", "/v1/alerts/stream", **options) as response:
        lines = response.raise_for_status().iter_lines()
        yield (json.loads(line[5:]) for line in lines if line.startswith("data:"))


@contextmanager
def serving(loop, site, backend, tokens=None, browsers=None):
    app = create_app(site, backend, tokens or Tokens(), browsers=browsers)
    with (
        listen("127.0.0.1", 0, False) as listener,
        Client(base_url=url_of(listener, None), trust_env=False, verify=False, timeout=PATIENCE) as client,
        loop.running(serve_http(app, listener, None)),
    ):
        client.backend, client.context = backend, app.state.context
        yield client
