"""Sends an alert to a chat room, a mailbox or syslog, through Apprise."""

import logging
import re
import sys
from typing import TYPE_CHECKING

from pmu_adapters.text import printable
from service.delivery.causes import cause_of, cause_of_status
from service.documents.alerts import Alert
from service.errors import UsageError
from service.process import in_background
from service.site import Notify

if TYPE_CHECKING:
    from apprise import NotifyLogEntry

_STATUS = re.compile(r"\berror[=: ]+(\d{3})\b")  # as Apprise's services log an HTTP status


class Notifier:
    """A sender of alerts through Apprise."""

    def __init__(self, notify: Notify) -> None:
        try:
            import apprise
        except ImportError:
            raise UsageError(f"notify {notify.name}: this needs Apprise; install gridjac's extra `notify`") from None
        for chatty in (apprise.LOGGER_NAME, "urllib3"):  # their messages quote parts of the URL
            logging.getLogger(chatty).propagate = False
        # With no image addresses, a message makes its reader's client fetch nothing.
        asset = apprise.AppriseAsset(
            app_id="gridjac",
            app_desc="gridjac",
            app_url="",
            image_url_mask="",
            image_url_logo="",
            async_mode=False,
            service_timeout=0,  # each socket has its own, and this one would need a thread that delays our exit
        )
        self._apprise = apprise.Apprise(asset=asset)
        service = apprise.Apprise.instantiate(notify.address().get_secret_value(), asset)
        if service is None or not self._apprise.add(service):
            raise UsageError(
                f"notify {notify.name}: Apprise cannot use its URL. It should be a Slack or Teams webhook's own URL, "
                "or such as mailtos://USER:PASSWORD@SERVER?from=ADDRESS&to=ADDRESS or rsyslog://HOST"
            )
        self._authority_variable = "SSL_CERT_FILE" if service.protocol == "mailto" else "REQUESTS_CA_BUNDLE"

    async def send(self, alert: Alert) -> str | None:
        """Apprise blocks, and a silent server must not keep the service from stopping."""
        return await in_background(lambda: self._send(alert))

    def _send(self, alert: Alert) -> str | None:
        causes: list[str] = []

        def note(entry: "NotifyLogEntry", _: object) -> None:
            """Apprise swallows errors, but logs while it handles them, so the error itself is still at hand."""
            if error := sys.exception():
                causes.append(cause_of(error, self._authority_variable))
            elif status := _STATUS.search(entry.message):
                causes.append(cause_of_status(int(status[1])))

        try:
            taken = self._apprise.notify(
                title=title_of(alert),
                body=printable(f"{alert.message} ({alert.time}, alert {alert.id})"),
                body_format="text",
                notify_type="success" if alert.kind.severity == "fine" else "warning",
                log_callback=note,
                log_level=logging.DEBUG,
            )
        except Exception as error:
            return cause_of(error, self._authority_variable)
        return None if taken else next(reversed(causes), "it did not take the message; check its URL")


def title_of(alert: Alert) -> str:
    """Such as "Branch opened: L7". It is one line, since it becomes a mail's subject."""
    place = alert.branch or alert.source or ", ".join(alert.buses[:3])
    return printable(": ".join(filter(None, [alert.kind.label, place])))
