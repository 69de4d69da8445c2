"""A worker and the API on one store, fed frames with no ingest between."""

import time
from contextlib import contextmanager

from service.documents.base import iso_time
from service.roles.backend import StoreBackend
from service.roles.worker.worker import Worker
from service.simulator import START_US
from service.store import Store
from tests.support.api import serving
from tests.support.processes import wait_until


def at(second):
    """So many seconds after the simulator's start."""
    return iso_time(START_US + round(second * 1e6))


def estimate(loop, store, *runs, shift_us=0):
    """Starts a worker, and stops it once it has been through the frames."""
    for frames in runs:
        for first in range(0, len(frames), 32):
            for stored in store.areas:
                loop.call(stored.window.append(stored.area.select(frames[first : first + 32]), time.time(), shift_us))
    with loop.running(Worker(store, "test").run()):
        wait_until(lambda: all(head.served_us == head.position_us for head in loop.call(store.heads())))


@contextmanager
def stored_and_served(loop, site):
    """A client, whose `store` is empty."""
    loop.empty_log()
    store = Store(loop.connection, site)
    with serving(loop, site, StoreBackend(store, dict)) as client:
        client.store = store
        yield client
