"""Posts alerts to the site's webhooks: signed, in order, and at least once."""

import asyncio
import hmac
import logging
import os
import random
import socket
import ssl
import time
from collections import Counter
from collections.abc import Iterator, Sequence

import httpx

from service.documents.alerts import Alert
from service.errors import UsageError
from service.site import Webhook
from service.store import AlertLog, StoreError

TIMEOUT_SECONDS = 10.0
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.5, 60.0
_NO_PROXY = dict.fromkeys(("all://localhost", "all://127.0.0.1", "all://[::1]"))

logger = logging.getLogger(__name__)


def signature(secret: str, timestamp: str, body: bytes) -> str:
    """The time is signed too, so that a receiver can refuse a request that is played back later."""
    return "sha256=" + hmac.new(secret.encode(), timestamp.encode() + b"." + body, "sha256").hexdigest()


class Webhooks:
    """Each webhook has a bookmark in the log, which moves only once the receiver has answered 2xx.

    A webhook that is new starts with the next alert. One that is failing holds up no other.
    """

    def __init__(self, webhooks: Sequence[Webhook], log: AlertLog) -> None:
        self._secrets = {webhook: webhook.signing_secret() for webhook in webhooks}
        self._log, self._trusted = log, _trusted_authorities() if webhooks else True
        self._counts = Counter({"webhook_deliveries_total": 0, "webhook_failures_total": 0})
        # They log each request's URL, and many receivers have their token in it.
        for chatty in ("httpx", "httpcore"):
            logging.getLogger(chatty).setLevel(logging.WARNING)

    def figures(self) -> dict[str, float]:
        return dict(self._counts.items()) if self._secrets else {}

    async def run(self) -> None:
        """Until it is cancelled."""
        if self._secrets:
            async with httpx.AsyncClient(
                timeout=None, headers={"User-Agent": "gridjac"}, mounts=_NO_PROXY, verify=self._trusted
            ) as client:
                await asyncio.gather(*(self._follow(client, webhook) for webhook in self._secrets))
        await asyncio.Event().wait()

    async def _follow(self, client: httpx.AsyncClient, webhook: Webhook) -> None:
        reader, cursor, saved = f"webhook:{webhook.name}", None, None
        while True:
            try:
                cursor = cursor or await self._log.bookmark(reader) or await self._log.end()
                if cursor != saved:
                    await self._log.set_bookmark(reader, cursor)
                    saved = cursor
                for stored in await self._log.wait(cursor, limit=1):
                    if stored.alert.kind in webhook.kinds:
                        await self._deliver(client, webhook, stored.alert)
                    cursor = stored.cursor
            except StoreError:
                await asyncio.sleep(FIRST_RETRY_SECONDS)

    async def _deliver(self, client: httpx.AsyncClient, webhook: Webhook, alert: Alert) -> None:
        pause = FIRST_RETRY_SECONDS
        while failure := await self._attempt(client, webhook, alert):
            self._counts["webhook_failures_total"] += 1
            logger.warning("webhook %s: %s; alert %s is tried again in %.0f s", webhook.name, failure, alert.id, pause)
            await asyncio.sleep(pause * random.uniform(0.8, 1))
            pause = min(2 * pause, LONGEST_RETRY_SECONDS)
        self._counts["webhook_deliveries_total"] += 1

    async def _attempt(self, client: httpx.AsyncClient, webhook: Webhook, alert: Alert) -> str | None:
        """What went wrong, in words that do not quote the URL; None if nothing did."""
        body, timestamp = alert.model_dump_json().encode(), str(int(time.time()))
        headers = {
            "Content-Type": "application/json",
            "Gridjac-Alert-Id": alert.id,
            "Gridjac-Timestamp": timestamp,
            "Gridjac-Signature": signature(self._secrets[webhook].get_secret_value(), timestamp, body),
        }
        url = webhook.url.get_secret_value()
        try:
            # Streamed, so that the answer's body is never read, however long it is.
            async with (
                asyncio.timeout(TIMEOUT_SECONDS),
                client.stream("POST", url, content=body, headers=headers) as response,
            ):
                hint = ", a redirect, which is not followed" if 300 <= response.status_code < 400 else ""
                return None if response.is_success else f"it answered {response.status_code}{hint}"
        except TimeoutError:
            return f"no answer in {TIMEOUT_SECONDS:g} s"
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, OSError) as error:
            return f"it cannot be reached: {_cause(error)}"


def _trusted_authorities() -> ssl.SSLContext:
    """httpx's own list, or that of SSL_CERT_FILE, and the system's, where a company installs its private authority."""
    try:
        context = httpx.create_ssl_context()
    except OSError:
        raise UsageError("SSL_CERT_FILE should name a file of PEM certificates, for the webhooks to trust") from None
    context.load_default_certs()
    return context


def _cause(error: BaseException) -> str:
    """The reason at the root of a failure. httpx's own messages can quote the URL, so they are not used."""
    for cause in _chain(error):
        match cause:
            case ssl.SSLCertVerificationError():
                return (
                    f"its certificate is not trusted ({cause.verify_message}); "
                    "for a private authority, set SSL_CERT_FILE to its PEM file"
                )
            case ssl.SSLError():
                return f"TLS failed ({(cause.reason or 'closed').lower().replace('_', ' ')}); does it speak https?"
            case socket.gaierror():
                return "its host name is not found"
            case httpx.ProxyError():
                return "the proxy that the environment names refused to connect to it"
            case httpx.RemoteProtocolError():
                return "it closed the connection, or did not answer in HTTP"
            case OSError(errno=int(number)):
                return os.strerror(number).lower()
    return type(error).__name__


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """An error, then each that led to it. Of the attempts on a name's several addresses, the first is followed."""
    while error:
        yield error
        error = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__ or error.__context__
