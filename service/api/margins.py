"""Keeps the stability margin's history."""

import asyncio
import time
from contextlib import suppress

from estimators.errors import EstimationError
from estimators.stability import stability
from service.api.context import Context
from service.process import in_background
from service.store import StoreError
from service.store.packing import pack

MARGIN_SECONDS = 2.0  # of the frames' time, between margins on a small grid
MARGIN_SHARE, CATCHING_UP_SHARE = 0.02, 0.2  # of one processor
MARGIN_FIELDS = ("min_singular_value", "min_singular_value_stderr", "min_eigenvalue", "min_qv_eigenvalue")


async def record_margins(context: Context) -> None:
    """Follows the stored estimates rather than the live ones, so that neither a backlog nor a restart leaves a hole."""
    done, step_us = -1, 1
    while True:
        pause = MARGIN_SECONDS
        with suppress(StoreError):
            if found := await _record_margin(context, done, step_us):
                done, cost = found
                step_us, pause = round(max(MARGIN_SECONDS, cost / MARGIN_SHARE) * 1e6), cost / CATCHING_UP_SHARE
        await asyncio.sleep(pause)


async def _record_margin(context: Context, done: int, step_us: int) -> tuple[int, float] | None:
    """Records the margin a step after the position `done`. Returns its position and its cost in seconds, or None."""
    history = context.backend.history
    for epoch in (await history.margins.epochs())[:1]:
        done = max(done, epoch.last_us + epoch.shift_us)
    if not (found := await history.next_after(done + step_us - 1)):
        return None
    time_us, shift_us = found
    past = await history.at(time_us)

    def work_out() -> tuple[bytes | None, float]:
        started, value = time.thread_time(), None
        with suppress(EstimationError):
            # Without one of its areas the grid would seem far stronger than it is.
            is_whole = past and not past.silent_us and all(past.estimates.results)
            if past and is_whole and (jacobian := past.estimates.jacobian(context.running(None))):
                margin = stability(jacobian)
                value = pack({name: getattr(margin, name) for name in MARGIN_FIELDS})
        return value, time.thread_time() - started

    value, cost = await in_background(work_out)
    if value:
        await history.margins.append(time_us, shift_us, value)
    await history.traces.expire(time_us + shift_us)
    return time_us + shift_us, cost
