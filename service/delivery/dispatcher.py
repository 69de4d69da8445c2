"""Takes each alert to each receiver: in order, and at least once."""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from service.delivery.notifications import Notifier
from service.delivery.webhooks import WebhookSender
from service.documents.alerts import Alert
from service.site import Receiver, Webhook
from service.store import AlertLog, DeliveryLog, StoreError
from service.store.alerts import StoredAlert

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.5, 60.0
SKIP_SECONDS = 0.5  # between looks for a skip, which may be asked of another process

logger = logging.getLogger("gridjac.delivery")


class Sender(Protocol):
    """A way to deliver one alert to one receiver."""

    async def send(self, alert: Alert) -> str | None:
        """One attempt. Returns what went wrong, in words that do not quote the URL; None if nothing did."""


class Dispatcher:
    """The job that delivers the alerts.

    Each receiver has a bookmark in the alert log, which passes an alert only once it is taken or skipped.

    A receiver that is new starts with the next alert. One that is failing holds up no other.
    """

    def __init__(self, receivers: Sequence[Receiver], alerts: AlertLog, deliveries: DeliveryLog) -> None:
        self._senders = {receiver: sender_for(receiver) for receiver in receivers}
        self._alerts, self._deliveries = alerts, deliveries
        self._webhook_counts = Counter[str]()

    def figures(self) -> dict[str, float]:
        """This process's counts over all the webhooks. Each receiver's own are in the store."""
        has_webhooks = any(isinstance(receiver, Webhook) for receiver in self._senders)
        names = ("deliveries", "failures") if has_webhooks else ()
        return {f"webhook_{name}_total": self._webhook_counts[name] for name in names}

    async def run(self) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as group:
            for receiver in self._senders:
                group.create_task(self._follow(receiver))
            await asyncio.Event().wait()

    async def _follow(self, receiver: Receiver) -> None:
        reached, taken = None, False  # remembered, so that an alert is not sent again and again while Redis is away
        while True:
            try:
                reached = reached or await self._deliveries.bookmark(receiver) or await self._alerts.end()
                reached, taken = await self._deliveries.advance(receiver, reached, taken), False
                for stored in await self._alerts.wait(reached, limit=1):
                    if stored.alert.kind in receiver.kinds:
                        taken = await self._deliver(receiver, stored)
                    reached = stored.cursor
            except StoreError:
                await asyncio.sleep(FIRST_RETRY_SECONDS)

    async def _deliver(self, receiver: Receiver, stored: StoredAlert) -> bool:
        """True once the receiver has taken the alert, and False if it is skipped first."""
        pause = FIRST_RETRY_SECONDS
        while cause := await self._senders[receiver].send(stored.alert):
            self._webhook_counts["failures"] += isinstance(receiver, Webhook)
            about = receiver.table, receiver.name, cause, stored.alert.id, pause
            logger.warning("%s %s: %s; alert %s is tried again in %.0f s", *about)
            await self._deliveries.note_failure(receiver, stored.cursor, cause)
            if await self._is_skipped_within(pause * random.uniform(0.8, 1), receiver, stored.cursor):
                return False
            pause = min(2 * pause, LONGEST_RETRY_SECONDS)
        self._webhook_counts["deliveries"] += isinstance(receiver, Webhook)
        return True

    async def _is_skipped_within(self, seconds: float, receiver: Receiver, cursor: str) -> bool:
        deadline = time.monotonic() + seconds
        while not await self._deliveries.has_passed(receiver, cursor):
            if (left := deadline - time.monotonic()) <= 0:
                return False
            await asyncio.sleep(min(left, SKIP_SECONDS))
        return True


def sender_for(receiver: Receiver) -> Sender:
    """Raises a UsageError if its secret, its URL or its library is missing. Nothing is sent."""
    return WebhookSender(receiver) if isinstance(receiver, Webhook) else Notifier(receiver)
