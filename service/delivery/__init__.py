"""Sends alerts to the site's receivers: webhooks, chat, mail and syslog."""

from service.delivery.courier import Courier

__all__ = ["Courier"]
