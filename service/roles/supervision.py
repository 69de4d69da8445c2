"""What the roles share: riding out Redis's faults, and doing a job that only one process may do."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

from service.documents.alerts import Alert
from service.logs import RateLimit
from service.store import Store, StoreError
from service.store.lease import Lease

LEASE_SECONDS = 5.0  # so long after a process dies, another takes its work
RENEW_SECONDS = 1.0
RETRY_SECONDS = 0.25
SHUTDOWN_SECONDS = 2.0  # for the last writes of a role that is stopping
SWITCH_SECONDS = 0.0005  # the longest that a thread's mathematics keeps the event loop waiting; Python's own is 0.005

Result = TypeVar("Result")
Job = Coroutine[Any, Any, object]

log = logging.getLogger("gridjac")
_faults = logging.getLogger("gridjac.store")
_faults.addFilter(RateLimit(10))


async def persistently(call: Callable[..., Awaitable[Result]], *arguments: Any) -> Result:
    """Tries until Redis answers. The call must be safe to repeat."""
    while True:
        try:
            return await call(*arguments)
        except StoreError as error:
            _faults.warning("%s; trying again", error)
            await asyncio.sleep(RETRY_SECONDS)


async def best_effort(last_write: Awaitable[object]) -> None:
    """A role stops in time even if Redis is away. Its successor then goes on as it would after a crash."""
    with suppress(StoreError, TimeoutError):
        async with asyncio.timeout(SHUTDOWN_SECONDS):
            await last_write


async def stop(*tasks: "asyncio.Task[Any]") -> None:
    """Cancels tasks, and waits until they have cleaned up."""
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def together(*jobs: Job) -> None:
    """Runs jobs until one ends, and then stops the others. Its error is raised as it is, not in a group."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        for ended in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
            ended.result()
    finally:
        await stop(*tasks)


async def raise_alerts(store: Store, alerts: Iterable[Alert]) -> None:
    for alert in await store.alerts.add(alerts):
        log.warning(alert.message, extra={"alert": alert.id, "kind": alert.kind.value})


async def while_leader(name: str, lease: Lease, owner: str, job: Callable[[], Job]) -> NoReturn:
    """Runs `job` whenever the lease is ours, and stands by meanwhile. The job goes on while Redis is away."""
    while True:
        if not await persistently(lease.hold, owner, LEASE_SECONDS):
            log.info("standing by: another process has this job", extra={"job": name})
            while not await persistently(_succeed, lease, owner):
                pass
        try:
            await together(job(), _keep(lease, owner))
        finally:
            await best_effort(lease.release(owner))


async def _succeed(lease: Lease, owner: str) -> bool:
    """A lease also lapses while Redis is away. Its holder, who may have frames in hand, gets the first chance."""
    vacant = not await lease.is_held()
    await asyncio.sleep(RENEW_SECONDS)
    return vacant and await lease.hold(owner, LEASE_SECONDS)


async def _keep(lease: Lease, owner: str) -> None:
    while await persistently(lease.hold, owner, LEASE_SECONDS):
        await asyncio.sleep(RENEW_SECONDS)
