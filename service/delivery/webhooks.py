"""Posts an alert to a webhook, as signed JSON."""

import asyncio
import hmac
import logging
import ssl
import time

import httpx

from service.delivery.causes import cause_of, cause_of_status
from service.documents.alerts import Alert
from service.errors import UsageError
from service.site import Webhook

TIMEOUT_SECONDS = 10.0
_NO_PROXY = dict.fromkeys(("all://localhost", "all://127.0.0.1", "all://[::1]"))


def signature(secret: str, timestamp: str, body: bytes) -> str:
    """The time is signed too, so that a receiver can refuse a request that is played back later."""
    return "sha256=" + hmac.new(secret.encode(), timestamp.encode() + b"." + body, "sha256").hexdigest()


class WebhookSender:
    """A sender of alerts to one webhook."""

    def __init__(self, webhook: Webhook) -> None:
        self._url, self._secret, self._trusted = webhook.url, webhook.signing_secret(), _trusted_authorities()
        # They log each request's URL, and many receivers have their token in it.
        for chatty in ("httpx", "httpcore"):
            logging.getLogger(chatty).setLevel(logging.WARNING)

    async def send(self, alert: Alert) -> str | None:
        body, timestamp = alert.model_dump_json().encode(), str(int(time.time()))
        headers = {
            "User-Agent": "gridjac",
            "Content-Type": "application/json",
            "Gridjac-Alert-Id": alert.id,
            "Gridjac-Timestamp": timestamp,
            "Gridjac-Signature": signature(self._secret.get_secret_value(), timestamp, body),
        }
        try:
            # Streamed, so that the answer's body is never read, however long it is.
            async with (
                asyncio.timeout(TIMEOUT_SECONDS),
                httpx.AsyncClient(timeout=None, mounts=_NO_PROXY, verify=self._trusted) as client,
                client.stream("POST", self._url.get_secret_value(), content=body, headers=headers) as response,
            ):
                return None if response.is_success else cause_of_status(response.status_code)
        except TimeoutError:
            return f"no answer in {TIMEOUT_SECONDS:g} s"
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, OSError) as error:
            return cause_of(error)


def _trusted_authorities() -> ssl.SSLContext:
    """httpx's own list, or that of SSL_CERT_FILE, and the system's, where a company installs its private authority."""
    try:
        context = httpx.create_ssl_context()
    except OSError:
        raise UsageError("SSL_CERT_FILE should name a file of PEM certificates, for the webhooks to trust") from None
    context.load_default_certs()
    return context
