"""The webhooks, chat rooms and mailboxes that are sent alerts."""

import asyncio
import logging
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path
from pydantic import Field

from service.api.context import BODY_PROBLEMS, Context, Shared, problems
from service.documents.base import Document, Input, Time, iso_time
from service.site import Receiver

MOST_COUNTED = 100  # alerts that are read past a receiver's bookmark

router = APIRouter(prefix="/receivers", tags=["Alerts"], responses=problems(_503="The store is away"))
log = logging.getLogger("gridjac.delivery")


class ReceiverHealth(Document):
    """How the deliveries to one receiver are going."""

    name: str
    """What the routes, the metrics and the log call it."""
    type: Literal["webhook", "notify"]
    """Its table in the site file."""
    state: Literal["ok", "failing"]
    """`failing` from an attempt that fails until that alert is taken or skipped."""
    alert: str | None
    """The id of the oldest alert that it has yet to take."""
    waiting: int
    """How many it has yet to take, among the next 100 alerts."""
    failing_since: Time | None
    """The first failure with this alert, by the host's clock."""
    last_error: str | None
    """It stays after the receiver has recovered, so go by `state`."""
    deliveries: int
    """Alerts that it has taken."""
    failures: int
    """Attempts that failed."""
    skips: int
    """Times that it was told to skip."""


class Receivers(Document):
    """The health of every receiver of alerts."""

    receivers: list[ReceiverHealth]
    """Every one that the site file names."""


class Skip(Input):
    """A request to give up on alerts that a receiver will not take."""

    alert: Annotated[str, Field(max_length=100)]
    """The id of the last alert to give up on. Any that wait before it are skipped too."""


@router.get("")
async def receivers(context: Shared) -> Receivers:
    """Whether alerts reach each receiver. Their URLs are never shown."""
    return Receivers(receivers=await receivers_of(context))


@router.post(
    "/{name}/skip",
    responses=BODY_PROBLEMS | problems(_403="Needs the read-write token", _404="No such receiver or alert"),
)
async def skip(
    context: Shared, name: Annotated[str, Path(description="The receiver's name.")], body: Skip
) -> ReceiverHealth:
    """Lets a receiver go on without an alert that it refuses. Doing so again changes nothing."""
    by_name = {receiver.name: receiver for receiver in context.site.receivers}
    context.check_known("receiver", name, list(by_name))
    if not (cursor := await context.backend.alerts.cursor_of(body.alert)):
        raise HTTPException(404, "there is no alert with that id")
    await context.backend.deliveries.skip(by_name[name], cursor)
    log.info("%s %s is told to skip up to alert %s", by_name[name].table, name, body.alert)
    return await _health(context, by_name[name])


async def receivers_of(context: Context) -> list[ReceiverHealth]:
    return await asyncio.gather(*(_health(context, receiver) for receiver in context.site.receivers))


async def _health(context: Context, receiver: Receiver) -> ReceiverHealth:
    record = await context.backend.deliveries.record(receiver)
    ahead = await context.backend.alerts.page(record.bookmark, MOST_COUNTED) if record.bookmark else []
    waiting = [stored.alert.id for stored in ahead if stored.alert.kind in receiver.kinds]
    since = iso_time(record.failing_since_us) if record.failing_since_us else None
    return ReceiverHealth(
        name=receiver.name,
        type=receiver.table,
        state="failing" if since else "ok",
        alert=next(iter(waiting), None),
        waiting=len(waiting),
        failing_since=since,
        last_error=record.cause,
        deliveries=record.deliveries,
        failures=record.failures,
        skips=record.skips,
    )
