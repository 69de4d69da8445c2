"""Opens the store at the start of a process."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from service.errors import UsageError
from service.roles.supervision import RETRY_SECONDS, log
from service.site import Site
from service.store import Connection, Store, StoreError
from service.store.connection import StoreLoading
from service.store.site_store import check_format, stored_area_buses

CONNECT_SECONDS = 5.0  # for a Redis that is starting up beside us


@asynccontextmanager
async def opened_store(site: Site, url: str, patient: bool = False) -> AsyncIterator[Store]:
    """Waits for a server that is loading its data. One that is away is given a few seconds, unless `patient`."""
    deadline, loading = time.monotonic() + CONNECT_SECONDS, False
    while True:
        async with AsyncExitStack() as stack:
            try:
                connection = await Connection.open(url)
                stack.push_async_callback(connection.close)
                await check_format(connection)
                area_buses = await stored_area_buses(connection)
            except StoreLoading:
                if not loading:
                    log.info("Redis is loading its data; waiting for it")
                deadline, loading = time.monotonic() + CONNECT_SECONDS, True
            except StoreError as error:
                if not patient and time.monotonic() > deadline:
                    raise UsageError(f"cannot use the server that --redis names. {error}") from None
            else:
                store = Store(connection, site, area_buses)
                store.answer_for_room()
                yield store
                return
        await asyncio.sleep(RETRY_SECONDS)
